"""A kernel whose source is split over several processes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, copied, empty, logsumexp, zeros
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry


class ShardedSweeper(Sweeper):
    """Every process gets the whole of each vector, so all of them take the same steps."""

    def __init__(self, geometry: Geometry, processes: ProcessGroup, local: Sweeper) -> None:
        self.geometry, self._processes, self._local = geometry, processes, local
        self._shard = processes.shard(len(geometry.source))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        return self._joined(self._local.sweep(self._first_ranks(h), penalty), penalty)

    def _first_ranks(self, h: Array) -> Array:
        """Unlike processors round differently, and the first rank certifies: all must sum for its potentials."""
        return self._processes.all_reduce(zeros(h, len(h)) if self._processes.rank else copied(h))

    def _joined(self, sweep: Sweep, penalty: Penalty) -> Sweep:
        rows, columns = self._whole(sweep.rows), logsumexp(self._processes.all_gather(sweep.columns))
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), columns)

    def _whole(self, shard: Array) -> Array:
        whole = zeros(shard, len(self.geometry.source))
        whole[self._shard] = shard
        return self._processes.all_reduce(whole)


class ShardedKernel(ShardedSweeper, Kernel):
    """Tables with a row for each source point reach only the first process; the others get one without rows."""

    _local: Kernel

    def __init__(self, geometry: Geometry, processes: ProcessGroup, build: Callable[[Geometry], Kernel]) -> None:
        source, shard = geometry.source, processes.shard(len(geometry.source))
        local = build(replace(geometry, source=source.derived((shard.start, shard.stop), lambda: source[shard])))
        super().__init__(geometry, processes, local)
        # The roughest shard speaks for all, so that every process goes to float64 at the same iteration.
        own = np.array([local.error, local.dtype == "float32", not local.can_sketch, not local.has_byproducts], float)
        self.error, narrow, cannot_sketch, lacks_byproducts = processes.all_gather(own).max(0).tolist()
        self.name, self.is_linear = local.name, local.is_linear
        self.dtype = "float32" if narrow else "float64"
        self.can_sketch, self.has_byproducts = not cannot_sketch, not lacks_byproducts

    def rows(self, h: Array) -> Array:
        return self._whole(self._local.rows(h))

    def columns(self, k: Array) -> Array:
        return logsumexp(self._processes.all_gather(self._local.columns(k[self._shard])))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        self._local.carried = self.carried
        return super().sweep(h, penalty)

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        self._local.carried = self.carried
        sweep, sketch = self._local.sketched_sweep(self._first_ranks(h), penalty, draws, seed ^ self._processes.rank)
        return self._joined(sweep, penalty), lambda: ShardedSweeper(self.geometry, self._processes, sketch())

    def average(self, h: Array, values: Array) -> Array:
        return self._collected(self._local.average(h, values))

    def mean_costs(self, h: Array, grid_rows: Array = None) -> Array:
        return self._whole(self._local.mean_costs(h, None if grid_rows is None else grid_rows[self._shard]))

    def _joined(self, sweep: Sweep, penalty: Penalty) -> Sweep:
        joined = super()._joined(sweep, penalty)
        if not self.has_byproducts:
            return joined
        means = None if sweep.means is None else self._collected(sweep.means)
        return joined._replace(entropies=self._whole(sweep.entropies), means=means)

    def _collected(self, table: Array) -> Array:
        processes, count = self._processes, len(self.geometry.source)
        whole = empty(table, 0 if processes.rank else count, table.shape[1])
        for rank in range(processes.world_size):
            rows = replace(processes, rank=rank).shard(count)
            part = processes.all_reduce(
                table if rank == processes.rank else zeros(table, rows.stop - rows.start, table.shape[1])
            )
            if processes.rank == 0:
                whole[rows] = part
        return whole
