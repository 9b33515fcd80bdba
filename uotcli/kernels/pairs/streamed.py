"""Kernels that hold no n×m matrix and get both reductions from one pass."""

import math
from abc import abstractmethod
from functools import cached_property

import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.base import Kernel, Sweep
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.reducer import Reducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

TRUSTED_MARGIN = {torch.float32: 1e4, torch.float64: 1e10}  # a column must exceed what may be lost by this factor
SMALLEST_COLUMN = {torch.float32: 1e-15, torch.float64: 1e-150}
LARGEST_LOG_RATIO = 50


def fastest_reducer(device: torch.device) -> type[Reducer]:
    return NativeReducer if simd.runs_on(device) else TileReducer


def reducer_for(geometry: Geometry, dtype: torch.dtype, kind: type[Reducer] | None = None) -> Reducer:
    kind = kind or fastest_reducer(geometry.device)
    return kind(geometry.target, geometry.eps, geometry.euclidean, dtype)


class OnePassKernel(Kernel):
    """Adds each row into the columns as soon as its sum, and so its mass, is known."""

    def __init__(self, geometry: Geometry, dtype: torch.dtype, kind: type[Reducer], reducer_dtype: torch.dtype) -> None:
        super().__init__(geometry)
        self.dtype, self._kind, self._reducer_dtype = dtype, kind, reducer_dtype

    @abstractmethod
    def one_pass(self, h: Tensor, penalty: Penalty) -> tuple[Tensor, Tensor, float]:
        """Row log sums; what columns receive per unit of source mass; the share of a row that a lost term can have."""

    @cached_property
    def forward(self) -> Reducer:
        return reducer_for(self.geometry, self._reducer_dtype, self._kind)

    @cached_property
    def backward(self) -> Reducer:
        return reducer_for(self.geometry.transposed(), self._reducer_dtype, self._kind)

    def rows(self, h: Tensor) -> Tensor:
        return self.forward.reduce(self.geometry.source, h).rows

    def columns(self, k: Tensor) -> Tensor:
        return self.backward.reduce(self.geometry.target, k).rows

    def average(self, h: Tensor, values: Tensor) -> Tensor:
        return self.forward.reduce(self.geometry.source, h, values=values).averages

    def sweep(self, h: Tensor, penalty: Penalty) -> Sweep:
        source, target = self.geometry.source, self.geometry.target
        rows, received, dropped = self.one_pass(h, penalty)
        log_ratio = penalty.log_ratio(rows, self.geometry.eps)
        columns = received.log().add_(math.log(source.mass))
        # A column that gets next to nothing from every row needs a reduction of its own.
        least = (received.sum() * (dropped * TRUSTED_MARGIN[self.dtype])).clamp_(min=SMALLEST_COLUMN[self.dtype])
        starved = (received < least) | (log_ratio.max() > LARGEST_LOG_RATIO)
        if starved.any():
            k = source.log_weights + log_ratio - rows
            columns[starved] = h[starved] + self.backward.reduce(target[starved], k).rows
        return Sweep(rows, log_ratio, columns)


class StreamedKernel(OnePassKernel):
    def __init__(self, geometry: Geometry, dtype: torch.dtype, kind: type[Reducer]) -> None:
        super().__init__(geometry, dtype, kind, dtype)
        self.name = kind.name
        self.error = self.forward.error(geometry.source)

    def one_pass(self, h: Tensor, penalty: Penalty) -> tuple[Tensor, Tensor, float]:
        rows, received, _ = self.forward.reduce(self.geometry.source, h, penalty)
        return rows, received, self.forward.dropped
