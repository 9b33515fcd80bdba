"""The kernel recomputed by the fused C routine, which skips blocks that provably carry nothing."""

import math

import numpy as np

from uotcli.backend import simd
from uotcli.backend.arrays import Array, contiguous, like, to_numpy
from uotcli.backend.simd import BLOCK, GROUP
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.reducer import Reducer, Reduction
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty

LOG2E = math.log2(math.e)
SKIPPED_SHARE = {"float32": 1e-8, "float64": 1e-15}  # of a row's sum, all skipped terms together
SHORTEST_PANEL, PANEL_BYTES = 8, 128 << 20  # rows; and the terms of all threads, unless those rows need more
CALL_WORK = 10**10  # multiply-adds a thread does before Python can see an interrupt


class Entries:
    """Room for the entries that have at least `least_share` of their row, in one part for each thread."""

    BYTES = 8

    def __init__(self, rows: int, capacity: int, least_share: float, threads: int) -> None:
        part = capacity // threads + BLOCK
        self.least_share, self.spans = least_share, np.empty((rows, 2), np.int64)
        self.memory = np.empty(threads * part, f"V{self.BYTES}")
        self.ends = np.arange(threads, dtype=np.int64) * part
        self.limits = self.ends + part

    @property
    def overflowed(self) -> bool:
        return bool(self.ends.min() < 0)


class NativeReducer(Reducer):
    name = "native"

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        super().__init__(cloud, eps, cost, dtype)
        self.dropped = SKIPPED_SHARE[dtype] / len(cloud)
        self._instruction_set = simd.instruction_set()
        self._scale = 1 / cost.width(eps / LOG2E)
        order = arguments.spatial_order(cloud)
        self._order = np.pad(order, (0, -len(order) % BLOCK), mode="edge")
        self._places = np.empty_like(order)
        self._places[order] = np.arange(len(order))
        self._origin = contiguous(cloud.mean)
        self._y = self._in_blocks((to_numpy(cloud.points) - self._origin) * self._scale)
        self._packed = self._y.astype(dtype, copy=False)
        self._workspace = np.empty(0, np.uint8)

    def reduce(
        self,
        x: Measure,
        h: Array,
        penalty: Penalty | None = None,
        values: Array | None = None,
        entries: Entries | None = None,
    ) -> Reduction:
        n, width, dim = len(x), len(self._order), x.dim
        threads = len(entries.ends) if entries else simd.threads_for(n * width)
        panel = self._panel_rows(threads)
        size = threads * simd.extension.workspace_size(dim, len(self._y), panel, self._packed.itemsize)
        if len(self._workspace) < size:
            self._workspace = np.empty(size, np.uint8)
        logits = to_numpy(h).take(self._order)
        logits *= LOG2E
        logits[len(h) :] = -np.inf
        # A column of ones divides the means by sums of the same precision.
        blocks = None if values is None else self._in_blocks(np.column_stack([to_numpy(values), np.ones(len(h))]))
        log_sums, received = np.empty(n), np.zeros((threads, width))
        weighted = np.zeros((n, 0 if blocks is None else blocks.shape[1]))
        points, response = contiguous(x.points), arguments.response(x, penalty, self.eps)
        least_share = entries.least_share if entries else self.dropped
        notes = (entries.memory, entries.spans, entries.ends, entries.limits) if entries else (None,) * 4
        order = arguments.spatial_order(x)
        step = GROUP * threads * max(1, CALL_WORK // (GROUP * width * (dim + 12 + 4 * weighted.shape[1])))
        for rows in (order[start : start + step] for start in range(0, n, step)):
            simd.extension.fused(
                self._instruction_set,
                threads,
                self.dtype == "float64",
                not self.cost.is_squared,
                min(GROUP, -(-n // threads)),
                panel,
                (dim, len(self._y), len(rows), weighted.shape[1]),
                self._scale,
                -math.log2(least_share),
                (self._origin, points, rows, self._y, self._packed, logits, blocks),
                response,
                (least_share, self._order, *notes),
                (log_sums, received, weighted, self._workspace),
            )
        columns = (received.sum(0) if threads > 1 else received[0]).take(self._places)
        return Reduction(*(like(part, h) for part in (log_sums, columns, weighted[:, :-1] / weighted[:, -1:])))

    def _panel_rows(self, threads: int) -> int:
        """In many dimensions, enough rows must share each reading of the cloud for it not to set the pace."""
        fitting = PANEL_BYTES // (threads * len(self._order) * self._packed.itemsize)
        return max(SHORTEST_PANEL, min(12 if self.cloud.dim < 16 else 24 if self.cloud.dim < 256 else 48, fitting))

    def _offsets(self, x: Measure, reach: float) -> tuple[float, float]:
        return x.derived("offsets in groups", lambda: _offsets_in_groups(x))

    def _in_blocks(self, table: np.ndarray) -> np.ndarray:
        ordered = table.take(self._order, axis=0)
        return np.ascontiguousarray(ordered.reshape(-1, BLOCK, table.shape[1]).transpose(0, 2, 1))


def _offsets_in_groups(x: Measure) -> tuple[float, float]:
    order = arguments.spatial_order(x)
    points, starts = to_numpy(x.points).take(order, axis=0), np.arange(0, len(x), GROUP)
    centres = (np.minimum.reduceat(points, starts) + np.maximum.reduceat(points, starts)) / 2
    points -= centres.repeat(GROUP, axis=0)[: len(x)]
    squares, probabilities = np.einsum("ij,ij->i", points, points), to_numpy(x.probabilities).take(order)
    return float((np.sqrt(squares) * probabilities).sum()), float((squares * probabilities).sum())
