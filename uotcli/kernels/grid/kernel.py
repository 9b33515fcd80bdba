"""The kernel between clouds of one to three dimensions, in time linear in their sizes.

The Gaussian is split into a narrow, a wide and a narrow one. The first spreads the points onto nearby nodes of a grid,
the second is a matrix product along each axis, and the third gathers from the nodes near each point.
"""

import math

from uotcli.backend.arrays import Array, arange, empty, multiply_into, namespace
from uotcli.kernels.base import Kernel
from uotcli.kernels.grid.layout import GridLayout
from uotcli.kernels.grid.windows import BlockedWindows, NativeWindows, Windows
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted
from uotcli.problem.problem import Geometry


class GridKernel(Kernel):
    name = "grid"
    dtype = "float64"

    def __init__(self, geometry: Geometry, layout: GridLayout, accuracy: float) -> None:
        super().__init__(geometry)
        self.error = accuracy
        kind = NativeWindows if geometry.device.has_native_code else BlockedWindows
        self._source, self._target = (kind(side, layout, geometry.eps) for side in (geometry.source, geometry.target))
        middle = 1 - 2 * layout.fraction
        steps = arange(geometry.source.points, max(layout.shape))
        self._axis_kernel = gaussian(steps, steps, layout.spacing**2 / (middle * geometry.eps))
        constant = layout.spacing**2 / (math.pi * layout.fraction * geometry.eps * math.sqrt(middle))
        self._log_constant = geometry.source.dim * math.log(constant) - LIFT
        self._nodes, self._spare = empty(steps, *layout.shape), empty(steps, *layout.shape)

    def rows(self, h: Array) -> Array:
        return self._apply(self.geometry, self._target, self._source, h)

    def columns(self, k: Array) -> Array:
        return self._apply(self.geometry.transposed(), self._source, self._target, k)

    def _apply(self, geometry: Geometry, origin: Windows, destination: Windows, logits: Array) -> Array:
        scalings, top = lifted(logits)
        xp, nodes, spare = namespace(logits), self._nodes, self._spare
        nodes[...] = 0
        origin.spread(scalings, nodes)
        for size in nodes.shape:  # each product turns the first axis into the last
            multiply_into(
                xp.reshape(spare, (-1, size)), xp.reshape(nodes, (size, -1)).T, self._axis_kernel[:size, :size]
            )
            nodes, spare = spare, nodes
        sums = xp.log(destination.gather(nodes)) + self._log_constant
        out_of_range = sums < LOWEST_EXPONENT + SAFETY  # the wide factor is cut off there
        sums += top
        if out_of_range.any():
            sums[out_of_range] = reducer_for(geometry, self.dtype).reduce(geometry.source[out_of_range], logits).rows
        return sums
