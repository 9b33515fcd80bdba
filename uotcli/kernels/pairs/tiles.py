"""The kernel recomputed tile by tile with array operations, on any back end and device."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from uotcli.backend.arrays import (
    Array,
    arange,
    cast,
    distances,
    dtype_name,
    empty,
    full,
    largest_in_rows,
    like,
    namespace,
    row_dots,
    squared_norms,
    to_numpy,
    zeros,
)
from uotcli.backend.devices import Device
from uotcli.kernels.pairs.reducer import Entries, Reducer, Reduction, Sample
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.threads import chunks

T = TypeVar("T")

CPU_TILE, GPU_TILE = 1 << 20, 1 << 25  # entries: what a CPU keeps in cache, and what keeps a GPU busy
LOWEST_LOGIT = {"float32": -66.0, "float64": -300.0}  # keeps clear of denormals, which are slow
ROOT_STEPS = 2.0**24  # as fine as float32's digits


class TileReducer(Reducer):
    name = "tiles"

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        super().__init__(cloud, eps, cost, dtype)
        self.dropped = math.exp(LOWEST_LOGIT[dtype])

    @cached_property
    def _scaled(self) -> tuple[Array, Array]:
        y = (self.cloud.points - self.cloud.mean) / self.cost.width(self.eps)
        return cast(y, self.dtype), squared_norms(y)

    def over_tiles(self, points: Array, h: Array, use: Callable[[slice, Array, Array], T]) -> Iterator[T]:
        """Yield `use(rows, logits, top)` in order, where logits = h − C/ε − top have a largest of 0 in each row."""
        xp, squared, device = namespace(h), self.cost.is_squared, Device.of(h)
        x = (points - self.cloud.mean) / self.cost.width(self.eps)
        y, y_squared = self._scaled
        bias = h - y_squared if squared else h
        shift = bias.max()
        bias = cast(xp.clip(bias - shift, -1e30, None), self.dtype)
        rest = shift - squared_norms(x) if squared else shift + zeros(h, len(x))
        if squared:  # one more coordinate adds the bias within the product
            x, y = xp.concat([2 * x, full(x, (len(x), 1), 1)], axis=1), xp.concat([y, bias[:, None]], axis=1)
        x = cast(x, self.dtype)

        def tile(rows: slice) -> T:
            logits = x[rows] @ y.T if squared else bias - distances(x[rows], y)
            top = xp.max(logits, axis=1)
            logits -= top[:, None]
            return use(rows, xp.clip(logits, LOWEST_LOGIT[self.dtype], None, out=logits), rest[rows] + top)

        return device.map(tile, tiles_of(len(x), h))

    def over_rows(self, points: Array, h: Array, use: Callable[[slice, Array], T]) -> Iterator[T]:
        """Yield `use(rows, plan)` for a few rows of the plan at a time, each divided by its sum."""

        def normalised(rows: slice, logits: Array, top: Array) -> T:
            terms = namespace(logits).exp(logits, out=logits)
            terms /= terms.sum(1)[:, None]
            return use(rows, terms)

        return self.over_tiles(points, h, normalised)

    def reduce(
        self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array = None, draws: int = 0, seed: int = 0
    ) -> Reduction:
        xp, log_sums, entropies, received = namespace(h), empty(h, len(x)), empty(h, len(x)), zeros(h, len(h))
        averages = None if values is None else empty(h, len(x), values.shape[1])
        log_probabilities, sample = x.log_probabilities, empty_sample(h, len(x), draws) if draws else None
        starts = like(np.random.default_rng(seed).random((len(x), 2)) if draws else np.empty(0), h)

        def reduce_tile(rows: slice, logits: Array, top: Array) -> Array | float:
            terms = xp.exp(logits)
            sums = like(terms.sum(1), h)
            log_sums[rows] = top + xp.log(sums)
            entropies[rows] = xp.log(sums) - like(row_dots(terms, logits), h) / sums
            if averages is not None:
                wide = like(terms, h)
                averages[rows] = wide @ values / wide.sum(1)[:, None]
            if sample:
                sample.columns[rows], sample.shares[rows] = _drawn(terms, starts[rows], draws)
            if penalty is None:
                return 0.0
            sent = row_masses(log_probabilities[rows], penalty.log_ratio(log_sums[rows], self.eps))
            return like(sent / sums, terms) @ terms

        for part in self.over_tiles(x.points, h, reduce_tile):
            received += part
        return Reduction(log_sums, received, entropies, averages, sample)

    def largest(self, x: Measure, h: Array, rows: Array, count: int, least: float) -> Iterator[Entries]:
        def entries_of(tile: slice, plan: Array) -> Entries:
            columns, shares = map(to_numpy, largest_in_rows(plan, count))
            kept = shares >= least
            return Entries(np.arange(tile.start, tile.stop), kept.sum(1), columns[kept], shares[kept])

        return self.over_rows(x.points, h, entries_of)

    def _roundoff(self) -> float:
        return Device.of(self.cloud.weights).product_roundoff(self.dtype)


def tiles_of(rows: int, row: Array) -> list[slice]:
    return chunks(rows, max(1, (CPU_TILE if Device.of(row).is_cpu else GPU_TILE) // len(row)))


def empty_sample(model: Array, rows: int, room: int) -> Sample:
    xp = namespace(model)
    return Sample(*(xp.zeros((rows, room), dtype=dtype, device=model.device) for dtype in (xp.int32, xp.float32)))


def _drawn(terms: Array, starts: Array, draws: int) -> tuple[Array, Array]:
    """Stratified sampling. The running sum is of whole numbers, which every device adds up in a repeatable way."""
    xp, (height, width) = namespace(terms), terms.shape
    roots = xp.sqrt(terms)
    roots *= ROOT_STEPS
    steps = cast(roots, "int64").reshape(-1)
    ends = xp.cumulative_sum(steps)
    last, rows = ends[width - 1 :: width], xp.arange(height, device=terms.device)
    totals = last - xp.concat([last[:1] * 0, last[:-1]])
    strata = arange(starts, draws)
    jitter = (starts[:, :1] + strata * starts[:, 1:]) % 1  # alike rows must not draw alike
    marks = cast((strata + jitter) / draws * cast(totals, dtype_name(starts))[:, None], "int64")
    marks = xp.minimum(marks, totals[:, None] - 1) + (last - totals)[:, None]
    places = xp.searchsorted(ends, marks, side="right")
    shares = terms.reshape(-1)[places] / steps[places]
    return cast(places - rows[:, None] * width, "int32"), cast(shares / shares.sum(1)[:, None], "float32")


def row_masses(log_probabilities: Array, log_ratio: Array) -> Array:
    """Capped to keep float32 finite; `OnePassKernel` redoes the columns in that case."""
    xp = namespace(log_ratio)
    return xp.exp(log_probabilities + xp.clip(log_ratio, None, 60))
