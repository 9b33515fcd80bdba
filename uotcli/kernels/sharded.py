"""A kernel whose source is split over several processes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, logsumexp, zeros
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel, Sweep
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry


class ShardedKernel(Kernel):
    """Every process gets the whole of each result, so all of them take the same steps."""

    def __init__(self, geometry: Geometry, processes: ProcessGroup, build: Callable[[Geometry], Kernel]) -> None:
        super().__init__(geometry)
        self._processes, self._shard = processes, processes.shard(len(geometry.source))
        self._local = build(replace(geometry, source=geometry.source[self._shard]))
        # The roughest shard speaks for all, so that every process goes to float64 at the same iteration.
        own = np.array([self._local.error, self._local.dtype == "float32"])
        self.error, narrow = processes.all_gather(own).max(0).tolist()
        self.name, self.dtype = self._local.name, "float32" if narrow else "float64"

    def rows(self, h: Array) -> Array:
        return self._whole(self._local.rows(h))

    def columns(self, k: Array) -> Array:
        return logsumexp(self._processes.all_gather(self._local.columns(k[self._shard])))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        # Unlike processors round differently, and the first rank certifies: all must sum for its potentials.
        rows, _, columns = self._local.sweep(self._processes.all_gather(h)[0], penalty)
        rows = self._whole(rows)
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), logsumexp(self._processes.all_gather(columns)))

    def average(self, h: Array, values: Array) -> Array:
        return self._whole(self._local.average(h, values))

    def _whole(self, shard: Array) -> Array:
        whole = zeros(shard, len(self.geometry.source), *shard.shape[1:])
        whole[self._shard] = shard
        return self._processes.all_reduce(whole)
