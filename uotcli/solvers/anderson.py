"""Anderson mixing: the combination of recent steps that would leave the smallest step still to take."""

import torch
from torch import Tensor

MEMORY = 20
RIDGE = 1e-9  # keeps nearly parallel steps from getting huge coefficients


class Mixer:
    def __init__(self, metric: Tensor, unit: float) -> None:
        """Steps are compared in the norm Σ metric·(step / unit)²."""
        self._scale = (metric / metric.sum()).sqrt_() / unit
        self._ends, self._steps = metric.new_empty(2, MEMORY, len(metric))
        self._gram, self._count = metric.new_empty(MEMORY, MEMORY), 0

    def mix(self, start: Tensor, end: Tensor) -> Tensor:
        """Note that a plain step leads from `start` to `end`, and return where to go instead."""
        slot, self._count = self._count % MEMORY, self._count + 1
        used = min(self._count, MEMORY)
        self._ends[slot] = end
        self._steps[slot] = step = (end - start).mul_(self._scale)
        self._gram[slot, :used] = self._gram[:used, slot] = self._steps[:used] @ step
        gram = self._gram[:used, :used].clone()
        gram.diagonal().mul_(1 + RIDGE).add_(torch.finfo(gram.dtype).tiny ** 0.5)
        coefficients = torch.linalg.solve_ex(gram, gram.new_ones(used)).result
        return (coefficients / coefficients.sum()) @ self._ends[:used]
