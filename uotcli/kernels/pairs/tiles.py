"""The kernel recomputed tile by tile in torch, on any device."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from uotcli.kernels.pairs.reducer import Reducer, Reduction
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import distances

CPU_TILE, GPU_TILE = 1 << 20, 1 << 25  # entries: what a CPU keeps in cache, and what keeps a GPU busy
LOWEST_LOGIT = {torch.float32: -66.0, torch.float64: -300.0}  # keeps clear of denormals, which are slow


class TileReducer(Reducer):
    name = "tiles"

    def __init__(self, cloud: Measure, eps: float, euclidean: bool, dtype: torch.dtype) -> None:
        super().__init__(cloud, eps, euclidean, dtype)
        self.dropped = math.exp(LOWEST_LOGIT[dtype])
        self._scale = 1 / eps if euclidean else eps**-0.5
        y = (cloud.points - cloud.mean) * self._scale
        self._y, self._y_squared = y.to(dtype), y.square().sum(1)

    def tiles(self, points: Tensor, h: Tensor) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Yield rows, their terms exp(h − C/ε − top) with a largest of 1 in each row, and `top`.

        The terms' memory is reused by the next tile.
        """
        x = (points - self.cloud.mean) * self._scale
        bias = h if self.euclidean else h - self._y_squared
        shift = bias.max()
        bias = (bias - shift).clamp_(min=-1e30).to(self.dtype)
        rest = shift.expand(len(x)) if self.euclidean else shift - x.square().sum(1)
        x = x.to(self.dtype)
        height = max(1, (CPU_TILE if x.device.type == "cpu" else GPU_TILE) // len(h))
        memory = x.new_empty(min(height, len(x)), len(h))
        for start in range(0, len(x), height):
            rows = slice(start, start + height)
            logits = memory[: len(x[rows])]
            if self.euclidean:
                torch.sub(bias, distances(x[rows], self._y), out=logits)
            else:
                torch.addmm(bias, x[rows], self._y.T, alpha=2, out=logits)
            top = logits.amax(1)
            yield rows, logits.sub_(top[:, None]).clamp_(min=LOWEST_LOGIT[self.dtype]).exp_(), rest[rows] + top

    def reduce(self, x: Measure, h: Tensor, penalty: Penalty | None = None, values: Tensor | None = None) -> Reduction:
        log_sums, received = h.new_empty(len(x)), torch.zeros_like(h)
        averages = h.new_empty(len(x), 0 if values is None else values.shape[1])
        for rows, terms, top in self.tiles(x.points, h):
            sums = terms.sum(1).to(h.dtype)
            log_sums[rows] = top + sums.log()
            if penalty is not None:
                sent = row_masses(x.log_probabilities[rows], penalty.log_ratio(log_sums[rows], self.eps))
                received += (sent / sums).to(self.dtype) @ terms
            if values is not None:
                wide = terms.to(h.dtype)
                averages[rows] = wide @ values / wide.sum(1, keepdim=True)
        return Reduction(log_sums, received, averages)


def row_masses(log_probabilities: Tensor, log_ratio: Tensor) -> Tensor:
    """Capped to keep float32 finite; `OnePassKernel` redoes the columns in that case."""
    return (log_probabilities + log_ratio.clamp(max=60)).exp_()
