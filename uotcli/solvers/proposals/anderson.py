"""Anderson mixing: the combination of recent steps that would leave the smallest step still to take."""

from uotcli.backend.arrays import Array, empty, full, namespace, solve_linear

MEMORY = 20
RIDGE = 1e-9  # keeps nearly parallel steps from getting huge coefficients


class Mixer:
    def __init__(self, metric: Array, unit: float) -> None:
        """Steps are compared in the norm Σ metric·(step / unit)²."""
        self._scale = namespace(metric).sqrt(metric / metric.sum()) / unit
        self._ends, self._steps = empty(metric, 2, MEMORY, len(metric))
        self._gram, self._count = empty(metric, MEMORY, MEMORY), 0
        self._ones = full(metric, (MEMORY,), 1)

    def mix(self, start: Array, end: Array) -> Array:
        """Note that a plain step leads from `start` to `end`, and return where to go instead."""
        slot, self._count = self._count % MEMORY, self._count + 1
        used = min(self._count, MEMORY)
        self._ends[slot] = end
        self._steps[slot] = step = (end - start) * self._scale
        self._gram[slot, :used] = self._gram[:used, slot] = self._steps[:used] @ step
        self._gram[slot, slot] = self._gram[slot, slot] * (1 + RIDGE) + 1e-154
        coefficients = solve_linear(self._gram[:used, :used], self._ones[:used])
        return (coefficients / coefficients.sum()) @ self._ends[:used]
