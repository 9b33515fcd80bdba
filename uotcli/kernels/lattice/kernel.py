"""The kernel between two palettes, in time linear in their sizes.

On one axis exp(−(x−y)²/ε) = c Σ_z exp(−2(x−z)²/ε)·exp(−2(z−y)²/ε) over evenly spaced nodes z. Colours are contracted
onto the cube of nodes axis by axis, blue first and sparsely, and expanded onto the other palette the same way.
"""

import math
from functools import cached_property

from uotcli.backend.arrays import Array, arange, namespace
from uotcli.kernels.base import Kernel
from uotcli.kernels.lattice.log_domain import LogLatticeKernel
from uotcli.kernels.lattice.palette_index import palette_index
from uotcli.kernels.lattice.planes import DensePlanes, NativePlanes, Planes
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted, node_layout
from uotcli.problem.problem import Geometry

SMALLEST_EPS = 1e-3  # down to here, no factor near the midpoint of two colours underflows
TRUSTED_LOG_SUM = LOWEST_EXPONENT - LIFT + SAFETY
ALWAYS_IN_RANGE_EPS = 3 / -TRUSTED_LOG_SUM


class LatticeKernel(Kernel):
    name = "lattice"
    dtype = "float64"

    def __init__(self, geometry: Geometry, accuracy: float) -> None:
        super().__init__(geometry)
        self.error = accuracy
        spacing, reach = node_layout(accuracy)
        sigma = math.sqrt(geometry.eps / 8)
        count = math.ceil((1 / sigma + 2 * reach) / spacing) + 1
        count += -count % 8  # whole vectors
        steps = arange(geometry.source.points, count) - (count - 1) / 2
        nodes = 0.5 + steps * (spacing * sigma)
        self._log_constant = 3 * math.log(spacing / math.sqrt(2 * math.pi)) - LIFT
        kind = NativePlanes if geometry.device.has_native_code else DensePlanes
        indexes = palette_index(geometry.source), palette_index(geometry.target)
        self._source, self._target = (kind(index, gaussian(index.axis, nodes, 2 / geometry.eps)) for index in indexes)

    def rows(self, h: Array) -> Array:
        sums = self._apply(self._target, self._source, h)
        return self._log_domain.rows(h) if sums is None else sums

    def columns(self, k: Array) -> Array:
        sums = self._apply(self._source, self._target, k)
        return self._log_domain.columns(k) if sums is None else sums

    @cached_property
    def _log_domain(self) -> Kernel:
        return LogLatticeKernel(self.geometry)

    def _apply(self, origin: Planes, destination: Planes, logits: Array) -> Array | None:
        scalings, top = lifted(logits)
        cube = origin.red_factor.T @ origin.contract(scalings)
        sums = namespace(logits).log(destination.expand(destination.red_factor @ cube))
        if self.geometry.eps < ALWAYS_IN_RANGE_EPS and sums.min() + self._log_constant < TRUSTED_LOG_SUM:
            return None
        return sums + (top + self._log_constant)
