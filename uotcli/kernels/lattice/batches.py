"""PASGD's step between palettes, without an exponential for each pair."""

import math
from functools import cached_property, partial

import numpy as np

from uotcli.backend.arrays import Array, contiguous, like, to_numpy
from uotcli.kernels.lattice.kernel import UNSPLIT_EPS
from uotcli.kernels.lattice.palette_index import palette_index
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.tiles import row_masses
from uotcli.kernels.quadrature import LIFT, gaussian, lifted
from uotcli.native import simd
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry
from uotcli.threads import chunks

BATCH = 32  # as in native/jobs.h
LEAST_SUM = math.exp(-600)  # of the lifted scalings: its inverse, times a row's mass, must stay in range


class PaletteBatches:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry, index = geometry, palette_index(geometry.target)
        self._palette, drawn = index.for_native_code(), palette_index(geometry.source).axis
        self._factor = contiguous(gaussian(index.axis, drawn, 1 / geometry.eps))  # (target's level, source's level)

    @staticmethod
    def suit(geometry: Geometry) -> bool:
        return geometry.is_on_lattice and geometry.eps >= UNSPLIT_EPS and geometry.has_native_code

    def received(self, batch: Measure, h: Array, penalty: Penalty) -> Array:
        """As in `Reduction`, for some of the source's colours with equal weights."""
        eps, (scalings, top) = self._geometry.eps, lifted(contiguous(h))
        threads, total = simd.threads_for(BATCH * len(h) / 2), None

        cells = np.rint(to_numpy(batch.points) * (self._factor.shape[1] - 1)).astype(np.int64)
        colors = *self._palette, self._factor, scalings, None
        run = partial(simd.extension.batch, threads, self._factor.shape, colors)
        for rows in chunks(len(batch), BATCH):
            count, drawn, weights = rows.stop - rows.start, np.zeros((BATCH, 3), np.int64), np.zeros(BATCH)
            drawn[:count], weights[:count] = cells[rows], 1
            run(drawn, weights, parts := np.empty((threads, BATCH)), None)
            sums = parts.sum(0)[:count]
            if not sums.min() >= LEAST_SUM:
                return self._pair_by_pair.reduce(batch, h, penalty).received
            log_ratio = penalty.log_ratio(np.log(sums) + (top - LIFT), eps)
            weights[:count] = row_masses(-math.log(len(batch)), log_ratio) / sums
            run(drawn, weights, None, received := np.empty(len(h)))
            total = received if total is None else total + received
        return like(total, h)

    @cached_property
    def _pair_by_pair(self) -> NativeReducer:
        return NativeReducer(self._geometry.target, self._geometry.eps, self._geometry.cost, "float64")
