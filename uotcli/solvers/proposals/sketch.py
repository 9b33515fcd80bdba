"""`anag` on a sampled sketch of the plan, with exact passes only to correct and certify."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from uotcli.backend.arrays import Array, finite_or_zero, namespace, zeros
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.problem.certificate import Certificate, Iterate, certify
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Problem
from uotcli.solvers.anag import Anag, best_shift, plain_step
from uotcli.solvers.base import Solver, agreed, iterate_of

GAIN = 40  # about what one sketch can take off the residual; solving it further only fits its noise
MODEL_BUDGET = 200
RADIUS, WIDEST_RADIUS = 6.0, 48.0  # in units of ε, beyond the plain step: how far a model is trusted
LET_DOWN = 0.7  # of the least residual so far: a pass that leaves more is a setback too
SETBACKS, EXACT_STEPS = 3, 16  # after so many setbacks in a row, so many iterations use no sketch; twice that next time


class Model(Sweeper):
    """A sketch in a problem of its own, whose target weights make up for what each column drew too much or too little.

    At the potential where it was drawn, its marginals ÷ weights are the exact ones. So if the true problem is solved
    there the model is too, and otherwise the model's error is a small share of the step that it proposes.
    """

    def __init__(self, problem: Problem, sketch: Sweeper, h: Array, exact: Sweep) -> None:
        xp, target = namespace(h), problem.target
        surplus = sketch.sweep(h, problem.source_penalty).columns - exact.columns
        weights = xp.clip(target.weights * xp.exp(surplus), xp.finfo(h.dtype).smallest_normal, None)
        self.problem = replace(problem, target=Measure(target.points, weights))
        self._sketch, self._surplus = sketch, self.problem.target.log_weights - target.log_weights

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        return self._sketch.sweep(h - self._surplus, penalty)


@dataclass
class SketchedAnag(Solver):
    """Each step is one pass. A proposal that loses value is drawn back towards the plain step, which cannot lose."""

    problem: Problem
    g: Array
    draws: int
    seed: int
    tol: float
    processes: ProcessGroup
    reach = 1.25 * GAIN

    def __post_init__(self) -> None:
        self._passes, self._setbacks, self._radius = 0, 0, RADIUS
        self._best: Certificate | None = None
        self._least_residual = math.inf
        # Where the plain step from the best point leads, and the model's step from there.
        self._plain, self._beyond = self.g, zeros(self.g, len(self.g))
        self._exact: Anag | None = None  # takes over for a while where sketches mislead
        self._exact_until, self._exact_steps = 0, EXACT_STEPS
        self._drawn: tuple[Callable[[], Sweeper], Array, Sweep] | None = None

    def step(self, kernel: Kernel) -> Iterate:
        problem, self._passes = self.problem, self._passes + 1
        if self._exact:
            return self._exact.step(kernel)
        h, seed = problem.target_logits(self.g), (int(self.seed) + (self._passes << 32)) % 2**63
        sweep, sketch = kernel.sketched_sweep(h, problem.source_penalty, self.draws, seed)
        evaluated = iterate_of(problem, self.g, sweep)
        self._drawn, self._shifted = (sketch, h, sweep), best_shift(problem, evaluated)[0]
        return self._shifted if problem.source_penalty.scales_uniformly else evaluated

    def review(self, certificate: Certificate) -> None:
        problem, (drawn, self._drawn) = self.problem, (self._drawn, None)
        if drawn is None:
            self._review_exact(certificate)
            return
        if certificate.loses_to(self._best, problem.eps):
            self._setbacks, self._radius = self._setbacks + 1, max(self._radius / 4, 1.0)
            self._beyond = self._beyond / 3
        else:
            if self._best and not self._setbacks:
                self._radius = min(2 * self._radius, WIDEST_RADIUS)
            let_down = certificate.residual > LET_DOWN * self._least_residual
            self._least_residual = min(self._least_residual, certificate.residual)
            self._best, self._setbacks = certificate, self._setbacks + 1 if let_down else 0
            self._plain = plain_step(problem, self._shifted)
            if self._setbacks < SETBACKS:
                self._solve(Model(problem, drawn[0](), *drawn[1:]), certificate)
        if self._setbacks >= SETBACKS:
            self.g, self._exact = self._plain, Anag(problem, self._plain)
            self._exact_until, self._exact_steps = self._passes + self._exact_steps, 2 * self._exact_steps
        else:
            self._propose()

    def _solve(self, model: Model, exact: Certificate) -> None:
        """The passes that are still needed share the way to the tolerance evenly."""
        way = min(max(2 * exact.residual / max(self.tol - exact.error, self.tol / 4), 2), 1e30)
        goal = exact.residual / way ** (1 / math.ceil(math.log(way, GAIN)))
        solver = Anag(model.problem, self._plain)
        for step in range(MODEL_BUDGET):
            certificate = agreed(certify(model.problem, solver.step(model), 0.0, with_gap=False), self.processes)
            solver.review(certificate)
            if certificate.residual < goal or not (step or certificate.is_finite):
                break
        self._beyond = finite_or_zero(solver.g - self._plain)

    def _propose(self) -> None:
        xp, penalty, reach = namespace(self.g), self.problem.target_penalty, self._radius * self.problem.eps
        centre = xp.sort(self._beyond)[len(self.g) // 2]
        g = self._plain + centre + xp.clip(self._beyond - centre, -reach, reach)
        self.g = penalty.projected(g)

    def _review_exact(self, certificate: Certificate) -> None:
        assert self._exact is not None
        self._exact.review(certificate)
        self.g = self._exact.g
        if self._passes >= self._exact_until:
            self.g = self._exact.best_step
            self._exact, self._best, self._setbacks, self._radius = None, None, 0, RADIUS
            self._least_residual = math.inf
