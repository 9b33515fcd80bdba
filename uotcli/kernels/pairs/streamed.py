"""Kernels that hold no n×m matrix and get both reductions from one pass."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from uotcli.backend.arrays import Array, namespace
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.kernels.pairs.matrix import MatrixReducer
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.reducer import Reducer, Reduction
from uotcli.kernels.pairs.sketch import sketch_of
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

TRUSTED_MARGIN = {"float32": 1e4, "float64": 1e10}  # a column must exceed what may be lost by this factor
SMALLEST_COLUMN = {"float32": 1e-15, "float64": 1e-150}  # smaller ones have lost digits to underflow
LARGEST_LOG_RATIO = 50  # beyond it, a row's mass was capped to stay finite


def fastest_reducer(geometry: Geometry) -> type[Reducer]:
    return NativeReducer if geometry.has_native_code else TileReducer


def reducer_for(geometry: Geometry, dtype: str, kind: type[Reducer] | None = None) -> Reducer:
    kind = (kind or fastest_reducer(geometry)) if geometry.cost.power else MatrixReducer
    return kind(geometry.target, geometry.eps, geometry.cost, dtype)


def tile_reducer(geometry: Geometry, dtype: str) -> TileReducer:
    reducer = reducer_for(geometry, dtype, TileReducer)
    assert isinstance(reducer, TileReducer)
    return reducer


@dataclass
class Tally:
    """The pairs that a solve's kernels were asked to sum, whether or not they could skip some."""

    pairs: float = 0


class OnePassKernel(Kernel):
    """Adds each row into the columns as soon as its sum, and so its mass, is known."""

    def __init__(self, geometry: Geometry, dtype: str, kind: type[Reducer], reducer_dtype: str, tally: Tally) -> None:
        super().__init__(geometry)
        self.dtype, self._kind, self._reducer_dtype, self._tally = dtype, kind, reducer_dtype, tally

    @abstractmethod
    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Reduction, float]:
        """With the share of a row that a lost term can have."""

    @cached_property
    def forward(self) -> Reducer:
        return reducer_for(self.geometry, self._reducer_dtype, self._kind)

    @cached_property
    def backward(self) -> Reducer:
        return reducer_for(self.geometry.transposed(), self._reducer_dtype, self._kind)

    def rows(self, h: Array) -> Array:
        self._tally.pairs += self.geometry.pairs
        return self.forward.reduce(self.geometry.source, h).rows

    def columns(self, k: Array) -> Array:
        self._tally.pairs += self.geometry.pairs
        return self.backward.reduce(self.geometry.target, k).rows

    def average(self, h: Array, values: Array) -> Array:
        self._tally.pairs += self.geometry.pairs
        return self.forward.reduce(self.geometry.source, h, values=values).averages

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        return self._completed(h, penalty, *self.one_pass(h, penalty))

    def _completed(self, h: Array, penalty: Penalty, reduction: Reduction, dropped: float) -> Sweep:
        xp, source, target = namespace(h), self.geometry.source, self.geometry.target
        rows, received = reduction.rows, reduction.received
        log_ratio = penalty.log_ratio(rows, self.geometry.eps)
        columns = xp.log(received) + math.log(source.mass)
        # A column that gets next to nothing from every row needs a reduction of its own.
        least = xp.clip(received.sum() * (dropped * TRUSTED_MARGIN[self.dtype]), SMALLEST_COLUMN[self.dtype], None)
        starved = (received < least) | (log_ratio.max() > LARGEST_LOG_RATIO)
        if count := int(starved.sum()):
            k = source.log_weights + log_ratio - rows
            columns[starved] = h[starved] + self.backward.reduce(target[starved], k).rows
        self._tally.pairs += len(source) * (len(target) + count)
        return Sweep(rows, log_ratio, columns, reduction.entropies, reduction.averages)


class StreamedKernel(OnePassKernel):
    can_sketch = has_byproducts = True

    def __init__(self, geometry: Geometry, dtype: str, kind: type[Reducer], tally: Tally) -> None:
        super().__init__(geometry, dtype, kind, dtype, tally)
        self.name = self.forward.name
        self.error = self.forward.error(geometry.source)

    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Reduction, float]:
        return self._pass(h, penalty), self.forward.dropped

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        reduction = self._pass(h, penalty, draws, seed)
        assert reduction.sample is not None
        sweep = self._completed(h, penalty, reduction, self.forward.dropped)
        return sweep, partial(sketch_of, self.geometry, reduction.sample, h, sweep)

    def _pass(self, h: Array, penalty: Penalty, draws: int = 0, seed: int = 0) -> Reduction:
        reduction = self.forward.reduce(self.geometry.source, h, penalty, self.carried, draws, seed)
        self.error = self.forward.error(self.geometry.source)
        return reduction
