"""The kernel between clouds of one to three dimensions, in time linear in their sizes.

The Gaussian is split into a narrow, a wide and a narrow one. The first spreads the points onto nearby nodes of a grid,
the second is a matrix product along each axis, and the third gathers from the nodes near each point.
"""

import math

import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.base import Kernel
from uotcli.kernels.grid.layout import GridLayout
from uotcli.kernels.grid.windows import BlockedWindows, NativeWindows, Windows
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted
from uotcli.problem.problem import Geometry


class GridKernel(Kernel):
    name = "grid"
    dtype = torch.float64

    def __init__(self, geometry: Geometry, layout: GridLayout, accuracy: float) -> None:
        super().__init__(geometry)
        self.error = accuracy
        kind = NativeWindows if simd.runs_on(geometry.device) else BlockedWindows
        self._source, self._target = (kind(side, layout, geometry.eps) for side in (geometry.source, geometry.target))
        middle = 1 - 2 * layout.fraction
        steps = torch.arange(max(layout.shape), dtype=self.dtype, device=geometry.device)
        self._axis_kernel = gaussian(steps, steps, layout.spacing**2 / (middle * geometry.eps))
        constant = layout.spacing**2 / (math.pi * layout.fraction * geometry.eps * math.sqrt(middle))
        self._log_constant = geometry.source.dim * math.log(constant) - LIFT
        self._nodes, self._spare = steps.new_empty(layout.shape), steps.new_empty(layout.shape)

    def rows(self, h: Tensor) -> Tensor:
        return self._apply(self.geometry, self._target, self._source, h)

    def columns(self, k: Tensor) -> Tensor:
        return self._apply(self.geometry.transposed(), self._source, self._target, k)

    def _apply(self, geometry: Geometry, origin: Windows, destination: Windows, logits: Tensor) -> Tensor:
        scalings, top = lifted(logits)
        nodes, spare = self._nodes.zero_(), self._spare
        origin.spread(scalings, nodes)
        for size in nodes.shape:  # each product turns the first axis into the last
            torch.mm(nodes.view(size, -1).T, self._axis_kernel[:size, :size], out=spare.view(-1, size))
            nodes, spare = spare, nodes
        sums = destination.gather(nodes).log_().add_(self._log_constant)
        out_of_range = sums < LOWEST_EXPONENT + SAFETY  # the wide factor is cut off there
        sums += top
        if out_of_range.any():
            sums[out_of_range] = reducer_for(geometry, self.dtype).reduce(geometry.source[out_of_range], logits).rows
        return sums
