"""What a solver may ask of a kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from uotcli.backend.arrays import Array, column_range, namespace, squared_norms
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry


class Sweep(NamedTuple):
    rows: Array  # (n,) log Σⱼ exp(hⱼ − Cᵢⱼ/ε)
    log_ratio: Array  # (n,) the source's log marginal ÷ weight under its best response
    columns: Array  # (m,) log Σᵢ Pᵢⱼ
    # What a kernel that visits the pairs gets on the way, of each row divided by its sum:
    entropies: Array = None  # (n,)
    means: Array = None  # (n, k) of `Kernel.carried`


class Sweeper(ABC):
    """All that an iteration needs. A sketch is no more than this."""

    can_settle = False

    @abstractmethod
    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        """Both reductions, with the source's best response between them."""

    def unresolved(self) -> Array | float:
        """What the logs of the last sweep's column sums lack, where the sketch is coarser than the points."""
        return 0.0

    def settled(self, h: Array, step: Array, log_sent: Array, stiffness: tuple[Array, Array]) -> Array:
        """How the log of each column's sum changes when the rows take Newton's step.

        `step` is the plain step in h. A point's stiffness is 1/slope − 1, with the slope of its best response.
        """
        raise NotImplementedError


class Kernel(Sweeper):
    """Reductions of exp(−C/ε) in the log domain. Arguments and results have the points' dtype and device."""

    name: str
    dtype: str  # of the arithmetic over pairs
    error: float  # bounds the relative error of the sums, averaged by mass
    can_sketch = False
    is_linear = False  # in the clouds' sizes, since it never visits the pairs
    has_byproducts = False  # whether its sweeps have entropies and means
    carried: Array = None  # (m, k) values for the next sweeps to average, where that spares a pass of its own

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    @abstractmethod
    def rows(self, h: Array) -> Array:
        """log Σⱼ exp(hⱼ − Cᵢⱼ/ε) for every source point."""

    @abstractmethod
    def columns(self, k: Array) -> Array:
        """log Σᵢ exp(kᵢ − Cᵢⱼ/ε) for every target point."""

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        rows = self.rows(h)
        log_ratio = penalty.log_ratio(rows, self.geometry.eps)
        return Sweep(rows, log_ratio, h + self.columns(self.geometry.source.log_weights + log_ratio - rows))

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        """A sweep, and the maker of a sketch of about `draws` entries a row that stands in for the kernel near h."""
        raise NotImplementedError

    def mean_costs(self, h: Array, grid_rows: Array = None) -> Array:
        """What each source point pays for a unit of mass, under a squared cost.

        `grid_rows` is what the grid kernel gave for `rows(h)`, if that is known; it spares that kernel a reduction.
        """
        xp, source, target = namespace(h), self.geometry.source, self.geometry.target
        y = target.points - target.mean
        moments = self.average(h, xp.concat([y, squared_norms(y)[:, None]], axis=1))
        means, spreads = moments[:, :-1], moments[:, -1] - squared_norms(moments[:, :-1])
        return xp.clip(squared_norms(source.points - target.mean - means) + spreads, 0, None)

    def average(self, h: Array, values: Array) -> Array:
        """Each source point's mean of `values` (m, k) under the weights exp(hⱼ − Cᵢⱼ/ε)."""
        xp, rows = namespace(h), self.rows(h)
        low, high = column_range(values)
        span = xp.where(high > low, high - low, 1.0)
        means = []
        for k in range(values.shape[1]):
            lifted = xp.log((values[:, k] - low[k]) / span[k] + 1)  # a log needs positive values
            means.append(xp.expm1(self.rows(h + lifted) - rows) * (high[k] - low[k]) + low[k])
        return xp.stack(means, axis=1)
