"""The one loop. It takes a problem through its easier stages to a solution, and owns stopping and precision."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from uotcli.backend.arrays import Array, finite_or_zero, namespace, zeros
from uotcli.backend.guard import Guard
from uotcli.kernels.base import Kernel
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.sketch import sketch_draws
from uotcli.kernels.placement import on_best_device
from uotcli.native import simd
from uotcli.options import Options
from uotcli.problem.certificate import Certificate, Iterate, certify
from uotcli.problem.checks import as_vector
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.problem import Problem
from uotcli.solution.diagnosis import Outcome
from uotcli.solution.plan import Plan
from uotcli.solution.result import Result
from uotcli.solution.solution import Solution, result_of
from uotcli.solvers import head_start
from uotcli.solvers.anag import Anag
from uotcli.solvers.anag_paper import PaperAnag
from uotcli.solvers.base import Solver, agreed, evaluate
from uotcli.solvers.job import Job
from uotcli.solvers.pasgd import Pasgd
from uotcli.solvers.progress import Interrupted, Progress
from uotcli.solvers.proposals.newton import Newton
from uotcli.solvers.proposals.sketch import Sketching
from uotcli.solvers.stages import easier_problems, work_ratio
from uotcli.solvers.symmetric import Symmetric
from uotcli.threads import thread_count

T = TypeVar("T")

WITH_ITSELF = "the {}'s problem with itself"
ROUNDING_SHARE = 0.75  # of the tolerance: with more rounding than this, float64 must finish
REFINE_AT = 10  # times float32's error: the residual at which float64 takes over
OVERFLOWS = 200  # iterates without a finite value, after which the optimum is taken to have none
SLOW_SECONDS = 2.0  # from when a missing C extension is worth a note


@dataclass
class Stage:
    """The state of the loop on one problem. It can be read at any moment, also after an interrupt."""

    problem: Problem
    solver: Solver
    choice: KernelChoice
    kernel: Kernel
    tol: float | None  # None runs the whole budget
    budget: int
    iterations: int = 0
    step_seconds: float = 0.0
    history: list[dict[str, float]] = field(default_factory=list)
    best: tuple[Iterate, Certificate] | None = None


def drive(
    problem: Problem, inputs: Inputs, options: Options, default_tol: float, job: Job, use: Callable[["Driver"], T]
) -> T:
    """Place the problem on the best device, and hand its driver to `use`."""
    tol = float(options.tol or default_tol)
    return on_best_device(problem, options, tol, job.notes, lambda on: use(Driver(on, inputs, options, tol, job)))


@dataclass
class Driver:
    problem: Problem
    inputs: Inputs
    options: Options
    tol: float
    job: Job
    batches: Iterator[Array] | None = None  # a streamed source's
    wants_map: bool = False
    main: Result | None = None  # what this solve is a part of, and what its caller is shown

    def __post_init__(self) -> None:
        self.processes = self.job.processes
        self._choice = KernelChoice(self.tol, self.options.kernel, self.options.dtype, self.processes, self.job.notes)
        self._started = time.perf_counter()
        self._stage: Stage | None = None
        self._init: Array | None = None
        self._start_iterations, self._is_out_of_time = 0, False

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def solve(self, init: Result | Solution | Array | None = None) -> Result:
        """`init` has one potential for each of the caller's target points."""
        if init is not None:
            init, target = result_of(init) if isinstance(init, Solution) else init, self.inputs.target
            g = init.potential("target") if isinstance(init, Result) else init
            self._init = self.problem.to_device(target.select(as_vector(g, "init", len(target), target.has_weight)))
        try:
            g = self._start() if self._init is None else self._init
            stage = self._stage_of(self.problem, g, self._choice, self.options.budget)
            status = self._iterate(stage)
            if self.batches is None and (not stage.history or stage.history[-1]["iteration"] < stage.iterations):
                status = self._judge(stage, evaluate(self.problem, stage.kernel, stage.solver.g)) or status
            result = self._result(status)
        except KeyboardInterrupt:
            raise Interrupted(self._snapshot("interrupted")) from None
        self.job.record(Outcome("the transport", status, result.iterations, result.seconds, result.certificate))
        return result

    def solve_with_itself(self, side: str, main: Result) -> Result:
        """The problem of the "source" or the "target" with itself, in the time that the job has left."""
        options, main = self.options, self.job.report(main)
        if options.solver == "pasgd":  # its noise would stay in the result
            options = replace(options, solver="anag", max_iter=None, tol=None)
        if options.max_time is not None:
            options = replace(options, max_time=max(options.max_time - main.seconds, 1e-9))
        cloud = getattr(self.problem, side)
        problem, job = replace(self.problem, source=cloud, target=cloud), self.job.part(WITH_ITSELF.format(side))
        inputs = replace(self.inputs, source=InputCloud(cloud), target=InputCloud(cloud), target_vectors=None)
        return Driver(problem, inputs, options, self.tol, job, main=main).solve()

    def _stage_of(self, problem: Problem, g: Array, choice: KernelChoice, budget: int) -> Stage:
        g, steps = problem.target_penalty.feasible(g), 0
        if self.options.algorithm == "anag" and not self._is_late() and head_start.suits(problem, choice):
            g, steps = head_start.head_start(problem, g, choice.tol, budget)
            self._start_iterations += steps
        kernel = choice.build(problem, problem.target_logits(g))
        tol = None if self.options.tol is None and self.options.solver == "pasgd" else choice.tol
        return Stage(problem, self._solver(problem, kernel, g, choice.tol, steps), choice, kernel, tol, budget)

    def _solver(self, problem: Problem, kernel: Kernel, g: Array, tol: float, steps: int) -> Solver:
        if self.options.solver == "pasgd":
            return Pasgd(problem, g, self.options, self.processes, self.batches)
        if self.options.solver == "anag-paper":
            return PaperAnag(problem, g, self.options.variant)
        if problem.is_symmetric:
            return Symmetric(problem, g)
        if kernel.can_sketch and (draws := sketch_draws(problem)):
            return Anag(problem, g, [Sketching(problem, draws, self.options.seed, tol, self.processes, self._is_late)])
        return Anag(problem, g, [Newton(problem, steps)] if Newton.suits(problem) else [])

    def _start(self) -> Array:
        """The paper's solvers start from zero, as there. `anag` starts from the answer to easier problems."""
        easier = easier_problems(self.problem, self._choice) if self.options.algorithm == "anag" else []
        if easier and self.options.kernel != "auto":
            self._choice.build(self.problem)  # a kernel that does not suit is refused before any work
        problems = [*(stage.problem for stage in easier), self.problem]
        g, last = zeros(self.problem.target.points, len(problems[0].target)), None
        for (problem, tol, budget), following in zip(easier, problems[1:], strict=True):
            keeps_kernel = problem.target is self.problem.target and self._choice.sketches(problem)
            choice = replace(self._choice if keeps_kernel else self._choice.auxiliary(), tol=max(tol, self.tol))
            stage = self._stage_of(problem, g, choice, min(budget, self.options.budget))
            self._iterate(stage)
            self._start_iterations += stage.iterations
            if self._is_late(following):
                return self._carried_over(stage, None, self.problem)
            g, last = self._carried_over(stage, last, following), (problem, stage.solver.g)
        return g

    def _carried_over(self, stage: Stage, before: tuple[Problem, Array] | None, following: Problem) -> Array:
        """A stage's answer on the next one's points, or on the line through the last two answers at the next ε."""
        problem, g = stage.problem, stage.solver.g
        if problem.target is not following.target:
            f = stage.best[0].f if stage.best else zeros(g, len(problem.source))
            return Plan(problem.transposed(), f, stage.choice.rough()).potential_at(following.target)
        if before and before[0].target is problem.target and before[0].eps != problem.eps:
            return g + (g - before[1]) * ((following.eps - problem.eps) / (problem.eps - before[0].eps))
        return g

    def _iterate(self, stage: Stage) -> str:
        """Take steps until there is a reason to stop, and return it."""
        self._stage, status = stage, None
        while not status:
            stage.kernel.carried = self.inputs.mapped_to(self.problem) if self._may_be_last(stage) else None
            began = self.elapsed()
            try:
                iterate = stage.solver.step(stage.kernel)
            except StopIteration:
                return "completed"
            stage.iterations, stage.step_seconds = stage.iterations + 1, self.elapsed() - began
            status = (iterate and self._judge(stage, iterate)) or self._out_of_budget(stage)
            self._report(stage)
        return status

    def _may_be_last(self, stage: Stage) -> bool:
        """Whether the next pass should take the map along, to spare it a pass of its own."""
        if not (self.wants_map and stage.problem is self.problem):
            return False
        near = (
            stage.history[-1]["residual"] <= stage.solver.reach() * self.tol
            if stage.history
            else self._init is not None
        )
        return near or stage.iterations + 1 >= stage.budget

    def _judge(self, stage: Stage, iterate: Iterate) -> str | None:
        """Certify and record an iterate, and return a status if it ends the stage."""
        problem, tol = stage.problem, stage.tol
        certificate = agreed(certify(problem, iterate, stage.kernel.error), self.processes)
        stage.history.append(certificate.log_row(stage.iterations, self.elapsed()))
        converged = tol is not None and certificate.meets(tol)
        latest_wins = converged or tol is None  # a run to a fixed budget is asked for its end, not its luckiest step
        if certificate.is_finite and (latest_wins or not stage.best or certificate.beats(stage.best[1], problem.eps)):
            stage.best = iterate, certificate
        if converged:
            return "converged"
        stage.solver.review(certificate)
        is_lost = not stage.best and len(stage.history) >= OVERFLOWS
        if not certificate.is_finite and (is_lost or not namespace(iterate.g).isfinite(stage.solver.g).all()):
            return "diverged"
        if (
            tol is not None
            and not (stage.best and certificate.loses_to(stage.best[1], problem.eps))  # a wild step rounds badly
            and math.isfinite(certificate.error)
            and certificate.error > ROUNDING_SHARE * tol
            and certificate.residual < REFINE_AT * certificate.error
        ):
            if stage.choice.can_refine(stage.kernel):
                stage.choice = stage.choice.refined()
                stage.kernel = stage.choice.build(problem, problem.target_logits(iterate.g))
            elif certificate.error >= max(tol, certificate.residual):
                return "precision_limit"
        return None

    def _out_of_budget(self, stage: Stage) -> str | None:
        if stage.iterations >= stage.budget:
            return "completed" if stage.tol is None else "max_iter"
        return "max_time" if self._is_late() else None

    def _is_late(self, following: Problem | None = None) -> bool:
        """Whether the time left is needed for the next pass, and during the start for one at full size after that."""
        if self.options.max_time and not self._is_out_of_time:
            needed = self.elapsed()
            if stage := self._stage:
                ahead = {following or stage.problem, self.problem}
                needed += stage.step_seconds * sum(work_ratio(problem, stage.problem) for problem in ahead)
            self._is_out_of_time = self.processes.broadcast(needed)[0] >= self.options.max_time
        return self._is_out_of_time

    def _report(self, stage: Stage) -> None:
        if self.problem.device.is_cpu and self.elapsed() > SLOW_SECONDS:
            self.job.notes.add(*simd.notes_on_absence())
        if self.job.callback:
            name = "debias" if self.main else "solve" if stage.problem is self.problem else "start"
            residual = stage.history[-1]["residual"] if stage.history else None
            figures = stage.iterations, stage.budget, self.elapsed(), residual, stage.tol
            self.job.callback(Progress(name, *figures, lambda: self._snapshot("running"), tuple(self.job.notes)))

    def _snapshot(self, status: str) -> Solution:
        with Guard(self.options):  # a callback asks from outside
            return Solution(replace(self.main, status=status) if self.main else self._result(status))

    def _result(self, status: str) -> Result:
        """The best so far. It costs no full pass and no word with other processes, so it can follow an interrupt."""
        stage = self._stage if self._stage and self._stage.problem is self.problem else None
        choice = (stage.choice if stage else self._choice).auxiliary()
        iterate, certificate = stage.best if stage and stage.best else (None, None)
        g = iterate.g if iterate else self._guess(choice.unsharded())
        plan = Plan(self.problem, g, choice, self.options.device == "auto")
        return Result(
            status=status,
            iterations=stage.iterations if stage else 0,
            seconds=self.elapsed(),
            history=list(stage.history) if stage else [],
            kernel=stage.kernel.name if stage else None,
            plan=plan,
            f=iterate.f if iterate else plan.unsharded().rough_potential_at(self.problem.source),
            iterate=iterate,
            certificate=certificate,
            inputs=self.inputs,
            options=self.options,
            notes=tuple(self.job.notes),
            details={
                "tol": self.tol,
                "start_iterations": self._start_iterations,
                "dtype": stage.kernel.dtype if stage else None,
                "passes": self._passes(stage),
                "threads": thread_count(),
            },
        )

    def _passes(self, stage: Stage | None) -> int | None:
        """Over all pairs, with the start's smaller problems counted by their size."""
        if not stage or stage.kernel.is_linear or self.batches:
            return None
        drawn = stage.iterations * self.options.batch_size * (self.options.solver == "pasgd")
        return round(
            self._choice.tally.pairs * self.processes.world_size / self.problem.pairs + drawn / len(self.problem.source)
        )

    def _guess(self, choice: KernelChoice) -> Array:
        stage, target = self._stage, self.problem.target
        if stage and stage.problem.target is target:
            return finite_or_zero(stage.solver.g)
        if stage and stage.best:
            return Plan(stage.problem.transposed(), stage.best[0].f, choice).rough_potential_at(target)
        return zeros(target.points, len(target)) if self._init is None else self._init
