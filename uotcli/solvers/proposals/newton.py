"""Damped Newton steps for a small problem on which `anag` is slow, as it is when ε is tiny."""

from uotcli.backend.arrays import (
    Array,
    dtype_name,
    empty,
    finite_or_zero,
    flushed_exp,
    multiply_into,
    namespace,
    solve_linear,
)
from uotcli.kernels.base import Kernel
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.anag import Anag, best_shift, plain_step
from uotcli.solvers.base import Solver, evaluate

MOST_PAIRS = 4_000_000
LOWEST_LOGIT = -40.0
DAMPING, LEAST_DAMPING = 0.02, 1e-12  # 1 − θ, the first as a share of the residual
PATIENCE = 3  # Newton steps


class Newton(Solver):
    """With T the plain step, it solves (1 − θT′)Δ = T(g) − g. That is Newton's step at θ = 1 and the plain one at 0.

    It leaves the first iterations to `anag`: as many as take the time of a few of its own. A step that loses
    value is halved towards the plain one, which cannot lose.
    """

    def __init__(self, problem: Problem, g: Array) -> None:
        self.problem, self.g, self._anag = problem, g, Anag(problem, g)
        shorter = min(len(problem.source), len(problem.target))
        # The time of a step of each kind, in multiply-adds of a matrix product.
        own, anags = 1e8 + problem.pairs * (shorter + 440), 8e6 + 20 * problem.pairs
        self._anag_steps = PATIENCE * own / anags
        self._best: Certificate | None = None
        self._costs: Array = None

    @staticmethod
    def suits(problem: Problem) -> bool:
        return (
            problem.pairs <= MOST_PAIRS and dtype_name(problem.target.points) == "float64" and not problem.target.levels
        )

    def step(self, kernel: Kernel) -> Iterate:
        if self._anag_steps > 0:
            iterate = self._anag.step(kernel)
            self.g = self._anag.g
            return iterate
        evaluated = evaluate(self.problem, kernel, self.g)
        self._iterate = (
            best_shift(self.problem, evaluated)[0] if self.problem.source_penalty.scales_uniformly else evaluated
        )
        return self._iterate

    def review(self, certificate: Certificate) -> None:
        if self._anag_steps > 0:
            self._anag.review(certificate)
            self._anag_steps -= 1
            self.g = self._anag.g if self._anag_steps > 0 else self._anag.best_step
            return
        if not certificate.loses_to(self._best, self.problem.eps):
            self._best = certificate
            self._linearise(self._iterate)
            damping = max(min(DAMPING * certificate.residual, 1), LEAST_DAMPING)
            self._beyond = finite_or_zero(self._damped_step(1 - damping) - self._step)
        elif self._best is None:
            return
        else:
            self._beyond = self._beyond / 2
        self.g = self.problem.target_penalty.projected(self._start + self._step + self._beyond)

    def _linearise(self, iterate: Iterate) -> None:
        """T′ = to_target @ to_source, the derivatives of the two best responses."""
        problem, xp, eps = self.problem, namespace(iterate.g), self.problem.eps
        if self._costs is None:
            self._costs = problem.cost.between(problem.source.points, problem.target.points) / eps
        self._start, self._step = iterate.g, plain_step(problem, iterate) - iterate.g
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

    def _damped_step(self, theta: float) -> Array:
        """The system is solved on the shorter side."""
        matrix = self._identity - theta * self._round_trip
        if len(matrix) == len(self._step):
            return solve_linear(matrix, self._step)
        return self._step + theta * (self._to_target @ solve_linear(matrix, self._to_source @ self._step))


def _normalised(logits: Array, totals: Array, axis: int) -> Array:
    logits -= namespace(logits).max(logits, axis=axis, keepdims=True)
    terms = flushed_exp(logits, 0.0, LOWEST_LOGIT)
    terms *= namespace(logits).expand_dims(totals / terms.sum(axis), axis=axis)
    return terms
