"""The kernel recomputed tile by tile with array operations, on any back end and device."""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from uotcli.backend.arrays import Array, cast, distances, empty, exp_above, full, like, namespace, squared_norms, zeros
from uotcli.backend.devices import Device
from uotcli.backend.threads import chunks
from uotcli.kernels.pairs.reducer import Reducer, Reduction
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty

T = TypeVar("T")

CPU_TILE, GPU_TILE = 1 << 20, 1 << 25  # entries: what a CPU keeps in cache, and what keeps a GPU busy
LOWEST_LOGIT = {"float32": -66.0, "float64": -300.0}


class TileReducer(Reducer):
    name = "tiles"

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        super().__init__(cloud, eps, cost, dtype)
        self.dropped = math.exp(LOWEST_LOGIT[dtype])
        y = (cloud.points - cloud.mean) / cost.width(eps)
        self._y, self._y_squared = cast(y, dtype), squared_norms(y)

    def over_tiles(self, points: Array, h: Array, use: Callable[[slice, Array, Array], T]) -> Iterator[T]:
        """Yield `use(rows, terms, top)` in order, where terms = exp(h − C/ε − top) has a largest of 1 in each row."""
        xp, squared, device = namespace(h), self.cost.is_squared, Device.of(h)
        x = (points - self.cloud.mean) / self.cost.width(self.eps)
        bias = h - self._y_squared if squared else h
        shift = bias.max()
        bias = cast(xp.clip(bias - shift, -1e30, None), self.dtype)
        rest = shift - squared_norms(x) if squared else shift + zeros(h, len(x))
        y = self._y
        if squared:  # one more coordinate adds the bias within the product
            x, y = xp.concat([2 * x, full(x, (len(x), 1), 1)], axis=1), xp.concat([y, bias[:, None]], axis=1)
        x = cast(x, self.dtype)

        def tile(rows: slice) -> T:
            logits = x[rows] @ y.T if squared else bias - distances(x[rows], y)
            top = xp.max(logits, axis=1)
            logits -= top[:, None]
            return use(rows, exp_above(logits, LOWEST_LOGIT[self.dtype]), rest[rows] + top)

        tiles = chunks(len(x), max(1, (CPU_TILE if device.is_cpu else GPU_TILE) // len(h)))
        return device.map(tile, tiles)

    def reduce(self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array | None = None) -> Reduction:
        xp, log_sums, received = namespace(h), empty(h, len(x)), zeros(h, len(h))
        averages = empty(h, len(x), 0 if values is None else values.shape[1])
        log_probabilities = x.log_probabilities

        def reduce_tile(rows: slice, terms: Array, top: Array) -> Array | float:
            sums = like(terms.sum(1), h)
            log_sums[rows] = top + xp.log(sums)
            if values is not None:
                wide = like(terms, h)
                averages[rows] = wide @ values / wide.sum(1)[:, None]
            if penalty is None:
                return 0.0
            sent = row_masses(log_probabilities[rows], penalty.log_ratio(log_sums[rows], self.eps))
            return like(sent / sums, terms) @ terms

        for part in self.over_tiles(x.points, h, reduce_tile):
            received += part
        return Reduction(log_sums, received, averages)

    def _roundoff(self) -> float:
        return Device.of(self._y).product_roundoff(self.dtype)


def row_masses(log_probabilities: Array, log_ratio: Array) -> Array:
    """Capped to keep float32 finite; `OnePassKernel` redoes the columns in that case."""
    xp = namespace(log_ratio)
    return xp.exp(log_probabilities + xp.clip(log_ratio, None, 60))
