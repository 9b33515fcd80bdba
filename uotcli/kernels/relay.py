"""The kernel between dense clouds of one to three dimensions, in time linear in their sizes at any ε.

exp(−|x−y|²/ε) is a constant times Σ exp(−2|x−z|²/ε)·exp(−2|z−y|²/ε) over evenly spaced nodes z. Both halves are sums
over pairs in the log domain, so no range limits them, and the native code skips all but the nodes near each midpoint.
"""

import math
from collections.abc import Callable

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.kernels.cell_sketch import CellSketch
from uotcli.kernels.pairs.reducer import Reducer
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.kernels.quadrature import node_layout
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

MOST_NODES = 8_000_000  # each takes about 150 bytes


def node_axes(geometry: Geometry, accuracy: float) -> list[np.ndarray] | None:
    """They cover every pair's midpoint. None where the kernel is not Gaussian, or there would be too many nodes."""
    spacing, reach = (math.sqrt(geometry.eps / 8) * part for part in node_layout(accuracy))
    low, high = np.mean([geometry.source.box, geometry.target.box], 0)
    counts = np.ceil((high - low + 2 * reach) / spacing) + 1
    if not (geometry.cost.is_squared and len(counts) <= 3 and counts.prod() <= MOST_NODES):
        return None
    return [first - reach + spacing * np.arange(count) for first, count in zip(low, counts, strict=True)]


class RelayKernel(Kernel):
    name, is_linear = "relay", True

    def __init__(self, geometry: Geometry, axes: list[np.ndarray], accuracy: float, dtype: str) -> None:
        super().__init__(geometry)
        self.dtype, self.can_sketch = dtype, geometry.has_native_code
        self._nodes = Measure.uniform(geometry.to_device(np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))))
        self._log_constant = len(axes) * math.log(node_layout(accuracy)[0] / math.sqrt(2 * math.pi))
        self._from_nodes, self._from_source, self._from_target = reducers = [
            reducer_for(Geometry(cloud, cloud, geometry.eps / 2), dtype)
            for cloud in (self._nodes, geometry.source, geometry.target)
        ]
        for reducer in reducers:
            reducer.dropped = accuracy / 4 / len(reducer.cloud)
        self._accuracy, self._ways = (
            accuracy,
            [(self._from_target, geometry.source), (self._from_source, geometry.target)],
        )
        self._errors = [self._error(*way) for way in self._ways]
        self.error = max(self._errors)

    def rows(self, h: Array) -> Array:
        return self._relayed(0, h)

    def columns(self, k: Array) -> Array:
        return self._relayed(1, k)

    def _relayed(self, way: int, logits: Array) -> Array:
        first, destination = self._ways[way]
        sums = self._from_nodes.reduce(destination, first.reduce(self._nodes, logits).rows).rows
        self._errors[way] = self._error(first, destination)
        self.error = max(self._errors)
        return sums + self._log_constant

    def _error(self, first: Reducer, destination: Measure) -> float:
        return 2 * self._accuracy + first.error(self._nodes) + self._from_nodes.error(destination)

    def average(self, h: Array, values: Array) -> Array:
        at_nodes = self._from_target.reduce(self._nodes, h, values=values)
        return self._from_nodes.reduce(self.geometry.source, at_nodes.rows, values=at_nodes.averages).averages

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        sweep = self.sweep(h, penalty)
        return sweep, lambda: CellSketch(self.geometry, h, sweep, seed)
