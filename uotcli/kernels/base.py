"""What a solver may ask of a kernel."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry


class Sweep(NamedTuple):
    rows: Tensor  # (n,) log Σⱼ exp(hⱼ − Cᵢⱼ/ε)
    log_ratio: Tensor  # (n,) the source's log marginal ÷ weight under its best response
    columns: Tensor  # (m,) log Σᵢ Pᵢⱼ


class Kernel(ABC):
    """Reductions of exp(−C/ε) in the log domain. Arguments and results have the points' dtype and device."""

    name: str
    dtype: torch.dtype  # of the arithmetic over pairs
    error: float  # bounds the relative error of the sums, averaged by mass

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    @abstractmethod
    def rows(self, h: Tensor) -> Tensor:
        """log Σⱼ exp(hⱼ − Cᵢⱼ/ε) for every source point."""

    @abstractmethod
    def columns(self, k: Tensor) -> Tensor:
        """log Σᵢ exp(kᵢ − Cᵢⱼ/ε) for every target point."""

    def sweep(self, h: Tensor, penalty: Penalty) -> Sweep:
        """Both reductions, with the source's best response between them."""
        rows = self.rows(h)
        log_ratio = penalty.log_ratio(rows, self.geometry.eps)
        return Sweep(rows, log_ratio, h + self.columns(self.geometry.source.log_weights + log_ratio - rows))

    def average(self, h: Tensor, values: Tensor) -> Tensor:
        """Each source point's mean of `values` (m, k) under the weights exp(hⱼ − Cᵢⱼ/ε)."""
        rows = self.rows(h)
        low, high = values.aminmax(dim=0)
        span = high - low
        lifted = ((values - low) / torch.where(span > 0, span, 1)).log1p_()  # a log needs positive values
        means = [(self.rows(h + column) - rows).expm1_() for column in lifted.T]
        return torch.stack(means, 1).mul_(span).add_(low)
