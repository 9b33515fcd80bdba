"""Accelerated best responses: the paper's ANAG with its curvature bound used per coordinate, under one safeguard."""

from collections.abc import Sequence

from uotcli.backend.arrays import Array, namespace
from uotcli.kernels.base import Sweeper
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver, iterate_of
from uotcli.solvers.plain_step import best_shift, drifted, plain_step
from uotcli.solvers.proposals.anderson import Mixing
from uotcli.solvers.proposals.base import Point, Proposal
from uotcli.solvers.proposals.momentum import Momentum


class Anag(Solver):
    """The first proposal that is ready says where to go, until it has had too many setbacks in a row.

    A plain step from the best point then follows. That cannot lose value, so the iteration always gains in the end.
    """

    def __init__(self, problem: Problem, g: Array, preferred: Sequence[Proposal] = ()) -> None:
        self.problem, self.g, self._next = problem, g, g
        self._proposals = [*preferred, Mixing(problem), Momentum(problem)]
        self._best: Point | None = None
        self._steps = self._setbacks = 0
        self._active = self._first_ready(None)

    def reach(self) -> float:
        return self._active.reach

    def step(self, kernel: Sweeper) -> Iterate:
        problem, self._steps = self.problem, self._steps + 1
        evaluated = iterate_of(problem, self._next, self._active.sweep(kernel, problem.target_logits(self._next)))
        self._shifted, self._shift = best_shift(problem, evaluated)
        self.g = drifted(problem, self._shifted, plain_step(problem, self._shifted))
        self._certified = self._shifted if problem.source_penalty.scales_uniformly else evaluated
        return self._certified

    def review(self, certificate: Certificate) -> None:
        point = Point(self._steps, self._shifted, self._shift, self.g, self._certified, certificate)
        active = self._active
        if not certificate.loses_to(self._best and self._best.certificate, self.problem.eps):
            self._best, self._setbacks = point, self._setbacks + 1 if active.disappoints(point) else 0
        elif self._best:
            self._setbacks += 1 if certificate.is_finite or active.backtracks else active.patience
        else:  # so much mass that it overflows, which plain steps bring down since they work on its log
            self._next = self.g = self.g if namespace(self.g).isfinite(self.g).all() else self._next
            return
        best = self._best
        if self._setbacks >= active.patience:
            active.give_up(best)
            self._next = self.g = plain_step(self.problem, best.iterate)
            self._best, self._setbacks, self._active = None, 0, self._first_ready(best)
            return
        if point is best and (ready := self._first_ready(point)) is not active:
            active.reset()
            self._active, self._setbacks = ready, 0
        self._next = self.problem.target_penalty.projected(self._active.propose(point, best))
        self.g = self._next if self._active.backtracks else best.plain

    def _first_ready(self, point: Point | None) -> Proposal:
        return next(proposal for proposal in self._proposals if proposal.is_ready(point))
