"""Moves values between a cloud and the grid nodes near each of its points."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.grid.layout import GridLayout
from uotcli.kernels.quadrature import gaussian
from uotcli.problem.measure import Measure

CALL_WORK = 4 * 10**9  # window nodes visited before Python can see an interrupt
BLOCK_ENTRIES = 1 << 20


class Windows(ABC):
    def __init__(self, cloud: Measure, layout: GridLayout, eps: float, cell: int) -> None:
        """Points are sorted by the cell, `cell` nodes wide, in which their window starts."""
        self.layout = layout
        self.sharpness = layout.spacing**2 / (layout.fraction * eps)
        steps = (cloud.points - cloud.points.new_tensor(layout.low)) / layout.spacing
        absent = (3 - cloud.dim, 0)
        starts = torch.nn.functional.pad((steps * (1 - layout.fraction)).long(), absent)
        starts = starts.minimum(starts.new_tensor(layout.shape) - starts.new_tensor(layout.window))
        cells = starts // cell
        self.cells, self.order = ((cells[:, 0] << 32) + (cells[:, 1] << 16) + cells[:, 2]).sort(stable=True)
        self.points = torch.nn.functional.pad(steps + layout.margin, absent)[self.order]
        self.starts = starts[self.order]

    @abstractmethod
    def spread(self, values: Tensor, nodes: Tensor) -> None:
        """Add each point's value, weighted, to the nodes of its window."""

    @abstractmethod
    def gather(self, nodes: Tensor) -> Tensor:
        """Each point's weighted sum over its window."""

    def _unsorted(self, values: Tensor) -> Tensor:
        return torch.empty_like(values).index_copy_(0, self.order, values)


class NativeWindows(Windows):
    def __init__(self, cloud: Measure, layout: GridLayout, eps: float) -> None:
        super().__init__(cloud, layout, eps, cell=2)

    def spread(self, values: Tensor, nodes: Tensor) -> None:
        self._run(True, values[self.order], nodes)

    def gather(self, nodes: Tensor) -> Tensor:
        values = nodes.new_empty(len(self.points))
        self._run(False, values, nodes)
        return self._unsorted(values)

    def _run(self, spread: bool, values: Tensor, nodes: Tensor) -> None:
        shape, window, instruction_set = self.layout.shape, self.layout.window, simd.instruction_set()
        # Threads spread onto planes of their own, and a flat grid has only one.
        threads = 1 if spread and shape[0] == 1 else simd.thread_count(len(values) * math.prod(window))
        step, sharpness = CALL_WORK // math.prod(window), self.sharpness / math.log(2)
        for rows in (slice(start, start + step) for start in range(0, len(values), step)):
            arrays = tuple(part.numpy() for part in (self.points[rows], self.starts[rows], values[rows], nodes))
            simd.extension.grid(instruction_set, threads, spread, len(arrays[0]), shape, window, sharpness, arrays)


class BlockedWindows(Windows):
    """In torch: the points of a cell share one window, a little wider, so that their sums are matrix products."""

    def __init__(self, cloud: Measure, layout: GridLayout, eps: float) -> None:
        cell = max(layout.window) // 2
        super().__init__(cloud, layout, eps, cell)
        counts = self.cells.unique_consecutive(return_counts=True)[1]
        ends = counts.cumsum(0)
        corners = self.starts[ends - 1] // cell * cell
        self._blocks = []
        for count, end, corner in zip(counts.tolist(), ends.tolist(), corners.tolist(), strict=True):
            box = tuple(
                slice(first, min(first + cell - 1 + width, size))
                for first, width, size in zip(corner, layout.window, layout.shape, strict=True)
            )
            height = max(1, BLOCK_ENTRIES // ((box[0].stop - box[0].start) * (box[1].stop - box[1].start)))
            self._blocks += [(slice(at, min(at + height, end)), box) for at in range(end - count, end, height)]
        self._node_numbers = torch.arange(max(layout.shape), dtype=self.points.dtype, device=self.points.device)

    def spread(self, values: Tensor, nodes: Tensor) -> None:
        values = values[self.order]
        for rows, box, (first, second, third) in self._weighted_blocks():
            planes = ((first * values[rows, None])[:, :, None] * second[:, None, :]).flatten(1)
            nodes[box] += (planes.T @ third).view_as(nodes[box])

    def gather(self, nodes: Tensor) -> Tensor:
        values = nodes.new_empty(len(self.points))
        for rows, box, (first, second, third) in self._weighted_blocks():
            planes = (third @ nodes[box].flatten(0, 1).T).view(len(first), first.shape[1], -1)
            values[rows] = (planes.mul_(second[:, None, :]).sum(2) * first).sum(1)
        return self._unsorted(values)

    def _weighted_blocks(self) -> Iterator[tuple[slice, tuple[slice, ...], list[Tensor]]]:
        for rows, box in self._blocks:
            axes = zip(self.points[rows].T, box, strict=True)
            yield rows, box, [gaussian(along, self._node_numbers[span], self.sharpness) for along, span in axes]
