"""`anag` on a sampled sketch of the plan, with exact passes only to correct and certify."""

import math
from collections.abc import Callable
from dataclasses import replace

from uotcli.backend.arrays import Array, namespace
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.problem.certificate import certify
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Problem
from uotcli.solvers.anag import Anag
from uotcli.solvers.base import agreed
from uotcli.solvers.proposals.base import Point
from uotcli.solvers.proposals.multigrid import Multigrid
from uotcli.solvers.proposals.trust import ModelProposal

GAIN = 40  # about what one sketch can take off the residual; solving it further only fits its noise
MODEL_BUDGET = 200  # steps on a model; after more, a fresh pass does more good
# Where a point has many partners, passes are dear, and each late repair of a smooth error costs another.
BROAD_ENTROPY, THOROUGH = 4.0, 3
LET_DOWN = 0.7  # of the least residual so far: a pass that leaves more is a setback too
REST = 16  # iterations without sketches after they have misled; twice that the next time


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
        self.can_settle = sketch.can_settle

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        return self._sketch.sweep(h - self._surplus, penalty)

    def unresolved(self) -> Array | float:
        return self._sketch.unresolved()

    def settled(self, h: Array, step: Array, log_sent: Array, stiffness: tuple[Array, Array]) -> Array:
        return self._sketch.settled(h - self._surplus, step, log_sent, stiffness)


class Sketching(ModelProposal):
    """Each pass also draws a sketch, and the answer to that model is the next point."""

    patience, reach = 3, 1.25 * GAIN
    widest, shrink = 48.0, 3.0

    def __init__(
        self, problem: Problem, draws: int, seed: int, tol: float, processes: ProcessGroup, is_late: Callable[[], bool]
    ) -> None:
        super().__init__(problem)
        self._draws, self._seed, self._tol, self._processes = draws, int(seed), tol, processes
        self._is_late, self._resume_at, self._rest = is_late, 0, REST

    def is_ready(self, best: Point | None) -> bool:
        return best is None or best.number >= self._resume_at

    def reset(self) -> None:
        super().reset()
        self._least_residual = math.inf
        self._model: Callable[[], Model] | None = None

    def give_up(self, best: Point) -> None:
        self.reset()
        self._resume_at, self._rest = best.number + self._rest, 2 * self._rest

    def disappoints(self, best: Point) -> bool:
        return best.certificate.residual > LET_DOWN * self._least_residual

    def sweep(self, kernel: Sweeper, h: Array) -> Sweep:
        assert isinstance(kernel, Kernel)
        if self._is_late():
            return super().sweep(kernel, h)
        self._seed = (self._seed + (1 << 32)) % 2**63
        sweep, sketch = kernel.sketched_sweep(h, self.problem.source_penalty, self._draws, self._seed)
        self._model = lambda: Model(self.problem, sketch(), h, sweep)
        return sweep

    def propose(self, latest: Point, best: Point) -> Array:
        proposed = super().propose(latest, best) if self._model else best.plain
        self._model = None  # too large to keep through the next pass
        return proposed

    def answer(self, best: Point) -> Array:
        assert self._model is not None
        model, exact = self._model(), best.certificate
        self._least_residual = min(self._least_residual, exact.residual)
        solver = Anag(model.problem, best.plain, [Multigrid(model.problem, model)] if model.can_settle else [])
        goal = self._goal(best)
        for step in range(MODEL_BUDGET):
            certificate = agreed(certify(model.problem, solver.step(model), 0.0, with_gap=False), self._processes)
            if certificate.residual < goal or not (step or certificate.is_finite) or self._is_late():
                break
            solver.review(certificate)
        slopes = self.problem.target_penalty.response_slope(best.iterate.target_log_ratio, self.problem.eps)
        return solver.g - slopes * self.problem.eps * model.unresolved()

    def _goal(self, best: Point) -> float:
        """The residual to which the model is solved. The passes that are still needed share the way evenly."""
        exact, entropies = best.certificate, best.iterate.entropies
        way = min(max(2 * exact.residual / max(self._tol - exact.error, self._tol / 4), 2), 1e30)
        if self.problem.is_local and entropies is not None and float(entropies.mean()) > BROAD_ENTROPY:
            return exact.residual / (THOROUGH * min(way, GAIN))
        return exact.residual / way ** (1 / math.ceil(math.log(way, GAIN)))

    def limited(self, centre: Array, beyond: Array, reach: float) -> Array:
        """Each column by itself, since those that were seldom drawn are wild."""
        return centre + namespace(beyond).clip(beyond, -reach, reach)
