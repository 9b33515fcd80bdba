"""The native kernel for plans that are mostly zeros: once the potentials settle, it keeps the entries that count.

In many dimensions those entries are too scattered for whole blocks to be skipped.
"""

import math

import numpy as np

from uotcli.backend import simd
from uotcli.backend.arrays import Array, like, to_numpy
from uotcli.backend.threads import thread_count
from uotcli.kernels.pairs import arguments, cached
from uotcli.kernels.pairs.native import Entries, NativeReducer
from uotcli.kernels.pairs.streamed import StreamedKernel
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

DRIFT = 9.0  # how far the logits may move against each other before dropped entries could matter
SETTLED = DRIFT / 4  # a step this short promises that new entries will serve for some iterations
DENSEST = 0.15  # of the pairs: with more entries, recomputing is as fast
PROBED_ROWS, HEADROOM = 64, 1.5


class SparseKernel(StreamedKernel):
    forward: NativeReducer

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry, "float32", NativeReducer)
        self._least_share = self.forward.dropped * math.exp(-DRIFT)
        self._previous: Array | None = None
        self._kept: tuple[Entries, Array, np.ndarray] | None = None  # with the logits and row sums that they are for
        self._too_dense = False

    def one_pass(self, h: Array, penalty: Penalty) -> tuple[Array, Array, float]:
        previous, self._previous = self._previous, h
        if self._kept and _spread(h - self._kept[1]) <= DRIFT:
            return *self._from_entries(h, penalty, *self._kept), self.forward.dropped
        self._kept = None
        settled = not self._too_dense and previous is not None and _spread(h - previous) <= SETTLED
        entries = self._room_for_entries(h) if settled else None
        rows, received, _ = self.forward.reduce(self.geometry.source, h, penalty, entries=entries)
        if settled:
            self._too_dense = entries is None or entries.overflowed
            self._kept = None if entries is None or self._too_dense else (entries, h, to_numpy(rows))
        return rows, received, self.forward.dropped

    def _room_for_entries(self, h: Array) -> Entries | None:
        source, target = self.geometry.source, self.geometry.target
        probe = source[:: len(source) // PROBED_ROWS + 1]
        found = Entries(len(probe), len(probe) * len(target), self._least_share, 1)
        self.forward.reduce(probe, h, entries=found)
        expected = int(found.ends[0]) * len(source) // len(probe)
        if expected > min(DENSEST * self.geometry.pairs, cached.MEMORY_BUDGET / HEADROOM / Entries.BYTES):
            return None
        return Entries(len(source), int(expected * HEADROOM), self._least_share, thread_count())

    def _from_entries(
        self, h: Array, penalty: Penalty, entries: Entries, absorbed: Array, offsets: np.ndarray
    ) -> tuple[Array, Array]:
        source, threads = self.geometry.source, len(entries.ends)
        change = to_numpy(h - absorbed)
        low = change.min()
        scaling = np.exp(change - low)
        log_sums, received = np.empty(len(source)), np.zeros((threads, len(h)))
        inputs = arguments.spatial_order(source), entries.spans, entries.memory, scaling, offsets + low
        response = arguments.response(source, penalty, self.geometry.eps)
        simd.extension.sparse(threads, (len(source), len(h)), inputs, response, (log_sums, received))
        return like(log_sums, h), like(received.sum(0) * scaling, h)


def _spread(change: Array) -> float:
    return float(np.ptp(to_numpy(change)))
