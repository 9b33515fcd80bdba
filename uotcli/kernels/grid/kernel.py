"""The kernel between clouds of one to three dimensions, in time linear in their sizes.

The Gaussian is split into a narrow, a wide and a narrow one. The first spreads the points onto nearby nodes of a grid,
the second is a matrix product along each axis, and the third gathers from the nodes near each point. The few points
that lie outside the grid are summed pair by pair.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from uotcli.backend.arrays import Array, arange, copied, empty, multiply_into, namespace
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.kernels.cell_sketch import CellSketch
from uotcli.kernels.grid.layout import GridLayout
from uotcli.kernels.grid.windows import BlockedWindows, NativeWindows, Windows
from uotcli.kernels.handover import OutOfRange
from uotcli.kernels.pairs.reducer import Reducer
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

MOST_REDONE = 0.03  # of the sums; each is a sum over pairs
RANGE = -(LOWEST_EXPONENT + SAFETY)  # of a sum below the largest logit; the wide factor is cut off there
WIDENING = 1e-5  # of ε, for a derivative in it


class GridKernel(Kernel):
    name, is_linear = "grid", True
    dtype = "float64"

    def __init__(self, geometry: Geometry, layout: GridLayout, accuracy: float) -> None:
        super().__init__(geometry)
        self.error, self._layout, self.can_sketch = accuracy, layout, layout.repays_sketch(geometry)
        kind = NativeWindows if geometry.has_native_code else BlockedWindows
        source, target = (
            side.derived(("windows", kind, geometry.eps, repr(layout)), partial(kind, side, layout, geometry.eps))
            for side in (geometry.source, geometry.target)
        )
        self._forward, self._backward = _Way(geometry, target, source), _Way(geometry.transposed(), source, target)
        self._middle = self._middle_factor(1 - 2 * layout.fraction)
        self._nodes, self._spare = (empty(geometry.target.points, *layout.shape) for _ in range(2))

    def rows(self, h: Array) -> Array:
        return self._apply(self._forward, self._middle, h)

    def columns(self, k: Array) -> Array:
        return self._apply(self._backward, self._middle, k)

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        sweep = self.sweep(h, penalty)
        return sweep, lambda: CellSketch(self.geometry, h, sweep, seed)

    def mean_costs(self, h: Array, grid_rows: Array = None) -> Array:
        """ε²·∂L/∂ε. Only the middle factor is widened, so the quadrature's own error cancels in the difference."""
        geometry, eps = self.geometry, self.geometry.eps
        wider = _Way(replace(geometry, eps=eps * (1 + WIDENING)), self._forward.origin, self._forward.destination)
        change = self._apply(wider, self._middle_factor(1 - 2 * self._layout.fraction + WIDENING), h)
        change -= self.rows(h) if grid_rows is None else grid_rows
        return namespace(h).clip(change * (eps * (1 + WIDENING) / WIDENING), 0, None)

    def _middle_factor(self, share: float) -> tuple[Array, float]:
        """The matrix along one axis for this share of ε, and the log of the constant that all three factors need."""
        layout, eps = self._layout, self.geometry.eps
        steps = arange(self.geometry.target.points, max(layout.shape))
        constant = layout.spacing**2 / (math.pi * layout.fraction * eps) * math.sqrt(1 + 2 * layout.fraction / share)
        return gaussian(steps, steps, layout.spacing**2 / (share * eps)), self.geometry.target.dim * math.log(constant)

    def _apply(self, way: "_Way", middle: tuple[Array, float], logits: Array) -> Array:
        xp, nodes, spare, (matrix, log_constant) = namespace(logits), self._nodes, self._spare, middle
        near = copied(logits)
        near[way.origin.far] = -math.inf
        scalings, top = lifted(near)
        nodes[...] = 0
        way.origin.spread(scalings, nodes)
        for size in nodes.shape:  # each product turns the first axis into the last
            multiply_into(xp.reshape(spare, (-1, size)), xp.reshape(nodes, (size, -1)).T, matrix[:size, :size])
            nodes, spare = spare, nodes
        sums = xp.log(way.destination.gather(nodes)) + (log_constant - LIFT)
        redone = ~(sums >= -RANGE)
        redone[way.destination.far] = False
        if float(redone.sum()) > MOST_REDONE * len(sums):
            raise OutOfRange
        redone[way.destination.far] = True
        sums += top
        if len(way.origin.far):
            sums = xp.logaddexp(sums, way.far_columns.reduce(way.geometry.source, logits[way.origin.far]).rows)
        if redone.any():
            sums[redone] = way.all_columns.reduce(way.geometry.source[redone], logits).rows
        return sums


@dataclass
class _Way:
    """From the geometry's target, the origin, to its source."""

    geometry: Geometry
    origin: Windows
    destination: Windows

    @cached_property
    def all_columns(self) -> Reducer:
        return reducer_for(self.geometry, "float64")

    @cached_property
    def far_columns(self) -> Reducer:
        return reducer_for(replace(self.geometry, target=self.geometry.target[self.origin.far]), "float64")
