"""Runs a solve for a caller: reports its progress, and hands over what there is when it is interrupted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from uotcli.backend.arrays import Array
from uotcli.kernels.placement import choose_device
from uotcli.options import Options
from uotcli.problem.inputs import InputCloud, as_vector
from uotcli.problem.problem import Problem
from uotcli.solution.outcome import Outcome
from uotcli.solution.solution import Solution
from uotcli.solvers.run import Run


@dataclass(frozen=True)
class Progress:
    """What a callback is told after each iteration."""

    stage: str  # "start" on easier problems, then "solve", then "debias" on a cloud's problem with itself
    iteration: int
    max_iter: int
    seconds: float
    residual: float | None  # the latest that was measured in this stage
    tol: float | None  # None when the solver runs its whole budget
    _solution: Callable[[], Solution] = field(repr=False)

    def solution(self) -> Solution:
        """The best answer so far, with status "running"."""
        return self._solution()


Callback = Callable[[Progress], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came during a solve. `solution` is the best answer until then; its `g` can be a later `init`."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


@dataclass(frozen=True)
class Driver:
    present: Callable[[Outcome], Solution]
    callback: Callback | None = None

    def solve(self, run: Run) -> Outcome:
        return self._execute(run, run.outcome, None)

    def solve_further(self, main: Outcome, problem: Problem) -> Outcome:
        """Solve a problem that the main result needs, in the time that is left. Snapshots stay the main one's."""
        options, processes = main.options, main.plan.choice.processes
        if options.solver == "pasgd":  # its noise would stay in the result
            options = replace(options, solver="anag", max_iter=None, tol=None)
        if options.max_time is not None:
            options = replace(options, max_time=max(options.max_time - main.seconds, 1e-9))
        run = Run(problem, options, main.tol, processes=processes)
        return self._execute(run, lambda status: replace(main, status=status), "debias")

    def _execute(self, run: Run, snapshot: Callable[[str], Outcome], stage: str | None) -> Outcome:
        def report() -> None:
            if self.callback and (loop := run.loop):
                self.callback(
                    Progress(
                        stage or ("start" if run.starting else "solve"),
                        loop.iterations,
                        loop.limits.budget,
                        loop.limits.elapsed(),
                        loop.history[-1]["residual"] if loop.history else None,
                        loop.limits.tol,
                        lambda: self.present(snapshot("running")),
                    )
                )

        try:
            return run.execute(report)
        except KeyboardInterrupt:
            raise Interrupted(self.present(snapshot("interrupted"))) from None


def placed(problem: Problem, options: Options, default_tol: float) -> Problem:
    return problem.to(choose_device(options, problem, options.tol or default_tol))


def starting_potential(init: Array, target: InputCloud, problem: Problem) -> Array | None:
    if init is None:
        return None
    g = as_vector(init.g if isinstance(init, Solution) else init, "init", len(target))
    return problem.to_device(target.select(g))
