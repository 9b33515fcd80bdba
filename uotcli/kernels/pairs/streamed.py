"""Kernels that hold no n×m matrix and get both reductions from one pass."""

import math
from abc import abstractmethod
from functools import cached_property

from uotcli.backend.arrays import Array, namespace
from uotcli.backend.devices import Device
from uotcli.kernels.base import Kernel, Sweep
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.reducer import Reducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

TRUSTED_MARGIN = {"float32": 1e4, "float64": 1e10}  # a column must exceed what may be lost by this factor
SMALLEST_COLUMN = {"float32": 1e-15, "float64": 1e-150}
LARGEST_LOG_RATIO = 50


def fastest_reducer(device: Device) -> type[Reducer]:
    return NativeReducer if device.has_native_code else TileReducer


def reducer_for(geometry: Geometry, dtype: str, kind: type[Reducer] | None = None) -> Reducer:
    kind = kind or fastest_reducer(geometry.device)
    return kind(geometry.target, geometry.eps, geometry.cost, dtype)


class OnePassKernel(Kernel):
    """Adds each row into the columns as soon as its sum, and so its mass, is known."""

    def __init__(self, geometry: Geometry, dtype: str, kind: type[Reducer], reducer_dtype: str) -> None:
        super().__init__(geometry)
        self.dtype, self._kind, self._reducer_dtype = dtype, kind, reducer_dtype

    @abstractmethod
    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Array, Array, float]:
        """Row log sums; what columns receive per unit of source mass; the share of a row that a lost term can have."""

    @cached_property
    def forward(self) -> Reducer:
        return reducer_for(self.geometry, self._reducer_dtype, self._kind)

    @cached_property
    def backward(self) -> Reducer:
        return reducer_for(self.geometry.transposed(), self._reducer_dtype, self._kind)

    def rows(self, h: Array) -> Array:
        return self.forward.reduce(self.geometry.source, h).rows

    def columns(self, k: Array) -> Array:
        return self.backward.reduce(self.geometry.target, k).rows

    def average(self, h: Array, values: Array) -> Array:
        return self.forward.reduce(self.geometry.source, h, values=values).averages

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        xp, source, target = namespace(h), self.geometry.source, self.geometry.target
        rows, received, dropped = self.one_pass(h, penalty)
        log_ratio = penalty.log_ratio(rows, self.geometry.eps)
        columns = xp.log(received) + math.log(source.mass)
        # A column that gets next to nothing from every row needs a reduction of its own.
        least = xp.clip(received.sum() * (dropped * TRUSTED_MARGIN[self.dtype]), SMALLEST_COLUMN[self.dtype], None)
        starved = (received < least) | (log_ratio.max() > LARGEST_LOG_RATIO)
        if starved.any():
            k = source.log_weights + log_ratio - rows
            columns[starved] = h[starved] + self.backward.reduce(target[starved], k).rows
        return Sweep(rows, log_ratio, columns)


class StreamedKernel(OnePassKernel):
    def __init__(self, geometry: Geometry, dtype: str, kind: type[Reducer]) -> None:
        super().__init__(geometry, dtype, kind, dtype)
        self.name = kind.name
        self.error = self.forward.error(geometry.source)

    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Array, Array, float]:
        rows, received, _ = self.forward.reduce(self.geometry.source, h, penalty)
        return rows, received, self.forward.dropped
