"""The kernel recomputed by the fused C routine, which skips blocks that provably carry nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import Array, contiguous, like, squared_norms, to_numpy
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.reducer import Entries, PackedSample, Reducer, Reduction
from uotcli.native import simd
from uotcli.native.simd import BLOCK, FEW_AXES, GROUP, MOST_DRAWN, SPARE_ROOM, STRIDE, TILE
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.threads import AT_ONCE, chunks

LOG2E = math.log2(math.e)
SKIPPED_SHARE = {"float32": 1e-8, "float64": 1e-15}  # of a row's sum, all skipped terms together
SHORTEST_PANEL, PANEL_BYTES = 8, 128 << 20  # rows; and the terms of all threads, unless those rows need more
CACHE_BYTES = 16 << 20  # of a cloud that stays in the cache from panel to panel
CALL_WORK = 10**10  # multiply-adds a thread does before Python can see an interrupt
HISTORY_FROM_DIM, HISTORY_BYTES = 4, 1 << 30  # in fewer dimensions the blocks' boxes tell as much
NO_ENTRIES, NO_DRAWS = (0, None, None, None), ((None,) * 4, None, 0)


class Logits(NamedTuple):
    stored: np.ndarray  # in the columns' order, to base two
    peaks: np.ndarray  # of each block


class History(NamedTuple):
    """The last pass with a penalty: see native/kernels/history.h."""

    source: Measure
    bounds: np.ndarray  # (groups, blocks)
    logits: np.ndarray
    log_sums: np.ndarray


class NativeReducer(Reducer):
    name = "native"

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        super().__init__(cloud, eps, cost, dtype)
        self.dropped = SKIPPED_SHARE[dtype] / len(cloud)
        self.visited = 0  # pairs of the last pass that were not skipped
        self._scale = 1 / cost.width(eps / LOG2E)
        self._order, self._places, unscaled, boxes = cloud.derived("blocks", lambda: _in_blocks(cloud))
        self._y = unscaled * self._scale
        self._cloud = (
            contiguous(cloud.mean),
            self._y,
            self._y.astype(dtype, copy=False),
            boxes * self._scale,
            self._order,
        )
        self._workspace = np.empty(0, np.uint8)
        self._history: History | None = None
        self._span: tuple[Measure, float] | None = None

    def reduce(
        self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array = None, draws: int = 0, seed: int = 0
    ) -> Reduction:
        n, width, logits = len(x), len(self._order), self._logits(h)
        threads = simd.threads_for(n * width * (x.dim + 10) / 12)
        spans = np.empty(n) if x.dim <= FEW_AXES and self.cost.is_squared else None
        blocks, unit = (None, 1.0) if values is None else self._values(to_numpy(values))
        log_sums, entropies, received = np.empty(n), np.empty(n), np.zeros((threads, width))
        weighted, visited = np.empty((n, 0 if blocks is None else blocks.shape[1])), np.zeros(threads, np.int64)
        sample = None
        if draws:
            rooms = x.derived(("rooms", draws), lambda: _rooms(x, draws))
            sample = PackedSample(*map(np.empty, (n, n, rooms[-1], rooms[-1]), ("int64", "int32", "int32", "float32")))
        bounds, known = self._recall(x, logits.stored, threads) if penalty else (None, (None,) * 3)
        order, response = arguments.spatial_order(x), arguments.response(x, penalty, self.eps)
        step = GROUP * threads * max(1, CALL_WORK // (GROUP * width * (x.dim + 12 + weighted.shape[1])))
        for part in chunks(n, step):
            history = None if bounds is None else bounds[part.start // GROUP :], *known
            drawn = (
                ((sample.starts[part], sample.counts[part], *sample[2:]), rooms[part.start :], seed)
                if sample
                else NO_DRAWS
            )
            outputs = log_sums, entropies, spans, received, weighted, visited
            self._run(
                x, order[part], logits, threads, self.dropped, blocks, response, history, NO_ENTRIES, drawn, outputs
            )
        self.visited = int(visited.sum())
        self._span = None if spans is None else (x, float(to_numpy(x.probabilities) @ spans) * self.eps / LOG2E)
        if bounds is not None:
            self._history = History(x, bounds, logits.stored, log_sums)
        return Reduction(
            like(log_sums, h),
            like((received.sum(0) if threads > 1 else received[0]).take(self._places), h),
            like(entropies, h),
            None if values is None else like(weighted[:, :-1] * unit / weighted[:, -1:], h),
            sample,
        )

    def largest(self, x: Measure, h: Array, rows: Array, count: int, least: float) -> Iterator[Entries]:
        order, logits, width = arguments.spatial_order(x), self._logits(h), len(self._order)
        threads, response = simd.threads_for(len(x) * width), arguments.response(x, None, self.eps)
        step = GROUP * threads * max(1, min(CALL_WORK // (width * (x.dim + 12)), AT_ONCE // (threads * count)) // GROUP)
        outputs, self.visited = (contiguous(rows), None, None, None, None, np.zeros(threads, np.int64)), 0
        for part in (order[part] for part in chunks(len(x), step)):
            counts, columns = np.empty(len(part), np.int32), np.empty((len(part), count), np.int32)
            entries = count, counts, columns, (shares := np.empty(columns.shape))
            self._run(x, part, logits, threads, least, None, response, (None,) * 4, entries, NO_DRAWS, outputs)
            self.visited = int(outputs[-1].sum())
            if counts.min() == count:
                yield Entries(part, counts, columns.ravel(), shares.ravel())
            else:
                used = np.arange(count) < counts[:, None]
                yield Entries(part, counts, columns[used], shares[used])

    def _run(
        self,
        x: Measure,
        rows: np.ndarray,
        logits: Logits,
        threads: int,
        least_share: float,
        values: np.ndarray | None,
        response: tuple,
        history: tuple,
        entries: tuple,
        draws: tuple,
        outputs: tuple,
    ) -> None:
        """The arguments are those of FusedJob in native/jobs.h."""
        blocks, term_size = len(self._y), np.dtype(self.dtype).itemsize
        # In many dimensions, enough rows must share each reading of the cloud for it not to set the pace.
        panel = 12 if x.dim < 16 else 24 if x.dim < 256 and self._y.size * term_size < CACHE_BYTES else 64
        panel = max(SHORTEST_PANEL, min(panel, PANEL_BYTES // (threads * blocks * BLOCK * term_size)))
        size = threads * simd.extension.workspace_size(x.dim, blocks, panel, term_size, entries is not NO_ENTRIES)
        if len(self._workspace) < size:
            self._workspace = np.empty(size, np.uint8)
        is_scattered = x.dim <= FEW_AXES and len(x) * GROUP < blocks * BLOCK  # so that a group would reach most columns
        simd.extension.fused(
            threads,
            self.dtype == "float64",
            not self.cost.is_squared,
            TILE if is_scattered else min(GROUP, -(-len(x) // threads)),
            panel,
            (x.dim, len(self.cloud), blocks, len(rows), 0 if values is None else values.shape[1]),
            self._scale,
            -math.log2(least_share),
            (*self._cloud, values),
            (contiguous(x.points), rows, *logits),
            response,
            history,
            entries,
            draws,
            (*outputs, self._workspace),
        )

    def _logits(self, h: Array) -> Logits:
        logits = to_numpy(h).take(self._order)
        logits *= LOG2E
        logits[len(h) :] = -np.inf
        peaks = np.maximum.reduceat(logits, np.arange(0, len(logits), BLOCK))
        return Logits(logits, np.append(peaks, np.full(-len(peaks) % BLOCK, -np.inf)))

    def _values(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In blocks and within float32's range, and their units. A last column of ones gives sums to divide by."""
        unit = np.maximum(np.abs(values).max(0), np.finfo(float).tiny)
        table = np.column_stack([values / unit, np.ones(len(values))]).astype(self.dtype)
        return _blocks_of(table, self._order), unit

    def _recall(self, x: Measure, logits: np.ndarray, threads: int) -> tuple[np.ndarray | None, tuple]:
        """The bounds to use and update, and what has changed since they were found."""
        shape, (last, self._history) = (-(-len(x) // GROUP), len(self._y)), (self._history, None)
        if x.dim < HISTORY_FROM_DIM or len(x) < GROUP * threads or 4 * math.prod(shape) > HISTORY_BYTES:
            return None, (None,) * 3
        if last is None or last.source is not x:
            return np.empty(shape, np.float32), (None,) * 3
        drift, starts = logits[: len(self.cloud)] - last.logits[: len(self.cloud)], np.arange(0, len(logits), BLOCK)
        return last.bounds, (last.log_sums, np.minimum.reduceat(drift, starts), np.maximum.reduceat(drift, starts))

    def _sizes(self, x: Measure, reach: float) -> tuple[float, float]:
        """Logits are measured from a group's centre. A pass in few dimensions also finds how near its columns lay."""
        offset, squared_offset = x.derived("offsets in groups", lambda: _offsets_in_groups(x))
        span = self._span[1] if self._span and self._span[0] is x else math.inf
        return min(2 * offset * self.cloud.radius, span), reach**2 + squared_offset


def _rooms(x: Measure, draws: int) -> np.ndarray:
    """Where each row's draws begin. A heavy row gets more: its few would otherwise swamp the columns that they hit."""
    heaviness = to_numpy(x.probabilities).take(arguments.spatial_order(x)) * len(x)
    rooms = (heaviness.clip(1) * draws + SPARE_ROOM).clip(max=MOST_DRAWN).astype(np.int64)
    return np.concatenate([[0], (rooms + -rooms % STRIDE).cumsum()])


def _in_blocks(cloud: Measure) -> tuple[np.ndarray, ...]:
    """The row of each stored column, each row's place, the points about their mean in blocks, and the blocks' boxes."""
    order, places = arguments.spatial_order(cloud), arguments.spatial_places(cloud)
    order = np.append(order, np.full(-len(order) % BLOCK, order[-1]))
    blocks = _blocks_of(to_numpy(cloud.points) - to_numpy(cloud.mean), order)
    low, high = blocks.min(2).T, blocks.max(2).T
    boxes = np.zeros((2, cloud.dim, len(blocks) + -len(blocks) % BLOCK))
    boxes[:, :, : len(blocks)] = (high + low) / 2, (high - low) / 2
    return order, places, blocks, boxes


def _blocks_of(table: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(table.take(order, axis=0).reshape(-1, BLOCK, table.shape[1]).transpose(0, 2, 1))


def _offsets_in_groups(x: Measure) -> tuple[float, float]:
    order = arguments.spatial_order(x)
    points, starts = to_numpy(x.points).take(order, axis=0), np.arange(0, len(x), GROUP)
    centres = (np.minimum.reduceat(points, starts) + np.maximum.reduceat(points, starts)) / 2
    points -= centres.repeat(GROUP, axis=0)[: len(x)]
    squares, probabilities = squared_norms(points), to_numpy(x.probabilities).take(order)
    return float((np.sqrt(squares) * probabilities).sum()), float((squares * probabilities).sum())
