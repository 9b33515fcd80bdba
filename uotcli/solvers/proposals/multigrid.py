"""Newton steps on a sketch, by multigrid. They remove the smooth errors that plain steps take longest over."""

import math

from uotcli.backend.arrays import Array, finite_or_zero, namespace
from uotcli.kernels.base import Sweeper
from uotcli.problem.problem import Problem
from uotcli.solvers.plain_step import plain_step
from uotcli.solvers.proposals.base import Point, Proposal

SLOW = 0.7  # of the residual: a cheaper step that leaves more has met the smooth errors
DAMPING = 0.02  # times the residual; with less, steps overshoot where the plan is sharp
REST = 4  # cheaper steps after it has stopped gaining; twice that the next time


class Multigrid(Proposal):
    """A step costs about five sweeps, so the cheaper proposals go on for as long as they gain fast."""

    patience, backtracks = 2, True
    _has_begun: bool
    _beyond: Array

    def __init__(self, problem: Problem, sketch: Sweeper) -> None:
        super().__init__(problem)
        self._sketch, self._resume_at, self._rest = sketch, 0, REST

    def is_ready(self, best: Point | None) -> bool:
        if best and not self._has_begun:
            self._has_begun = best.number >= self._resume_at and self.disappoints(best)
            self._residual = best.certificate.residual
        return self._has_begun

    def reset(self) -> None:
        self._residual, self._has_begun = math.inf, False

    def give_up(self, best: Point) -> None:
        self.reset()
        self._resume_at, self._rest = best.number + self.patience + self._rest, 2 * self._rest

    def disappoints(self, best: Point) -> bool:
        return best.certificate.residual > SLOW * self._residual

    def propose(self, latest: Point, best: Point) -> Array:
        self._beyond = finite_or_zero(self._answer(best) - best.plain) if latest is best else self._beyond / 3
        self._residual = min(self._residual, best.certificate.residual)
        return best.plain + self._beyond

    def _answer(self, best: Point) -> Array:
        problem, at, xp, eps = self.problem, best.certified, namespace(best.plain), self.problem.eps
        first, second, log_sums = problem.source_penalty, problem.target_penalty, at.target_log_ratio - at.g / eps
        rows, columns = (
            1 / xp.clip(penalty.response_slope(log_ratio, eps), 1e-9, None) - 1 + DAMPING * best.certificate.residual
            for penalty, log_ratio in ((first, at.source_log_ratio), (second, second.log_ratio(log_sums, eps)))
        )
        step, log_sent = (plain_step(problem, at) - at.g) / eps, problem.source.log_weights + at.source_log_ratio
        change = self._sketch.settled(problem.target_logits(at.g), step, log_sent, (rows, columns))
        return second.respond(log_sums + change, eps)
