"""Weighted points."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Measure:
    points: Tensor  # (n, d)
    weights: Tensor  # (n,), positive
    # Set for colours: coordinates are multiples of 1/(levels − 1) in [0, 1], and rows are distinct and sorted.
    levels: int | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def uniform(cls, points: Tensor, levels: int | None = None) -> Self:
        return cls(points, points.new_full((len(points),), 1 / len(points)), levels)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Tensor | slice) -> "Measure":
        """Some of the points, which must keep their order."""
        return Measure(self.points[rows], self.weights[rows], self.levels)

    def equals(self, other: "Measure") -> bool:
        return torch.equal(self.points, other.points) and torch.equal(self.weights, other.weights)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep an index or a coarser copy, so that a measure used in many solves is prepared once."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def to(self, device: torch.device, dtype: torch.dtype) -> "Measure":
        if (self.points.device, self.points.dtype) == (device, dtype):
            return self
        return self.derived(
            (device, dtype),
            lambda: Measure(self.points.to(dtype).to(device), self.weights.to(dtype).to(device), self.levels),
        )

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def mass(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def probabilities(self) -> Tensor:
        return self.weights / self.weights.sum()

    @cached_property
    def log_probabilities(self) -> Tensor:
        return self.log_weights - self.weights.sum().log()

    @cached_property
    def log_weights(self) -> Tensor:
        return self.weights.log()

    @cached_property
    def mean(self) -> Tensor:
        # Taken from the first point, so that identical points have a variance of exactly zero.
        return self.points[0] + self.probabilities @ (self.points - self.points[0])

    @cached_property
    def variance(self) -> float:
        return float(self.probabilities @ self._squared_distances())

    @cached_property
    def radius(self) -> float:
        return math.sqrt(self._squared_distances().max())

    @cached_property
    def box(self) -> tuple[list[float], list[float]]:
        low, high = self.points.aminmax(dim=0)
        return low.tolist(), high.tolist()

    def thinned(self, count: int) -> tuple["Measure", Tensor]:
        """At most `count` points, drawn by weight with a fixed seed and standing for the whole mass; and their rows."""
        if len(self) <= count:
            return self, torch.arange(len(self), device=self.points.device)
        jitter = torch.rand(count, dtype=torch.float64, device="cpu", generator=torch.Generator().manual_seed(0))
        marks = (
            ((torch.arange(count, device="cpu") + jitter) / count)
            .to(self.probabilities.dtype)
            .to(self.probabilities.device)
        )
        drawn = torch.searchsorted(self.probabilities.cumsum(0), marks).clamp_(max=len(self) - 1)
        rows, repeats = drawn.unique_consecutive(return_counts=True)
        return Measure(self.points[rows], repeats.to(self.weights.dtype) * (self.mass / count), self.levels), rows

    def _squared_distances(self) -> Tensor:
        return (self.points - self.mean).square_().sum(1)
