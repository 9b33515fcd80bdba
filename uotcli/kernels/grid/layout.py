"""Sizes the grid kernel's nodes and windows, and estimates what a reduction through them costs."""

import math
from dataclasses import dataclass

from uotcli.kernels.quadrature import node_layout
from uotcli.problem.problem import Geometry

MAX_NODES, MAX_AXIS_NODES, MAX_WINDOW = 20_000_000, 4096, 120
FRACTIONS = (1 / 3, 0.25, 0.18, 0.13, 0.1, 0.07, 0.05, 0.035, 0.025, 0.017, 0.012, 0.008, 0.005)
# Measured on two cores; see docs/benchmarks.md.
SECONDS_PER_POINT, SECONDS_PER_WINDOW_NODE, SECONDS_PER_PRODUCT, SECONDS_PER_NODE = 4e-8, 5e-11, 5e-11, 4e-9


@dataclass(frozen=True)
class GridLayout:
    """Three axes; a cloud of fewer dimensions takes the last ones, and the others have a single node."""

    fraction: float  # α: the share of the kernel's variance that each of the two outer factors has
    spacing: float
    margin: float  # nodes below the lowest point
    low: tuple[float, ...]
    shape: tuple[int, ...]
    window: tuple[int, ...]
    seconds: float  # for one reduction


def cheapest_layout(geometry: Geometry, accuracy: float) -> GridLayout | None:
    """None where the kernel is not Gaussian in at most three dimensions, or no grid fits in memory."""
    if not geometry.cost.is_squared or geometry.target.dim > 3:
        return None
    layouts = (_layout(geometry, accuracy, fraction) for fraction in FRACTIONS)
    return min(filter(None, layouts), key=lambda layout: layout.seconds, default=None)


def _layout(geometry: Geometry, accuracy: float, fraction: float) -> GridLayout | None:
    steps, reach = node_layout(accuracy)
    spacing, margin = steps * math.sqrt(geometry.eps / 2 * fraction * (1 - fraction)), reach / steps
    source, target = geometry.source.box, geometry.target.box
    low = tuple(map(min, source[0], target[0]))
    spans = [(high - start) / spacing for start, high in zip(low, map(max, source[1], target[1]), strict=True)]
    if max(spans) > MAX_AXIS_NODES:
        return None
    # Between x and y the integrand peaks at x + α(y − x): over all y, that sweeps α of the span.
    window = [math.ceil(fraction * span + 2 * margin) + 1 for span in spans]
    window[-1] += -window[-1] % 8
    shape = [math.floor((1 - fraction) * span) + 1 + width for span, width in zip(spans, window, strict=True)]
    nodes, points = math.prod(shape), len(geometry.source) + len(geometry.target)
    if nodes > MAX_NODES or max(window) > MAX_WINDOW:
        return None
    seconds = points * (SECONDS_PER_POINT + SECONDS_PER_WINDOW_NODE * math.prod(window))
    seconds += nodes * (SECONDS_PER_NODE + SECONDS_PER_PRODUCT * sum(shape))
    absent = (1,) * (3 - len(spans))
    return GridLayout(fraction, spacing, margin, low, (*absent, *shape), (*absent, *window), seconds)
