"""Moves values between a cloud and the grid nodes near each of its points."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from uotcli.backend.arrays import Array, arange, empty, like, to_numpy
from uotcli.kernels.grid.layout import CELL, GridLayout
from uotcli.kernels.quadrature import gaussian
from uotcli.native import simd
from uotcli.problem.measure import Measure
from uotcli.threads import AT_ONCE

CALL_WORK = 4 * 10**9  # window nodes visited before Python can see an interrupt


class Windows(ABC):
    def __init__(self, cloud: Measure, layout: GridLayout, eps: float, cell: int) -> None:
        """Points are sorted by the cell, `cell` nodes wide, in which their window starts."""
        self.layout = layout
        self.sharpness = layout.spacing**2 / (layout.fraction * eps)
        points = to_numpy(cloud.points)
        inside = points.clip(layout.low, layout.high)
        self.far = like(np.unique(np.flatnonzero(inside != points) // cloud.dim), cloud.points)  # rows outside the box
        steps = (inside - layout.low) / layout.spacing
        absent = ((0, 0), (3 - cloud.dim, 0))
        starts = np.pad((steps * (1 - layout.fraction)).astype(np.int64), absent)
        starts = np.minimum(starts // CELL * CELL, np.subtract(layout.shape, layout.window))
        codes = np.ravel_multi_index((starts // cell).T, layout.shape)
        keys = np.sort((codes << 36) + np.arange(len(codes)))  # several times faster than a stable argsort
        self.cells, order = keys >> 36, keys & ((1 << 36) - 1)
        self.starts = starts.take(order, axis=0)
        self.points = like(np.pad(steps + layout.margin, absent).take(order, axis=0), cloud.points)
        self.order = like(order, cloud.points)

    @abstractmethod
    def spread(self, values: Array, nodes: Array) -> None:
        """Add each point's value, weighted, to the nodes of its window."""

    @abstractmethod
    def gather(self, nodes: Array) -> Array:
        """Each point's weighted sum over its window."""

    def _unsorted(self, values: Array) -> Array:
        unsorted = empty(values, len(values))
        unsorted[self.order] = values
        return unsorted


class NativeWindows(Windows):
    def __init__(self, cloud: Measure, layout: GridLayout, eps: float) -> None:
        super().__init__(cloud, layout, eps, cell=1)

    def spread(self, values: Array, nodes: Array) -> None:
        self._run(True, values[self.order], nodes)

    def gather(self, nodes: Array) -> Array:
        values = empty(nodes, len(self.points))
        self._run(False, values, nodes)
        return self._unsorted(values)

    def _run(self, spread: bool, values: Array, nodes: Array) -> None:
        shape, window = self.layout.shape, self.layout.window
        # Threads spread onto planes of their own, and a flat grid has only one.
        threads = 1 if spread and shape[0] == 1 else simd.threads_for(len(values) * math.prod(window))
        step, sharpness = CALL_WORK // math.prod(window), self.sharpness / math.log(2)
        for rows in (slice(start, start + step) for start in range(0, len(values), step)):
            arrays = tuple(to_numpy(part) for part in (self.points[rows], self.starts[rows], values[rows], nodes))
            simd.extension.grid(threads, spread, len(arrays[0]), shape, window, sharpness, arrays)


class BlockedWindows(Windows):
    """The points of a cell share one window, a little wider, so that their sums are matrix products."""

    def __init__(self, cloud: Measure, layout: GridLayout, eps: float) -> None:
        cell = max(layout.window) // 2
        super().__init__(cloud, layout, eps, cell)
        counts = np.unique(self.cells, return_counts=True)[1]
        ends = counts.cumsum(0)
        corners = self.starts[ends - 1] // cell * cell
        self._blocks = []
        for count, end, corner in zip(counts.tolist(), ends.tolist(), corners.tolist(), strict=True):
            box = tuple(
                slice(first, min(first + cell - 1 + width, size))
                for first, width, size in zip(corner, layout.window, layout.shape, strict=True)
            )
            height = max(1, AT_ONCE // ((box[0].stop - box[0].start) * (box[1].stop - box[1].start)))
            self._blocks += [(slice(at, min(at + height, end)), box) for at in range(end - count, end, height)]
        self._node_numbers = arange(self.points, max(layout.shape))

    def spread(self, values: Array, nodes: Array) -> None:
        values = values[self.order]
        for rows, box, (first, second, third) in self._weighted_blocks():
            planes = ((first * values[rows, None])[:, :, None] * second[:, None, :]).reshape(len(first), -1)
            nodes[box] += (planes.T @ third).reshape(nodes[box].shape)

    def gather(self, nodes: Array) -> Array:
        values = empty(nodes, len(self.points))
        for rows, box, (first, second, third) in self._weighted_blocks():
            planes = (third @ nodes[box].reshape(-1, third.shape[1]).T).reshape(len(first), first.shape[1], -1)
            values[rows] = ((planes @ second[:, :, None])[:, :, 0] * first).sum(1)
        return self._unsorted(values)

    def _weighted_blocks(self) -> Iterator[tuple[slice, tuple[slice, ...], list[Array]]]:
        for rows, box in self._blocks:
            axes = zip(self.points[rows].T, box, strict=True)
            yield rows, box, [gaussian(along, self._node_numbers[span], self.sharpness) for along, span in axes]
