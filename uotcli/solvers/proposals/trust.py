"""Proposals that solve a model of the problem, and trust its answer only so far."""

import math
from abc import abstractmethod

from uotcli.backend.arrays import Array, finite_or_zero, namespace
from uotcli.solvers.proposals.base import Point, Proposal

RADIUS = 6.0  # in units of ε: how far beyond the plain step a model is trusted at first


class ModelProposal(Proposal):
    """The radius doubles while steps go well. A step that loses value is drawn back towards the plain one."""

    backtracks = True
    widest, shrink = math.inf, 2.0

    @abstractmethod
    def answer(self, best: Point) -> Array:
        """The potential that solves the model at this point."""

    @abstractmethod
    def limited(self, centre: Array, beyond: Array, reach: float) -> Array:
        """The move centre + beyond, with no part of `beyond` larger than `reach`."""

    def reset(self) -> None:
        self.radius, self._went_well = RADIUS, False

    def propose(self, latest: Point, best: Point) -> Array:
        xp, eps = namespace(best.plain), self.problem.eps
        if latest is best:
            self.radius = min(2 * self.radius, self.widest) if self._went_well else self.radius
            self._went_well = not self.disappoints(best)
            beyond = finite_or_zero(self.answer(best) - best.plain)
            self._centre = xp.sort(beyond)[len(beyond) // 2]
            self._beyond = beyond - self._centre
        else:
            self.radius = max(min(self.radius, float(abs(self._beyond).max()) / eps) / self.shrink, 1.0)
            self._centre, self._beyond, self._went_well = self._centre / self.shrink, self._beyond / self.shrink, False
        return best.plain + self.limited(self._centre, self._beyond, self.radius * eps)
