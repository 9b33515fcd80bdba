"""The transport from one time to a later one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from uotcli.backend.arrays import Array, like
from uotcli.backend.devices import CPU
from uotcli.clouds.solve import solve_clouds
from uotcli.clouds.track.cells import Snapshot
from uotcli.clouds.track.options import TrackOptions
from uotcli.errors import InputError
from uotcli.problem.costs import COSTS
from uotcli.problem.measure import Measure
from uotcli.solution.plan import Plan
from uotcli.solution.result import Result
from uotcli.solution.sampling import partners, rows_by_mass
from uotcli.solvers.job import Job

EPS_FRACTION = 0.08  # of the mean cost: a smaller one predicts noisy cells worse, and a larger one blurs fates
WIDEST_SCALE = 4  # times the median cost, so that a few far cells do not blur all the others
LOPSIDED = 20  # a prior that leaves in effect one ancestor among this many cells is likelier a slip than meant
LEAST_LOG = -60.0  # stands for no descendants, within float32's range; such a cell still has a fate


@dataclass(frozen=True)
class Step:
    earlier: Snapshot
    later: Snapshot
    prior: np.ndarray  # the solve's source weights: the earlier shares once they have grown as expected, with total 1
    result: Result

    @classmethod
    def solved(cls, earlier: Snapshot, later: Snapshot, options: TrackOptions, job: Job) -> Self:
        logs = (later.time - earlier.time) * np.log(earlier.rates / earlier.rates.max())
        prior = earlier.shares * np.exp(logs.clip(LEAST_LOG))
        prior /= prior.sum()
        if (prior**2 / earlier.shares).sum() > LOPSIDED:
            job.notes.add(
                f"from {earlier.time:.12g} to {later.time:.12g} the growth gives a few cells nearly all descendants; "
                "it must be a factor for one unit of the times"
            )
        cost = COSTS[options.cost]
        sides = [Measure(cost.project(each.points), like(each.shares, each.points)) for each in (earlier, later)]
        scale = min(cost.mean(*sides), WIDEST_SCALE * cost.typical(*sides) or np.inf)
        if 0 < scale < np.inf:  # otherwise all cells coincide, or the solve refuses them
            options = replace(options, eps=options.eps or EPS_FRACTION * scale, rho=options.rho or scale)
        part = job.part(f"the step from {earlier.time:.12g} to {later.time:.12g}")
        step = cls(
            earlier, later, prior, solve_clouds(earlier.points, later.points, prior, later.shares, options, part)
        )
        if not 0 < (step.result.figures()["mass"] or 0) < np.inf:
            raise InputError(f"no mass moves from time {earlier.time:.12g} to {later.time:.12g}; raise rho")
        return step

    @property
    def warnings(self) -> list[str]:
        """A step cannot be continued, so that advice is left out."""
        result, span = self.result, f"from {self.earlier.time:.12g} to {self.later.time:.12g}"
        own = (text.removesuffix(", or continue with init") for text in result.warnings if text not in result.notes)
        return [*result.notes, *(f"{span}: {text}" for text in own)]

    @cached_property
    def sent(self) -> np.ndarray:
        return CPU.put(self.result.sent)

    def growth(self) -> np.ndarray:
        """Each earlier cell's factor for a unit of time. The whole population grows as the prior says."""
        earlier, span = self.earlier, self.later.time - self.earlier.time
        top = earlier.rates.max()
        relative = self.sent / earlier.shares * (earlier.shares @ (earlier.rates / top) ** span)
        return np.where(earlier.rates > 0, top * relative ** (1 / span), 0.0)

    def pushed(self, masses: np.ndarray) -> np.ndarray:
        """The masses of the descendants of these masses of earlier cells, for each column."""
        return CPU.put(self.result.apply(masses / self.earlier.shares[:, None], "target")).clip(0)

    def pulled(self, masses: np.ndarray) -> np.ndarray:
        """The masses of the ancestors of these masses of later cells."""
        return CPU.put(self.result.apply(masses / self.later.shares[:, None])).clip(0)

    def fates(self, later_fates: np.ndarray, log_counts: np.ndarray) -> np.ndarray:
        """The earlier cells', from the later cells' fates and the logs of their numbers of final descendants."""
        plan = self._tilted(log_counts)
        fates = CPU.put(plan.average(like(later_fates, plan.g))).clip(0)
        return fates / fates.sum(1)[:, None]

    def log_counts(self, later: np.ndarray) -> np.ndarray:
        """Those logs for the earlier cells, up to a constant."""
        plan, own = self.result.plan, np.log((self.sent / self.earlier.shares).clip(1e-300))
        if not np.ptp(later):
            return own
        assert self.result.iterate is not None
        untilted = self.result.iterate.source_log_sums(plan.problem.eps)
        return own + CPU.put(self._tilted(later).log_sums(plan.problem.source) - untilted)

    def between(self, share: float, count: int, seed: int, *, at_random: bool = False) -> Array:
        """Cells a share of the way along pairs of the plan, or along pairs that know nothing of it.

        A cell has had that share of its growth by then. Even marks spare the sample most of the noise in its make-up.
        """
        earlier, later, generator = self.earlier, self.later, np.random.default_rng(seed)
        marks = generator.permutation((np.arange(count) + generator.random()) / count)
        if at_random:
            rows, columns = (rows_by_mass(each.shares, generator.permutation(marks)) for each in (earlier, later))
        else:
            rows = rows_by_mass(earlier.shares ** (1 - share) * self.sent**share, marks)
            columns = partners(self.result.plan, rows, generator)
        x, y = earlier.points, later.points
        return (1 - share) * x[like(rows, x)] + share * y[like(columns, y)]

    def _tilted(self, log_counts: np.ndarray) -> Plan:
        """The counts go into the potential, so that a cell with next to no descendants keeps the digits of its fate."""
        plan, tilts = self.result.plan, (log_counts - log_counts.max()).clip(LEAST_LOG)
        return replace(plan, g=plan.g + plan.problem.eps * like(tilts, plan.g))
