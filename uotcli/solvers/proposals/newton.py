"""Damped Newton steps for a small problem on which `anag` is slow, as it is when ε is tiny."""

from uotcli.backend.arrays import (
    Array,
    dtype_name,
    empty,
    flushed_exp,
    multiply_into,
    namespace,
    solve_linear,
)
from uotcli.kernels import timings
from uotcli.problem.certificate import Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.plain_step import plain_step
from uotcli.solvers.proposals.base import Point
from uotcli.solvers.proposals.trust import RADIUS, ModelProposal

MOST_PAIRS = 4_000_000  # it holds several whole matrices
LOWEST_LOGIT = -40.0  # smaller entries would only slow the products down
DAMPING, LEAST_DAMPING = 0.02, 1e-12  # 1 − θ, the first as a share of the residual
WAIT = 3  # the cheaper proposals first get the time of so many Newton steps


class Newton(ModelProposal):
    """With T the plain step, it solves (1 − θT′)Δ = T(g) − g. That is Newton's step at θ = 1 and the plain one at 0."""

    patience = 40
    _costs: Array = None

    def __init__(self, problem: Problem, steps_before: int) -> None:
        super().__init__(problem)
        self._steps_before = steps_before

    @staticmethod
    def suits(problem: Problem) -> bool:
        return (
            problem.pairs <= MOST_PAIRS and dtype_name(problem.target.points) == "float64" and not problem.target.levels
        )

    def is_ready(self, best: Point | None) -> bool:
        pairs, shorter = self.problem.pairs, min(len(self.problem.source), len(self.problem.target))
        own = timings.NEWTON_STEP + pairs * (shorter + timings.NEWTON_PAIR)
        plain = timings.PLAIN_STEP + timings.PLAIN_PAIR * pairs
        return best is not None and (self._steps_before + best.number) * plain >= WAIT * own

    def answer(self, best: Point) -> Array:
        self._linearise(at := best.certified)
        damping = max(min(DAMPING * best.certificate.residual * min(RADIUS / self.radius, 1), 1), LEAST_DAMPING)
        return at.g + self._damped(plain_step(self.problem, at) - at.g, 1 - damping)

    def limited(self, centre: Array, beyond: Array, reach: float) -> Array:
        """Shortened as a whole, so that it still leads uphill."""
        return (centre + beyond) * (reach / max(float(abs(beyond).max()), reach))

    def _linearise(self, iterate: Iterate) -> None:
        """T′ = to_target @ to_source, the derivatives of the two best responses."""
        problem, xp, eps = self.problem, namespace(iterate.g), self.problem.eps
        if self._costs is None:
            self._costs = problem.cost.between(problem.source.points, problem.target.points) / eps
        log_sums = iterate.target_log_ratio - iterate.g / eps
        first = problem.source_penalty.response_slope(iterate.source_log_ratio, eps)
        second = problem.target_penalty.response_slope(problem.target_penalty.log_ratio(log_sums, eps), eps)
        self._to_source = _normalised(problem.target_logits(iterate.g) - self._costs, first, 1)
        self._to_target = _normalised(
            (problem.source.log_weights + iterate.f / eps)[:, None] - self._costs, second, 0
        ).T
        left, right = self._to_source, self._to_target
        left, right = (left, right) if len(left) < len(right) else (right, left)
        self._round_trip = multiply_into(empty(left, len(left), len(left)), left, right)
        self._identity = xp.eye(len(left), dtype=left.dtype, device=left.device)

    def _damped(self, step: Array, theta: float) -> Array:
        """The system is solved on the shorter side."""
        matrix = self._identity - theta * self._round_trip
        if len(matrix) == len(step):
            return solve_linear(matrix, step)
        return step + theta * (self._to_target @ solve_linear(matrix, self._to_source @ step))


def _normalised(logits: Array, totals: Array, axis: int) -> Array:
    logits -= namespace(logits).max(logits, axis=axis, keepdims=True)
    terms = flushed_exp(logits, 0.0, LOWEST_LOGIT)
    terms *= namespace(logits).expand_dims(totals / terms.sum(axis), axis=axis)
    return terms
