"""The kernel between two palettes, in time linear in their sizes.

On one axis exp(−(x−y)²/ε) = c Σ_z exp(−2(x−z)²/ε)·exp(−2(z−y)²/ε) over evenly spaced nodes z. Colours are contracted
onto the cube of nodes axis by axis, blue first and sparsely, and expanded onto the other palette the same way.
"""

import math
from functools import lru_cache

import numpy as np

from uotcli.backend.arrays import Array, arange, like, namespace
from uotcli.kernels.base import Kernel
from uotcli.kernels.handover import OutOfRange
from uotcli.kernels.lattice.palette_index import palette_index
from uotcli.kernels.lattice.planes import DensePlanes, NativePlanes, Planes
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted, linear_average
from uotcli.problem.problem import Geometry

MOST_NODES = 256  # of an axis, as in native/jobs.h
WHOLE_EPS = 1e-3  # down to here, no factor near the midpoint of two colours underflows
UNSPLIT_EPS = 1 / 690  # and down to here, none across a whole axis
# Shares of the error: for the gaps between nodes, and for the nodes that a level leaves out. The ends get the rest.
RIPPLE_SHARE, BAND_SHARE = 0.85, 0.05


def has_room(eps: float, accuracy: float) -> bool:
    return eps * MOST_NODES**2 > 1 and _fewest_nodes(1 / math.sqrt(eps / 8), accuracy)[1] <= MOST_NODES


def range_at(eps: float) -> float:
    """How far a sum may lie below the largest logit before terms that matter could have been lost."""
    return -(LOWEST_EXPONENT + SAFETY) + (LIFT if eps >= WHOLE_EPS else 0)


class LatticeKernel(Kernel):
    name, is_linear = "lattice", True
    dtype = "float64"

    def __init__(self, geometry: Geometry, accuracy: float) -> None:
        super().__init__(geometry)
        indexes = palette_index(geometry.source), palette_index(geometry.target)
        axes, eps = [index.axis for index in indexes], geometry.eps
        sigma, coarser = math.sqrt(eps / 8), min(axes, key=len)
        spacing, count = _fewest_nodes(1 / sigma, accuracy)
        self.error, self._log_constant = accuracy, -LIFT
        if _whole_vectors(len(coarser)) <= count and eps >= UNSPLIT_EPS:
            # A palette of few levels is its own cube of nodes, and the other takes the whole Gaussian.
            own = like(np.eye(len(coarser), _whole_vectors(len(coarser))), coarser)
            whole = gaussian(max(axes, key=len), coarser, 1 / eps) @ own
            factors = [own, whole] if coarser is axes[0] else [whole, own]
        else:
            nodes = 0.5 + (arange(coarser, count) - (count - 1) / 2) * (spacing * sigma)
            # A level's midpoints with all others span half of the axis, and it needs only the nodes near those.
            reach = 0.25 + sigma * math.sqrt(2 * math.log(3 / (BAND_SHARE * accuracy)))
            factors = [
                gaussian(axis, nodes, 2 / eps) * (abs(axis[:, None] / 2 + 0.25 - nodes) < reach) for axis in axes
            ]
            self._log_constant += 3 * math.log(spacing / math.sqrt(2 * math.pi))
        kind = NativePlanes if geometry.has_native_code else DensePlanes
        self._source, self._target = map(kind, indexes, factors)

    def rows(self, h: Array) -> Array:
        return self._apply(self._target, self._source, h)

    def columns(self, k: Array) -> Array:
        return self._apply(self._source, self._target, k)

    def average(self, h: Array, values: Array) -> Array:
        scalings, _ = lifted(h)
        sums = self._sums(self._target, self._source, scalings)
        return linear_average(lambda part: self._target.send(part, self._source), scalings, sums, values)

    def _apply(self, origin: Planes, destination: Planes, logits: Array) -> Array:
        scalings, top = lifted(logits)
        return namespace(logits).log(self._sums(origin, destination, scalings)) + (top + self._log_constant)

    def _sums(self, origin: Planes, destination: Planes, scalings: Array) -> Array:
        sums = origin.send(scalings, destination)
        depth = range_at(eps := self.geometry.eps)
        if 3 / eps > depth and sums.min() < math.exp(-depth - self._log_constant):
            raise OutOfRange
        return sums


@lru_cache
def _fewest_nodes(length: float, accuracy: float) -> tuple[float, int]:
    """Their spacing and count on an axis, with lengths in the integrand's standard deviations.

    The work grows with the square of the count, so the error is measured, at midpoints next to an end, not bounded.
    """
    allowed = accuracy / 3
    spacing = math.pi * math.sqrt(2 / math.log(2 / (RIPPLE_SHARE * allowed)))
    midpoints, count = np.linspace(0, min(2 * spacing, length), 257), _whole_vectors(math.ceil(length / spacing))
    while True:
        nodes = (np.arange(count) - ((count - 1) - length / spacing) / 2) * spacing
        integrals = np.exp(-0.5 * (nodes - midpoints[:, None]).clip(-30, 30) ** 2).sum(1)
        if np.abs(integrals * (spacing / math.sqrt(2 * math.pi)) - 1).max() <= (1 - BAND_SHARE) * allowed:
            return spacing, count
        count += 8


def _whole_vectors(count: int) -> int:
    return count + -count % 8
