"""One solve from start to end: the start, the algorithm, and what there is to show at any moment."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from uotcli.backend.arrays import Array, namespace
from uotcli.backend.processes import ProcessGroup
from uotcli.backend.threads import thread_count
from uotcli.kernels.choose import KernelChoice
from uotcli.options import Options
from uotcli.problem.problem import Problem
from uotcli.solution.outcome import Outcome
from uotcli.solution.plan import Plan
from uotcli.solvers.anag import Anag
from uotcli.solvers.anag_paper import PaperAnag
from uotcli.solvers.base import Solver, evaluate
from uotcli.solvers.loop import Limits, Loop
from uotcli.solvers.pasgd import Pasgd
from uotcli.solvers.stages import easier_problems

STAGE_BUDGET = 300
STAGE_TOL, EPS_STAGE_TOL = 1e-4, 1e-2  # finer than this is lost on the way to the next stage


class Run:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        default_tol: float,
        *,
        init: Array | None = None,
        processes: ProcessGroup | None = None,
        batches: Iterator[Array] | None = None,
    ) -> None:
        self.problem, self.options, self._init, self._batches = problem, options, init, batches
        self.tol = float(options.tol or default_tol)
        self.choice = KernelChoice(self.tol, options.kernel, options.dtype, processes or ProcessGroup())
        stops_early = options.tol is not None or options.solver != "pasgd"
        self.limits = Limits(
            self.tol if stops_early else None, options.budget, time.perf_counter(), options.max_time or math.inf
        )
        self.loop: Loop | None = None  # the latest: an easier problem's while the start is being found
        self._start_iterations = 0

    @property
    def starting(self) -> bool:
        return self.loop is None or self.loop.problem is not self.problem

    def execute(self, report: Callable[[], None]) -> Outcome:
        start = self._start(report)
        self.loop = loop = Loop(self.problem, self._solver(start), self.choice, self.limits)
        status = loop.run(report)
        if self._batches is None and (not loop.history or loop.history[-1]["iteration"] < loop.iterations):
            status = loop.judge(evaluate(self.problem, loop.kernel, loop.solver.g)) or status
        return self.outcome(status)

    def outcome(self, status: str) -> Outcome:
        """The best so far. It costs no full pass and no word with other processes, so it can follow an interrupt."""
        loop = None if self.starting else self.loop
        choice = (loop.choice if loop else self.choice).auxiliary()
        iterate, certificate = loop.best if loop and loop.best else (None, None)
        if iterate:
            f, g = iterate.f, iterate.g
        else:
            g = self._guess(choice.unsharded())
            f = Plan(self.problem, g, choice.unsharded()).rough_potential_at(self.problem.source)
        return Outcome(
            plan=Plan(self.problem, g, choice),
            f=f,
            iterate=iterate,
            certificate=certificate,
            status=status,
            options=self.options,
            tol=self.tol,
            iterations=loop.iterations if loop else 0,
            start_iterations=self._start_iterations,
            seconds=self.limits.elapsed(),
            history=list(loop.history) if loop else [],
            kernel=loop.kernel.name if loop else None,
            threads=thread_count(),
            dtype=loop.kernel.dtype if loop else None,
        )

    def _solver(self, g: Array) -> Solver:
        if self.options.solver == "pasgd":
            return Pasgd(self.problem, g, self.options, self.choice.processes, self._batches)
        if self.options.solver == "anag-paper":
            return PaperAnag(self.problem, g, self.options.variant)
        return Anag(self.problem, g)

    def _start(self, report: Callable[[], None]) -> Array:
        """The paper's solvers start from zero, as there. `anag` starts from the answer to easier problems."""
        if self._init is not None:
            return self._init
        stages = easier_problems(self.problem) if self.options.algorithm == "anag" else []
        if stages and self.options.kernel != "auto":
            self.choice.build(self.problem)  # a kernel that does not suit is refused before any work
        g = namespace(self.problem.target.points).zeros_like((stages[0] if stages else self.problem).target.weights)
        for stage, following in zip(stages, [*stages, self.problem][1:], strict=True):
            tol = max(self.tol, STAGE_TOL if stage.eps == following.eps else EPS_STAGE_TOL)
            limits = replace(self.limits, tol=tol, budget=min(STAGE_BUDGET, self.limits.budget))
            choice = replace(self.choice.auxiliary(), tol=tol)
            self.loop = loop = Loop(stage, Anag(stage, g), choice, limits)
            loop.run(report)
            self._start_iterations += loop.iterations
            g = loop.solver.g
            if stage.target is not following.target:
                f = (
                    loop.best[0].f
                    if loop.best
                    else namespace(self.problem.target.points).zeros_like(stage.source.weights)
                )
                g = Plan(stage.transposed(), f, choice).potential_at(following.target)
        return g

    def _guess(self, choice: KernelChoice) -> Array:
        loop = self.loop
        if loop and loop.problem.target is self.problem.target:
            return namespace(loop.solver.g).nan_to_num(loop.solver.g, nan=0.0, posinf=0.0, neginf=0.0)
        if loop and loop.best:
            return Plan(loop.problem.transposed(), loop.best[0].f, choice).rough_potential_at(self.problem.target)
        return (
            namespace(self.problem.target.points).zeros_like(self.problem.target.weights)
            if self._init is None
            else self._init
        )
