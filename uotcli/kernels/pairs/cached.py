"""The kernel kept as a matrix with the potentials absorbed, and rebuilt when they drift."""

import math

import numpy as np
import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.streamed import OnePassKernel, fastest_reducer
from uotcli.kernels.pairs.tiles import GPU_TILE, TileReducer, row_masses
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

MEMORY_BUDGET = 512 << 20  # bytes
SLAB_BYTES = 8 << 20  # read from memory once, then again from cache
# Entries below e^LOWEST of their row's largest are dropped. Scalings of up to e^DRIFT leave them negligible.
LOWEST = {torch.float32: -65.0, torch.float64: -290.0}
DRIFT = {torch.float32: 35.0, torch.float64: 240.0}


def fits(geometry: Geometry, dtype: torch.dtype) -> bool:
    return len(geometry.source) * _padded(len(geometry.target)) * dtype.itemsize <= MEMORY_BUDGET


class CachedKernel(OnePassKernel):
    name = "cached"

    def __init__(self, geometry: Geometry, dtype: torch.dtype) -> None:
        source, target = geometry.source, geometry.target
        wide = source.points.dtype
        super().__init__(geometry, dtype, fastest_reducer(geometry.device), wide)
        self._builder = TileReducer(target, geometry.eps, geometry.euclidean, wide)
        self.error = 16 * torch.finfo(dtype).eps + self._builder.error(source)
        self._matrix = source.points.new_empty(len(source), _padded(len(target)), dtype=dtype)
        self._matrix[:, len(target) :] = 0
        self._tops = source.points.new_empty(len(source))
        self._absorbed: Tensor | None = None

    def one_pass(self, h: Tensor, penalty: Penalty) -> tuple[Tensor, Tensor, float]:
        drift = math.inf
        if self._absorbed is not None:
            low, high = (h - self._absorbed).aminmax()
            drift = float(high - low)
        if self._absorbed is None or not drift <= DRIFT[self.dtype]:
            self._absorbed, low, drift = self._absorb(h), h.new_zeros(()), 0.0
        scaling = self._matrix.new_zeros(self._matrix.shape[1])
        scaling[: len(h)] = (h - self._absorbed - low).exp_()
        multiply = self._multiply_natively if simd.runs_on(h.device) else self._multiply
        rows, received = multiply(scaling, self._tops + low, penalty)
        return rows, received[: len(h)], math.exp(LOWEST[self.dtype] + drift)

    def _absorb(self, h: Tensor) -> Tensor:
        floor = math.exp(LOWEST[self.dtype])
        for rows, terms, top in self._builder.tiles(self.geometry.source.points, h):
            self._matrix[rows, : len(h)] = torch.threshold_(terms, floor, 0.0)
            self._tops[rows] = top
        return h.clone()

    def _multiply(self, scaling: Tensor, offsets: Tensor, penalty: Penalty) -> tuple[Tensor, Tensor]:
        source, on_cpu = self.geometry.source, scaling.device.type == "cpu"
        height = max(1, (SLAB_BYTES // self.dtype.itemsize if on_cpu else 4 * GPU_TILE) // len(scaling))
        log_sums, received = torch.empty_like(offsets), offsets.new_zeros(len(scaling))
        for start in range(0, len(source), height):
            rows = slice(start, start + height)
            sums = (self._matrix[rows] @ scaling).to(offsets.dtype)
            log_sums[rows] = offsets[rows] + sums.log()
            weights = (
                row_masses(source.log_probabilities[rows], penalty.log_ratio(log_sums[rows], self.geometry.eps)) / sums
            )
            largest = weights.max().clamp(min=torch.finfo(weights.dtype).tiny)
            received += ((weights / largest).to(self.dtype) @ self._matrix[rows]).to(offsets.dtype) * largest
        return log_sums, received * scaling

    def _multiply_natively(self, scaling: Tensor, offsets: Tensor, penalty: Penalty) -> tuple[Tensor, Tensor]:
        matrix, threads = self._matrix.numpy(), simd.thread_count(self.geometry.pairs)
        log_sums, received = np.empty(len(matrix)), np.zeros((threads, len(scaling)))
        inputs = matrix, scaling.numpy(), offsets.numpy()
        response = arguments.response(self.geometry.source, penalty, self.geometry.eps)
        outputs = log_sums, received, np.empty_like(received, dtype=matrix.dtype)
        precise = self.dtype == torch.float64
        simd.extension.cached(simd.instruction_set(), threads, precise, matrix.shape, inputs, response, outputs)
        return torch.from_numpy(log_sums), torch.from_numpy(received.sum(0))


def _padded(width: int) -> int:
    return width + -width % simd.BLOCK
