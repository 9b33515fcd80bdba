"""A kernel whose source is split over the processes of a team."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from uotcli.backend.processes import Team
from uotcli.kernels.base import Kernel, Sweep
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry


class ShardedKernel(Kernel):
    """Every process gets the whole of each result, so all of them take the same steps."""

    def __init__(self, geometry: Geometry, team: Team, build: Callable[[Geometry], Kernel]) -> None:
        super().__init__(geometry)
        self._team, self._share = team, team.share(len(geometry.source))
        self._local = build(replace(geometry, source=geometry.source[self._share]))
        # The roughest share speaks for all, so that every process goes to float64 at the same iteration.
        own = geometry.source.points.new_tensor([self._local.error, self._local.dtype == torch.float32])
        self.error, narrow = team.stack(own).amax(0).tolist()
        self.name, self.dtype = self._local.name, torch.float32 if narrow else torch.float64

    def rows(self, h: Tensor) -> Tensor:
        return self._whole(self._local.rows(h))

    def columns(self, k: Tensor) -> Tensor:
        return self._team.stack(self._local.columns(k[self._share])).logsumexp(0)

    def sweep(self, h: Tensor, penalty: Penalty) -> Sweep:
        rows, _, columns = self._local.sweep(h, penalty)
        rows = self._whole(rows)
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), self._team.stack(columns).logsumexp(0))

    def average(self, h: Tensor, values: Tensor) -> Tensor:
        return self._whole(self._local.average(h, values))

    def _whole(self, share: Tensor) -> Tensor:
        whole = share.new_zeros(len(self.geometry.source), *share.shape[1:])
        whole[self._share] = share
        return self._team.add(whole)
