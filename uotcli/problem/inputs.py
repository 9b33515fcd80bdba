"""From a caller's arrays to checked measures."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uotcli.backend.arrays import Array, copied, empty, is_tensor, like, to_numpy
from uotcli.backend.devices import Device
from uotcli.backend.processes import ProcessGroup
from uotcli.options import CloudOptions
from uotcli.problem.checks import checked_weights
from uotcli.problem.coordinates import Coordinates, Names, column_names, in_order
from uotcli.problem.costs import COSTS
from uotcli.problem.mapped import MappedMeasure, release
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem


def output_device_of(*values: Array) -> Device:
    """Results go where the first tensor is, or else to NumPy."""
    return next((Device.of(value) for value in values if is_tensor(value)), Device())


@dataclass(frozen=True)
class InputCloud:
    """A cloud in the caller's order. The solver sees only `measure`, the rows that have weight."""

    measure: Measure
    has_weight: Array | None = None  # None where all have
    weightless: Array | None = None  # the other rows' points, which may hold anything

    @classmethod
    def of(cls, points: Array, weights: Array, coordinates: Coordinates, name: str, normalize: bool = False) -> Self:
        checked = checked_weights(weights, len(points), coordinates.origin, name, normalize)
        return cls.embedded(points, *checked, coordinates, name)

    @classmethod
    def embedded(cls, points: Array, masses: Array, has_weight: Array, coordinates: Coordinates, name: str) -> Self:
        if has_weight is None:
            return cls(Measure(coordinates.embed(points, f"the {name}"), masses))
        used = like(has_weight, points)
        embedded = coordinates.embed(points[used], f"the {name}", np.flatnonzero(to_numpy(used)))
        return cls(Measure(embedded, masses), has_weight, coordinates.embed_unchecked(points[~used]))

    @classmethod
    def mapped(
        cls, file: np.memmap, weights: Array, coordinates: Coordinates, processes: ProcessGroup, normalize: bool
    ) -> Self:
        """A source that is read from its file as each process needs it."""

        def load(rows: np.ndarray) -> np.ndarray:
            points = coordinates.arranged(file[rows], "the source")
            release(file)
            return points

        def read(rows: np.ndarray) -> np.ndarray:
            return coordinates.embed(load(rows), "the source", rows)

        masses, has_weight = checked_weights(weights, len(file), coordinates.origin, "source", normalize)
        rows = np.arange(len(file)) if has_weight is None else np.flatnonzero(has_weight)
        weightless = None if has_weight is None else coordinates.embed_unchecked(load(np.flatnonzero(~has_weight)))
        measure = MappedMeasure.surveyed(read, rows, masses, len(coordinates.origin), processes)
        return cls(measure, has_weight, weightless)

    def __len__(self) -> int:
        return len(self.measure if self.has_weight is None else self.has_weight)

    def select(self, values: Array) -> Array:
        """The rows with weight, of one value a point."""
        return values if self.has_weight is None else values[like(self.has_weight, values)]

    def scatter(self, values: Array, others: Array | float = 0.0) -> Array:
        """One value a point in the caller's order, from those of the rows with weight and of the others."""
        if self.has_weight is None:
            return values
        whole, has_weight = empty(values, len(self), *values.shape[1:]), like(self.has_weight, values)
        whole[has_weight], whole[~has_weight] = values, others
        return whole


@dataclass(frozen=True)
class Inputs:
    """How the caller's clouds became the solver's, and where results go."""

    source: InputCloud
    target: InputCloud
    coordinates: Coordinates
    output_device: Device
    target_vectors: Array | None = None  # those with weight as they were given, where the cost sees only directions
    streamed: bool = False  # `source` is then only a few of its points

    def mapped_to(self, problem: Problem) -> Array:
        """What the map averages, one row for each of the problem's target points."""
        return problem.target.points if self.target_vectors is None else problem.to_device(self.target_vectors)


def checked_target(
    y: Array, b: Array, options: CloudOptions, names: Names = None
) -> tuple[InputCloud, Coordinates, Array | None]:
    """The `target`, `coordinates` and `target_vectors` of `Inputs`. `names` are those of the source's columns."""
    points = in_order(y, "the target", names)
    masses, has_weight = checked_weights(b, len(points), points, "target", options.normalize)
    weighted = points if has_weight is None else points[has_weight]
    coordinates = Coordinates.around(weighted, masses, COSTS[options.cost], names or column_names(y))
    target = InputCloud.embedded(points, masses, has_weight, coordinates, "target")
    return target, coordinates, copied(weighted) if coordinates.cost.on_directions else None
