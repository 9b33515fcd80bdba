"""The building block of the streamed kernels and of stochastic steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from uotcli.backend.arrays import Array, dtype_name, roundoff
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty


class Sample(NamedTuple):
    """Entries drawn from each row, each divided by its chance and then by their sum."""

    columns: Array  # (n, room) int32
    shares: Array  # (n, room) float32


class PackedSample(NamedTuple):
    """The C code's, with both sides in spatial order: see native/jobs.h."""

    starts: np.ndarray
    counts: np.ndarray
    columns: np.ndarray
    shares: np.ndarray


class Reduction(NamedTuple):
    rows: Array  # (n,) log Σⱼ exp(hⱼ − Cᵢⱼ/ε)
    received: Array  # (m,) Σᵢ Pᵢⱼ per unit of source mass; zero without a penalty
    entropies: Array = None  # (n,) of each row divided by its sum
    averages: Array = None  # (n, k)
    sample: Sample | PackedSample | None = None


class Entries(NamedTuple):
    """Some rows' largest entries as shares of their row, one row after another and each by rising column."""

    rows: np.ndarray
    counts: np.ndarray
    columns: np.ndarray
    shares: np.ndarray


class Reducer(ABC):
    """One fixed cloud, against which any other points can be summed with one exponential a pair."""

    name: ClassVar[str]
    dropped: float  # terms below this share of their row's sum may be lost

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        self.cloud, self.eps, self.cost, self.dtype = cloud, eps, cost, dtype

    @abstractmethod
    def reduce(
        self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array = None, draws: int = 0, seed: int = 0
    ) -> Reduction:
        """Sum each row; with a penalty also the columns of the best response; with `values` also their row means.

        With `draws`, also sample about that many entries of each row, with chances that follow their square roots.
        """

    def largest(self, x: Measure, h: Array, rows: Array, count: int, least: float) -> Iterator[Entries]:
        """Each row's `count` largest entries, if they have a share of `least`. `rows` are the rows' log sums."""
        raise NotImplementedError

    def received(self, batch: Measure, h: Array, penalty: Penalty) -> Array:
        return self.reduce(batch, h, penalty).received

    def error(self, x: Measure) -> float:
        """The relative error of the sums, averaged over the mass of x: rounding times the size of what is rounded.

        After a pass with x, it may be a smaller figure that holds for that pass alone.
        """
        between = x.mean - self.cloud.mean
        reach = math.sqrt(x.variance + float(between @ between))
        if not self.cost.is_squared:
            narrow = wide = reach + self.cloud.radius
        else:
            narrow, wide = self._sizes(x, reach)
        narrow *= max(1, math.sqrt(self.cloud.dim) / 3)  # the sum over the axes is rounded at each of them
        rounding = self._roundoff() / 2
        return rounding * (narrow / self.eps + 30) + 2 * roundoff(dtype_name(x.points)) * wide / self.eps

    def _roundoff(self) -> float:
        return roundoff(self.dtype)

    def _sizes(self, x: Measure, reach: float) -> tuple[float, float]:
        """Of the parts of a squared cost that are rounded to the pairs' precision, and to the points'."""
        return 2 * reach * self.cloud.radius, 2 * reach**2
