"""From a caller's arrays to checked measures."""

from dataclasses import dataclass

import numpy as np

from uotcli.backend.arrays import Array, copied, empty, full, is_tensor, like, namespace, to_numpy
from uotcli.backend.devices import Device
from uotcli.backend.processes import ProcessGroup
from uotcli.errors import InputError
from uotcli.problem.costs import COSTS, Cost
from uotcli.problem.mapped import MappedMeasure, release
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem

RowNumbers = int | np.ndarray  # for messages about part of a cloud: that of its first row, or of each


def output_device_of(*values: Array) -> Device:
    """Results go where the first tensor is, or else to NumPy."""
    return next((Device.of(value) for value in values if is_tensor(value)), Device())


def as_real(value: Array, name: str) -> Array:
    """In float64: on the value's GPU if that has float64, else in NumPy. It may share the caller's memory."""
    if hasattr(value, "toarray") or (is_tensor(value) and str(value.layout) != "torch.strided"):
        advice = "with inf, not 0, for forbidden pairs" if "cost" in name else "or reduce it first, as by a PCA"
        raise InputError(
            f"{name} is sparse; make it dense with .{'to_dense' if is_tensor(value) else 'toarray'}(), {advice}"
        )
    if is_tensor(value):
        if value.is_complex():
            raise InputError(f"{name} must hold real numbers, not {value.dtype}")
        device = Device.of(value)
        if not device.is_cpu and device.widest_float == "float64":
            return value.detach().double().contiguous()
        value = to_numpy(value.detach().cpu().double())
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return np.asarray(array, dtype=np.float64, order="C")


def as_points(value: Array, name: str, dim: int | None = None, numbers: RowNumbers = 0) -> Array:
    points = as_real(value, name)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or 0 in points.shape:
        raise InputError(f"{name} must be a non-empty n×d array, not one of shape {tuple(points.shape)}")
    if dim is not None and points.shape[1] != dim:
        raise InputError(f"{name} has {points.shape[1]} dimensions but the target has {dim}")
    _refuse_rows(~namespace(points).isfinite(points), f"{name} has NaN or infinity", numbers)
    return points


def as_vector(value: Array, name: str, count: int, used: Array = None) -> Array:
    """Only the `used` values need be finite."""
    vector = as_real(value, name)
    if vector.shape != (count,):
        raise InputError(f"{name} must have one value for each of {count} points, not shape {tuple(vector.shape)}")
    bad = ~namespace(vector).isfinite(vector)
    _refuse_rows(bad if used is None else bad & like(used, bad), f"{name} has NaN or infinity")
    return copied(vector)


@dataclass(frozen=True)
class Coordinates:
    """Those in which the cost is a squared or plain distance and the data lie near the origin."""

    cost: Cost
    origin: Array

    @classmethod
    def around(cls, target: Array, cost: Cost) -> "Coordinates":
        sample = _projected(target, cost, "the target")[:: len(target) // 1024 + 1]
        return cls(cost, copied(namespace(sample).sort(sample, axis=0, stable=False)[(len(sample) - 1) // 2]))

    def embed(self, points: Array, name: str, numbers: RowNumbers = 0) -> Array:
        embedded = like(_projected(points, self.cost, name, numbers), self.origin) - self.origin
        if not self.cost.on_directions:
            return embedded
        # Rounding would otherwise make parallel vectors differ, and the default ε would be a share of that.
        xp = namespace(embedded)
        return xp.where(xp.abs(embedded) > 1e-15, embedded, 0.0)


@dataclass(frozen=True)
class InputCloud:
    """A cloud in the caller's order. The solver sees only `measure`, the rows that have weight."""

    measure: Measure
    has_weight: Array | None = None  # None where all have
    weightless: Array | None = None  # the other rows' points

    @classmethod
    def of(cls, points: Array, weights: Array, coordinates: Coordinates, name: str) -> "InputCloud":
        embedded = coordinates.embed(points, f"the {name}")
        masses, has_weight = checked_weights(weights, len(points), embedded, name)
        if has_weight is None:
            return cls(Measure(embedded, masses))
        return cls(Measure(embedded[has_weight], masses), has_weight, embedded[~has_weight])

    @classmethod
    def mapped(cls, file: np.memmap, weights: Array, coordinates: Coordinates, processes: ProcessGroup) -> "InputCloud":
        """A source that is read from its file as each process needs it."""

        def read(rows: np.ndarray) -> np.ndarray:
            points = as_points(file[rows], "the source", len(coordinates.origin), rows)
            release(file)
            return coordinates.embed(points, "the source", rows)

        masses, has_weight = checked_weights(weights, len(file), coordinates.origin, "source")
        rows = np.arange(len(file)) if has_weight is None else np.flatnonzero(has_weight)
        weightless = None if has_weight is None else read(np.flatnonzero(~has_weight))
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


def checked_target(y: Array, b: Array, cost: str) -> tuple[InputCloud, Coordinates, Array | None]:
    """The `target`, `coordinates` and `target_vectors` of `Inputs`."""
    points = as_points(y, "the target")
    coordinates = Coordinates.around(points, COSTS[cost])
    target = InputCloud.of(points, b, coordinates, "target")
    return target, coordinates, copied(target.select(points)) if coordinates.cost.on_directions else None


def checked_weights(weights: Array, count: int, model: Array, name: str) -> tuple[Array, Array | None]:
    """The positive ones, and which those are unless it is all."""
    if weights is None:
        return full(model, (count,), 1 / count), None
    masses = like(as_vector(weights, f"the {name}'s weights", count), model)
    _refuse_rows(masses < 0, f"the {name}'s weights are negative")
    has_weight = masses > 0
    if not has_weight.any():
        raise InputError(f"the {name}'s weights are all zero")
    return (masses, None) if has_weight.all() else (masses[has_weight], has_weight)


def _projected(points: Array, cost: Cost, name: str, numbers: RowNumbers = 0) -> Array:
    if cost.on_directions:
        _refuse_rows((points == 0).all(1), f"the {cost.name} cost needs directions, but {name} is zero", numbers)
    return cost.project(points)


def _refuse_rows(bad: Array, complaint: str, numbers: RowNumbers = 0) -> None:
    if bad.any():
        place = int(namespace(bad).nonzero(bad)[0][0])
        index = numbers + place if isinstance(numbers, int) else numbers[place]
        raise InputError(f"{complaint} in row {index + 1} (index {index})")
