"""Weighted points."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from uotcli.backend.arrays import Array, column_range, full, like, namespace, squared_norms, to_numpy
from uotcli.backend.devices import Device
from uotcli.backend.draws import Draws, rows_at

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Measure:
    points: Array  # (n, d)
    weights: Array  # (n,), positive
    # Set for colours: coordinates are multiples of 1/(levels − 1) in [0, 1], and rows are distinct and sorted.
    levels: int | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def uniform(cls, points: Array, levels: int | None = None) -> Self:
        return cls(points, full(points, (len(points),), 1 / len(points)), levels)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Array | slice) -> "Measure":
        """Some of the points, which must keep their order."""
        return Measure(self.at(rows), self.weights[rows], self.levels)

    def at(self, rows: Array | slice) -> Array:
        return self.points[rows]

    def reweighted(self, rows: Array, weights: Array) -> "Measure":
        return Measure(self.points[rows], weights, self.levels)

    def pieces(self) -> Iterator[tuple[slice, "Measure"]]:
        """All the points, in parts that can be held in memory."""
        yield slice(0, len(self)), self

    def __reduce__(self) -> tuple[Any, ...]:
        return Measure, (self.points, self.weights, self.levels)  # without what can be derived again

    def equals(self, other: "Measure") -> bool:
        if self is other or (len(self), self.dim) != (len(other), other.dim):
            return self is other
        alike = bool((self.weights == other.weights).all())
        return alike and all((piece.points == other.points[rows]).all() for rows, piece in self.pieces())

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep an index or a coarser copy, so that a measure used in many solves is prepared once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def forget(self, key: Hashable) -> None:
        self._derived.pop(key, None)

    def to(self, device: Device) -> "Measure":
        if device.holds(self.weights):
            return self
        return self.derived(device, lambda: Measure(device.put(self.points), device.put(self.weights), self.levels))

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def mass(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def probabilities(self) -> Array:
        return self.weights / self.weights.sum()

    @cached_property
    def log_probabilities(self) -> Array:
        return self.log_weights - namespace(self.weights).log(self.weights.sum())

    @cached_property
    def log_weights(self) -> Array:
        return namespace(self.weights).log(self.weights)

    @cached_property
    def mean(self) -> Array:
        # Taken from the first point, so that identical points have a variance of exactly zero.
        return self.points[0] + self.probabilities @ (self.points - self.points[0])

    @property
    def variance(self) -> float:
        return self._spread[0]

    @property
    def radius(self) -> float:
        return self._spread[1]

    @cached_property
    def box(self) -> tuple[list[float], list[float]]:
        low, high = column_range(self.points)
        return low.tolist(), high.tolist()

    def thinned(self, count: int) -> tuple["Measure", Array]:
        """At most `count` points, drawn by weight with a fixed seed and standing for the whole mass; and their rows."""
        if len(self) <= count:
            return self, like(np.arange(len(self)), self.weights)
        marks = (np.arange(count) + Draws(0).uniform(count)) / count
        drawn = rows_at(to_numpy(self.probabilities).cumsum(dtype=np.float64), marks)
        distinct, repeats = np.unique(drawn, return_counts=True)
        rows = like(distinct, self.weights)
        return self.reweighted(rows, like(repeats * (self.mass / count), self.weights)), rows

    @cached_property
    def _spread(self) -> tuple[float, float]:
        squares = squared_norms(self.points - self.mean)
        return float(self.probabilities @ squares), math.sqrt(squares.max())
