"""The one loop: it owns stopping, precision, history and callbacks."""

import math
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass

from uotcli.backend.arrays import namespace
from uotcli.kernels.choose import KernelChoice
from uotcli.problem.certificate import Certificate, Iterate, certify
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver

REFINE_AT = 10  # times float32's error: the residual at which float64 takes over


@dataclass(frozen=True)
class Limits:
    tol: float | None  # None runs the whole budget
    budget: int
    started: float  # on time.perf_counter
    max_time: float = math.inf

    def elapsed(self) -> float:
        return time.perf_counter() - self.started


class Loop:
    """Its state can be read at any moment, also after an interrupt."""

    def __init__(self, problem: Problem, solver: Solver, choice: KernelChoice, limits: Limits) -> None:
        self.problem, self.solver, self.choice, self.limits = problem, solver, choice, limits
        self.kernel = choice.build(problem)
        self.iterations = 0
        self.history: list[dict[str, float]] = []
        self.best: tuple[Iterate, Certificate] | None = None

    def run(self, report: Callable[[], None]) -> str:
        """Iterate, calling `report` after each iteration, and return why it stopped."""
        while True:
            try:
                iterate = self.solver.step(self.kernel)
            except StopIteration:
                return "completed"
            self.iterations += 1
            status = self._out_of_budget() if iterate is None else self.judge(iterate) or self._out_of_budget()
            report()
            if status:
                return status

    def judge(self, iterate: Iterate) -> str | None:
        """Certify and record an iterate, and return a status if it ends the solve."""
        tol = self.limits.tol
        certificate = certify(self.problem, iterate, self.kernel.error)
        if self.choice.processes.world_size > 1:
            certificate = Certificate(*self.choice.processes.broadcast(*astuple(certificate)))
        self.solver.review(certificate)
        self.record(certificate)
        converged = tol is not None and certificate.meets(tol)
        latest_wins = converged or tol is None  # a run to a fixed budget is asked for its end, not its luckiest step
        if certificate.is_finite and (
            latest_wins or not self.best or certificate.beats(self.best[1], self.problem.eps)
        ):
            self.best = iterate, certificate
        if converged:
            return "converged"
        if not certificate.is_finite and not namespace(iterate.g).isfinite(self.solver.g).all():
            return "diverged"
        if tol is not None and certificate.error > tol / 2 and certificate.residual < REFINE_AT * certificate.error:
            if self.choice.can_refine(self.kernel):
                self.choice = self.choice.refined()
                self.kernel = self.choice.build(self.problem)
            elif certificate.error >= max(tol, certificate.residual):
                return "precision_limit"
        return None

    def record(self, certificate: Certificate) -> None:
        values = {name: getattr(certificate, name) for name in ("objective", "gap", "residual", "mass")}
        self.history.append({"iteration": self.iterations, "seconds": self.limits.elapsed(), **values})

    def _out_of_budget(self) -> str | None:
        limits = self.limits
        if self.iterations >= limits.budget:
            return "completed" if limits.tol is None else "max_iter"
        if limits.max_time < math.inf and self.choice.processes.broadcast(limits.elapsed())[0] >= limits.max_time:
            return "max_time"
        return None
