"""Nesterov's momentum, restarted whenever a step goes uphill."""

import math

from uotcli.backend.arrays import Array, namespace, zeros
from uotcli.solvers.proposals.base import Point, Proposal


class Momentum(Proposal):
    patience = 10

    def is_ready(self, best: Point | None) -> bool:
        return True

    def reset(self) -> None:
        self._last: Array = None
        self._age = zeros(self.problem.target.weights)  # steps since the last restart

    def propose(self, latest: Point, best: Point) -> Array:
        problem, at, xp = self.problem, latest.iterate, namespace(latest.plain)
        move = 0.0 if self._last is None else latest.plain - self._last - latest.shift
        gradient = at.target_ratio - problem.target_penalty.wanted_ratio(at.g, at.target_log_ratio, problem.eps)
        self._last = latest.plain
        self._age = xp.where(problem.target.weights @ (gradient * move) > 0, 1.0, self._age + 1)
        return latest.plain + xp.clip((self._age - 1) / (self._age + 2), None, self._cap(best.certificate.mass)) * move

    def _cap(self, mass: float) -> float:
        problem, eps = self.problem, self.problem.eps
        sides = (problem.source, problem.source_penalty), (problem.target, problem.target_penalty)
        root = math.sqrt(min(sum(eps / (penalty.stiffness(mass / side.mass) + eps) for side, penalty in sides), 1.0))
        return (1 - root) / (1 + root)
