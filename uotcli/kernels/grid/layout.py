"""Sizes the grid kernel's nodes and windows, and estimates what a reduction through them costs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from uotcli.backend.arrays import to_numpy
from uotcli.kernels import timings
from uotcli.kernels.quadrature import node_layout
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry

MAX_NODES, MAX_AXIS_NODES, MAX_WINDOW = 20_000_000, 4096, 120  # bound memory and the C code's stack
CELL = 2  # nodes: points whose windows would start within a cell of this width share one
# The shares of the variance that are tried for the outer factors: a smaller one has narrower windows but more nodes.
FRACTIONS = (1 / 3, 0.25, 0.18, 0.13, 0.1, 0.07, 0.05, 0.035, 0.025, 0.017, 0.012, 0.008, 0.005)
# From so many points on, a sample shows whether leaving these tails to be summed directly would shrink the grid.
TRIMMED_FROM, SAMPLED, TAILS = 2000, 1 << 15, (0, 1e-4, 4e-4, 1.5e-3, 5e-3)


@dataclass(frozen=True)
class GridLayout:
    """Three axes; a cloud of fewer dimensions takes the last ones, and the others have a single node."""

    fraction: float  # α: the share of the kernel's variance that each of the two outer factors has
    spacing: float
    margin: float  # nodes below the lowest point
    low: list[float]  # the box that it covers; points outside are summed pair by pair
    high: list[float]
    shape: tuple[int, ...]
    window: tuple[int, ...]
    seconds: float  # for one reduction

    def repays_sketch(self, geometry: Geometry) -> bool:
        points = len(geometry.source) + len(geometry.target)
        least = max(timings.GRID_SKETCH_LEAST, timings.GRID_SKETCH_POINT * points)
        return geometry.has_native_code and (self.seconds > least or geometry.is_local)


def cheapest_layout(geometry: Geometry, accuracy: float) -> GridLayout | None:
    """None where the kernel is not Gaussian in at most three dimensions, or no grid fits in memory."""
    if not geometry.cost.is_squared or geometry.target.dim > 3:
        return None
    layouts = (_layout(geometry, accuracy, fraction, *box) for box in _boxes(geometry) for fraction in FRACTIONS)
    return min(filter(None, layouts), key=lambda layout: layout.seconds, default=None)


def _boxes(geometry: Geometry) -> Iterator[tuple[list[float], list[float], float]]:
    """What a grid might cover, with the share of the pairs that it leaves out: a few far points can double a span."""
    sides = geometry.source, geometry.target
    yield np.min([side.box[0] for side in sides], 0).tolist(), np.max([side.box[1] for side in sides], 0).tolist(), 0
    if min(map(len, sides)) < TRIMMED_FROM:
        return
    samples = [side.derived("sorted axes", partial(_sorted_axes, side)) for side in sides]
    for tail in TAILS:
        cuts = [int(tail * axes.shape[1]) for axes in samples]
        low = np.min([axes[:, cut] for axes, cut in zip(samples, cuts, strict=True)], 0)
        high = np.max([axes[:, -1 - cut] for axes, cut in zip(samples, cuts, strict=True)], 0)
        outside = sum(
            (axis.searchsorted(first) + len(axis) - axis.searchsorted(last, "right") + 1) / len(axis)
            for axes in samples
            for axis, first, last in zip(axes, low, high, strict=True)
        )
        yield low.tolist(), high.tolist(), outside


def _sorted_axes(cloud: Measure) -> np.ndarray:
    return np.sort(to_numpy(cloud.at(slice(None, None, len(cloud) // SAMPLED + 1))).T)


def _layout(
    geometry: Geometry, accuracy: float, fraction: float, low: list[float], high: list[float], outside: float
) -> GridLayout | None:
    steps, reach = node_layout(accuracy)
    spacing, margin = steps * math.sqrt(geometry.eps / 2 * fraction * (1 - fraction)), reach / steps
    spans = [(last - first) / spacing for first, last in zip(low, high, strict=True)]
    if max(spans) > MAX_AXIS_NODES:
        return None
    # Between x and y the integrand peaks at x + α(y − x): over all y, that sweeps α of the span.
    window = [math.ceil(fraction * span + 2 * margin) + CELL for span in spans]
    window[-1] += -window[-1] % 8
    shape = [math.floor((1 - fraction) * span) + 1 + width for span, width in zip(spans, window, strict=True)]
    nodes, points = math.prod(shape), len(geometry.source) + len(geometry.target)
    if nodes > MAX_NODES or max(window) > MAX_WINDOW:
        return None
    seconds = points * (timings.GRID_POINT + timings.GRID_WINDOW_NODE * math.prod(window))
    seconds += nodes * (timings.GRID_NODE + timings.GRID_PRODUCT * sum(shape))
    seconds += outside and outside * geometry.pairs * timings.GRID_FAR_PAIR + points * timings.GRID_POINT
    absent = (1,) * (3 - len(spans))
    return GridLayout(fraction, spacing, margin, low, high, (*absent, *shape), (*absent, *window), seconds)
