"""Many small problems side by side, each with its whole matrix, for which the one loop's bookkeeping would be the cost.

The step is the target's best response with the best constant shift, and Anderson mixing accelerates it. The caller
hands whatever this does not settle to the driver. native/solvers/dense.h is the native twin of `_Iteration`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import Array, finite_or_zero, namespace, solve_linear, to_numpy, zeros
from uotcli.native import simd
from uotcli.problem.penalties import Penalty

MEMORY, PATIENCE, DRIFT, RIDGE = 10, 4, 100.0, 1e-9  # as in `Mixing`; and the ε that g may drift unabsorbed
WIDE_EPS, EPS_STEP, MOST_STAGES, STAGE_TOL, STAGE_BUDGET = 0.03, 3.0, 12, 0.05, 20  # the first of the mean cost
ITERATION_WORK = 40  # passes that a solve is expected to take
ROUNDING = 2e-15  # of a cost or a potential, by the time that it is an exponent


class DenseAnswer(NamedTuple):
    f: Array  # (B, n); zero where there is no weight, as is g
    g: Array  # (B, m)
    plan: Array  # (B, n, m)
    iterations: Array  # (B,)


@dataclass(frozen=True)
class DenseProblems:
    costs: Array  # (B, n, m), float64
    a: Array  # (B, n), which may hold zeros
    b: Array  # (B, m)
    eps: float
    source_penalty: Penalty
    target_penalty: Penalty

    def solve(self, start: Array | None, tol: float, budget: int) -> DenseAnswer:
        g = zeros(self.b, *self.b.shape) if start is None else namespace(start).where(self.b > 0, start, 0.0)
        stages = self._stages() * (start is None)
        has_twins = self.source_penalty.native_code and self.target_penalty.native_code
        if has_twins and isinstance(self.costs, np.ndarray) and simd.instruction_set():
            return self._solve_natively(g, stages, tol, budget)
        spent = 0
        for stage in range(int(stages.max()), 0, -1):
            answer = _Iteration(self, self.eps * EPS_STEP**stage, g).run(max(tol, STAGE_TOL), STAGE_BUDGET)
            g, spent = finite_or_zero(answer.g), spent + answer.iterations
        answer = _Iteration(self, self.eps, g).run(tol, budget)
        return answer._replace(iterations=answer.iterations + spent)

    def certify(self, answer: DenseAnswer, cost_size: Array | float) -> tuple[Array, Array, Array]:
        """From the plan's own marginals: each objective, residual with its rounding error, and mass."""
        xp, first, second = namespace(self.costs), self.source_penalty, self.target_penalty
        f, g, received = first.projected(answer.f), second.projected(answer.g), answer.plan.sum(1)
        mass, has_weight = received.sum(1), self.b > 0
        wanted = second.wanted_ratio(g, xp.log(received / self.b), self.eps)
        missed = xp.where(has_weight, abs(received - self.b * wanted), 0.0).sum(1)
        error = ROUNDING / self.eps * ((received * abs(g)).sum(1) / mass + cost_size)
        gains = (self.a * first.value(f)).sum(1) + (self.b * second.value(g)).sum(1)
        return gains + self.eps * (self.a.sum(1) * self.b.sum(1) - mass), missed / mass + error, mass

    def _stages(self) -> np.ndarray:
        """How many larger ε come first, judged on a few rows."""
        step = max(1, self.costs.shape[1] // 8)
        rows, a = abs(finite_or_zero(self.costs[:, ::step])), self.a[:, ::step]
        sizes = ((rows @ self.b[..., None])[..., 0] * a).sum(1) / (a.sum(1) * self.b.sum(1) + 1e-300)
        ratios = np.fmax(to_numpy(sizes) * (WIDE_EPS / self.eps), 1)
        return np.minimum(np.log(ratios) / math.log(EPS_STEP) + 0.5, MOST_STAGES).astype(np.int32)

    def _solve_natively(self, g: np.ndarray, stages: np.ndarray, tol: float, budget: int) -> DenseAnswer:
        count, n, m = shape = self.costs.shape
        threads = min(count, simd.threads_for(self.costs.size * ITERATION_WORK))
        answer = DenseAnswer(np.zeros((count, n)), g, np.zeros(shape), np.empty(count, np.int32))
        sides = ((side.native_code, side.rho) for side in (self.source_penalty, self.target_penalty))
        inputs = *map(np.ascontiguousarray, (self.costs, self.a, self.b)), stages
        workspace = np.empty(threads * simd.extension.dense_workspace(n, m))
        simd.extension.dense(threads, shape, *sides, self.eps, tol, budget, inputs, (*answer, workspace))
        return answer


class _Iteration:
    """At one ε. A problem that has met the tolerance stands still while the others go on."""

    def __init__(self, problems: DenseProblems, eps: float, g: Array) -> None:
        self.problems, self.eps, self.xp = problems, eps, namespace(g)
        self.g, self._absorbed = problems.target_penalty.projected(g), g + 2 * DRIFT * eps
        self._ends, self._changes = zeros(g, 2, len(g), MEMORY, g.shape[1])
        self._known = zeros(g, len(g), MEMORY)  # 1 for the slots of the mixer that are in use

    def run(self, tol: float, budget: int) -> DenseAnswer:
        xp, problems, penalty = self.xp, self.problems, self.problems.target_penalty
        setbacks, iterations, safe = zeros(self.g, len(self.g)), zeros(self.g, len(self.g)), self.g
        best, going = setbacks - math.inf, setbacks == 0
        for count in range(budget):
            value, residual, step = self._evaluate()
            iterations += going
            going = ~(residual <= tol) & going & (xp.isfinite(value) | (count > 0))
            if count == budget - 1 or not going.any():
                break
            gains = value >= best - 1e-14 * abs(best)
            best, safe = xp.where(gains, value, best), xp.where(gains[:, None], step, safe)
            setbacks = xp.where(gains, 0.0, setbacks + 1)
            retreats = (setbacks >= PATIENCE) | ~xp.isfinite(value)
            onward = xp.where(retreats[:, None], safe, self._mixed(finite_or_zero(step), count % MEMORY))
            self.g = xp.where(going[:, None], penalty.projected(onward), self.g)
            self._known[retreats], best = 0, xp.where(retreats, -math.inf, best)
        plan = self._kernel * self._rows[..., None] * self._scaling[:, None]
        return DenseAnswer(xp.where(problems.a > 0, self._f, 0.0), self.g, plan, iterations)

    def _evaluate(self) -> tuple[Array, Array, Array]:
        """The objective up to a constant, the residual, and where the shifted best response leads."""
        xp, eps, g, a, b = self.xp, self.eps, self.g, self.problems.a, self.problems.b
        first, second = self.problems.source_penalty, self.problems.target_penalty
        if (abs(g - self._absorbed) > DRIFT * eps).any():
            logits = (xp.where(b > 0, g, -math.inf)[:, None] - self.problems.costs) / eps
            self._absorbed, self._tops = g, xp.clip(xp.max(logits, axis=2), -1e300, None)
            self._kernel = xp.exp(xp.clip(logits - self._tops[..., None], -700, None))
        growth = xp.exp((g - self._absorbed) / eps)
        self._scaling = b * growth
        sums = (self._kernel @ self._scaling[..., None])[..., 0]
        log_sums = xp.where(a > 0, self._tops + xp.log(sums), 0.0)
        log_ratio = first.log_ratio(log_sums, eps)
        self._f, sent = first.potential(log_sums, log_ratio, eps), a * xp.exp(log_ratio)
        self._rows, mass = sent / sums, sent.sum(1)
        columns = xp.clip((self._rows[:, None] @ self._kernel)[:, 0], 1e-300, None)
        log_sums = xp.where(b > 0, xp.log(columns) - self._absorbed / eps, 0.0)
        log_ratio = second.log_ratio(log_sums, eps)
        missed = (b * abs(columns * growth - second.wanted_ratio(g, log_sums + g / eps, eps))).sum(1)
        value = (a * first.value(self._f)).sum(1) + (b * second.value(g)).sum(1) - eps * mass
        step = second.potential(log_sums, log_ratio, eps) + self._shift(mass, (b * xp.exp(log_ratio)).sum(1))[:, None]
        return value, missed / mass, xp.where(b > 0, step, 0.0)

    def _shift(self, sent: Array, asked: Array) -> Array:
        """The constant which, added to g and taken from f, evens out the masses that the two sides ask for."""
        xp, problems, give = self.xp, self.problems, 0.0
        for penalty, total, weights in (
            (problems.source_penalty, sent, problems.a),
            (problems.target_penalty, asked, problems.b),
        ):
            if penalty.has_bounds:
                return xp.zeros_like(sent)
            give += 1 / penalty.stiffness(total / weights.sum(1))
        mismatch = xp.log(asked / sent)
        return finite_or_zero(xp.where(abs(mismatch) > 1e-14, mismatch, 0.0) / give)

    def _mixed(self, step: Array, slot: int) -> Array:
        xp, known = self.xp, self._known
        self._ends[:, slot], known[:, slot] = step, 1
        self._changes[:, slot] = finite_or_zero((step - self.g) * xp.sqrt(self.problems.b) / self.eps)
        changes = self._changes * known[..., None]
        gram, identity = changes @ changes.mT, xp.eye(MEMORY, dtype=step.dtype, device=step.device)
        gram += identity * (RIDGE * gram + (1 - known + 1e-154)[..., None])
        shares = solve_linear(gram, known[..., None]).mT
        return (shares @ self._ends)[:, 0] / shares.sum(2)
