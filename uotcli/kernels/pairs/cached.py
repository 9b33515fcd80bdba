"""The kernel kept as a matrix with the potentials absorbed, and rebuilt when they drift."""

import math

import numpy as np

from uotcli.backend.arrays import Array, cast, dtype_name, empty, flushed_exp, like, namespace, to_numpy, zeros
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.reducer import Reduction
from uotcli.kernels.pairs.streamed import OnePassKernel, Tally, fastest_reducer, tile_reducer
from uotcli.kernels.pairs.tiles import row_masses, tiles_of
from uotcli.native import simd
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

MEMORY_BUDGET = 512 << 20  # bytes
# Entries below e^LOWEST of their row's largest are dropped. Scalings of up to e^DRIFT leave them negligible.
LOWEST = {"float32": -65.0, "float64": -290.0}
DRIFT = {"float32": 35.0, "float64": 240.0}


def fits(geometry: Geometry, dtype: str) -> bool:
    return len(geometry.source) * _padded(len(geometry.target)) * np.dtype(dtype).itemsize <= MEMORY_BUDGET


class CachedKernel(OnePassKernel):
    name = "cached"

    def __init__(self, geometry: Geometry, dtype: str, tally: Tally) -> None:
        source, target = geometry.source, geometry.target
        wide = dtype_name(source.points)
        super().__init__(geometry, dtype, fastest_reducer(geometry), wide, tally)
        self._builder = tile_reducer(geometry, wide)
        self.error = 16 * geometry.device.product_roundoff(dtype) + self._builder.error(source)
        self._matrix = zeros(cast(source.weights[:0], dtype), len(source), _padded(len(target)))
        self._tops = empty(source.points, len(source))
        self._absorbed: Array | None = None

    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Reduction, float]:
        drift = math.inf
        if self._absorbed is not None:
            change = h - self._absorbed
            low = change.min()
            drift = float(change.max() - low)
        if self._absorbed is None or not drift <= DRIFT[self.dtype]:
            self._absorbed, low, drift = self._absorb(h), zeros(h), 0.0
        scaling = zeros(self._matrix, self._matrix.shape[1])
        scaling[: len(h)] = namespace(h).exp(h - self._absorbed - low)
        multiply = self._multiply_natively if self.geometry.has_native_code else self._multiply
        rows, received = multiply(scaling, self._tops + low, penalty)
        return Reduction(rows, received[: len(h)]), math.exp(LOWEST[self.dtype] + drift)

    def _absorb(self, h: Array) -> Array:

        def keep(rows: slice, logits: Array, top: Array) -> None:
            self._matrix[rows, : len(h)], self._tops[rows] = flushed_exp(logits, 0.0, LOWEST[self.dtype]), top

        list(self._builder.over_tiles(self.geometry.source.points, h, keep))
        return h

    def _multiply(self, scaling: Array, offsets: Array, penalty: Penalty) -> tuple[Array, Array]:
        xp, source = namespace(offsets), self.geometry.source
        log_sums, received = xp.empty_like(offsets), zeros(offsets, len(scaling))
        for rows in tiles_of(len(source), scaling):
            sums = like(self._matrix[rows] @ scaling, offsets)
            log_sums[rows] = offsets[rows] + xp.log(sums)
            log_ratio = penalty.log_ratio(log_sums[rows], self.geometry.eps)
            weights = row_masses(source.log_probabilities[rows], log_ratio) / sums
            largest = xp.clip(weights.max(), xp.finfo(weights.dtype).smallest_normal, None)
            received += like(like(weights / largest, scaling) @ self._matrix[rows], offsets) * largest
        return log_sums, received * scaling

    def _multiply_natively(self, scaling: Array, offsets: Array, penalty: Penalty) -> tuple[Array, Array]:
        matrix, threads = to_numpy(self._matrix), simd.threads_for(self.geometry.pairs)
        log_sums, received = np.empty(len(matrix)), np.zeros((threads, len(scaling)))
        inputs = matrix, to_numpy(scaling), to_numpy(offsets)
        response = arguments.response(self.geometry.source, penalty, self.geometry.eps)
        outputs = log_sums, received, np.empty_like(received, dtype=matrix.dtype)
        precise = self.dtype == "float64"
        simd.extension.cached(threads, precise, matrix.shape, inputs, response, outputs)
        return like(log_sums, offsets), like(received.sum(0), offsets)


def _padded(width: int) -> int:
    return width + -width % simd.BLOCK
