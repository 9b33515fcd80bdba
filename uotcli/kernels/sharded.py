"""A kernel whose source is split over several processes."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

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
        own = geometry.source.points.new_tensor([self._local.error, self._local.dtype == torch.float32])
        self.error, narrow = processes.all_gather(own).amax(0).tolist()
        self.name, self.dtype = self._local.name, torch.float32 if narrow else torch.float64

    def rows(self, h: Tensor) -> Tensor:
        return self._whole(self._local.rows(h))

    def columns(self, k: Tensor) -> Tensor:
        return self._processes.all_gather(self._local.columns(k[self._shard])).logsumexp(0)

    def sweep(self, h: Tensor, penalty: Penalty) -> Sweep:
        rows, _, columns = self._local.sweep(h, penalty)
        rows = self._whole(rows)
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), self._processes.all_gather(columns).logsumexp(0))

    def average(self, h: Tensor, values: Tensor) -> Tensor:
        return self._whole(self._local.average(h, values))

    def _whole(self, shard: Tensor) -> Tensor:
        whole = shard.new_zeros(len(self.geometry.source), *shard.shape[1:])
        whole[self._shard] = shard
        return self._processes.all_reduce(whole)
