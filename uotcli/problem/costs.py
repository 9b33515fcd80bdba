"""The price of moving a unit of mass between two points."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from uotcli.backend.arrays import Array, distances, namespace, squared_norms, to_numpy
from uotcli.problem.measure import Measure
from uotcli.threads import chunks

EXACT_MEAN_POINTS = 3000  # a side; the mean Euclidean cost of larger clouds is taken on a sample
TYPICAL_POINTS = 48  # a side: enough for a median, and quick in any dimension
MEAN_ROWS = 64  # at once, to stay in cache


@dataclass(frozen=True)
class Cost(ABC):
    """A power of the Euclidean distance between points or between their directions, unless it has no `power`."""

    name: ClassVar[str]
    power: ClassVar[int] = 0
    on_directions: ClassVar[bool] = False

    @property
    def is_squared(self) -> bool:
        """Its kernel is then a Gaussian, which factors along the axes and comes from a matrix product."""
        return self.power == 2

    def width(self, eps: float) -> float:
        """The distance that costs ε."""
        return eps ** (1 / self.power)

    def project(self, points: Array) -> Array:
        """The points between which the distance is taken."""
        return points

    def between(self, x: Array, y: Array) -> Array:
        """For every pair, exactly."""
        return distances(x, y) ** self.power

    def roughly_between(self, x: Array, y: Array) -> Array:
        """The same by a matrix product, which is quicker but rounds the least costs."""
        if not self.power:
            return self.between(x, y)
        x, y = x - y[0], y - y[0]
        squares = (-2 * x) @ y.T
        squares += squared_norms(y)
        squares += squared_norms(x)[:, None]
        return squares if self.is_squared else namespace(x).sqrt(abs(squares))

    def transposed(self) -> "Cost":
        return self

    def extent(self, source: Measure, target: Measure) -> float:
        """No pair is further apart."""
        return source.radius + target.radius + math.sqrt(((source.mean - target.mean) ** 2).sum())

    def span(self, source: Measure, target: Measure) -> float:
        """No two costs differ by more."""
        return self.extent(source, target) ** self.power

    def typical(self, source: Measure, target: Measure) -> float:
        """The median size of the costs that are not zero, on a sample."""
        sides = [side.thinned(TYPICAL_POINTS)[0] for side in (source, target)]
        costs = abs(to_numpy(self.between(*(side.points for side in sides)))).ravel()
        weights = np.outer(*(to_numpy(side.probabilities) for side in sides)).ravel()
        kept = (costs > 0) & (costs < np.inf) & (weights > 0)
        return float(np.quantile(costs[kept], 0.5, weights=weights[kept], method="inverted_cdf")) if kept.any() else 0.0

    @abstractmethod
    def mean(self, source: Measure, target: Measure) -> float:
        """Over all pairs, by their weights."""


class SquaredEuclidean(Cost):
    name, power = "sqeuclidean", 2

    def mean(self, source: Measure, target: Measure) -> float:
        between = source.mean - target.mean
        return source.variance + target.variance + float(between @ between)


class Euclidean(Cost):
    name, power = "euclidean", 1

    def mean(self, source: Measure, target: Measure) -> float:
        source, target = (side.thinned(EXACT_MEAN_POINTS)[0] for side in (source, target))
        x, y = source.points - target.mean, target.points - target.mean
        xp, x_squared, y_squared, total = namespace(x), squared_norms(x), squared_norms(y), 0.0
        for rows in chunks(len(x), MEAN_ROWS):
            squares = (-2 * x[rows]) @ y.T
            squares += y_squared
            squares += x_squared[rows, None]
            total += source.probabilities[rows] @ xp.sqrt(xp.abs(squares)) @ target.probabilities
        return float(total)


class Cosine(SquaredEuclidean):
    name, on_directions = "cosine", True

    def project(self, points: Array) -> Array:
        """Scaled so that the squared distance is 1 − cos."""
        xp = namespace(points)
        scaled = points / xp.max(xp.abs(points), axis=1, keepdims=True)
        return scaled / xp.sqrt(2 * squared_norms(scaled))[:, None]


SQUARED = SquaredEuclidean()
COSTS: dict[str, Cost] = {cost.name: cost for cost in (SQUARED, Euclidean(), Cosine())}
