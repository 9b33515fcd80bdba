"""A pair of potentials, and how far from optimal it is."""

import math
from dataclasses import dataclass
from functools import cached_property

from uotcli.backend.arrays import Array, dtype_name, namespace, roundoff, scalars
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Problem

SUM_ROUNDINGS = 32  # allowed for a sum over a cloud


@dataclass(frozen=True)
class Iterate:
    """Potentials in which f is the best response to g, with the logs of the plan's marginals ÷ weights."""

    f: Array
    g: Array
    source_log_ratio: Array
    target_log_ratio: Array
    entropies: Array = None  # as in `Sweep`
    means: Array = None

    @cached_property
    def target_ratio(self) -> Array:
        return namespace(self.g).exp(self.target_log_ratio)

    def sent(self, problem: Problem) -> Array:
        return namespace(self.g).exp(problem.source.log_weights + self.source_log_ratio)

    def received(self, problem: Problem) -> Array:
        return namespace(self.g).exp(problem.target.log_weights + self.target_log_ratio)

    def source_log_sums(self, eps: float) -> Array:
        return self.source_log_ratio - self.f / eps


@dataclass(frozen=True)
class Certificate:
    """Dual value, and primal minus dual, as computed. The gap is NaN for a balanced target."""

    objective: float
    gap: float
    residual: float
    mass: float
    error: float  # of the arithmetic, on the residual's scale
    doubt: float  # how far that and the last sums may have moved the objective

    def meets(self, tol: float) -> bool:
        return self.residual + self.error <= tol and self.is_finite

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective + self.residual + self.error)

    def log_row(self, iteration: int, seconds: float) -> dict[str, float]:
        figures = {name: getattr(self, name) for name in ("objective", "gap", "residual", "mass")}
        return {"iteration": iteration, "seconds": seconds, **figures}

    def noise(self, eps: float) -> float:
        """The change in the objective that rounding alone can explain."""
        return 1e-14 * abs(self.objective) + eps * self.mass * self.error

    def loses_to(self, other: "Certificate | None", eps: float) -> bool:
        """Whether it is worse by more than the rounding of either."""
        if other is None or not self.is_finite:
            return not self.is_finite
        return self.objective < other.objective - max(self.noise(eps), other.noise(eps))

    def beats(self, other: "Certificate", eps: float) -> bool:
        gain = self.objective - other.objective
        return self.is_finite and (gain > 0 if abs(gain) > other.noise(eps) else self.residual < other.residual)


def certify(problem: Problem, iterate: Iterate, kernel_error: float, *, with_gap: bool = True) -> Certificate:
    source_value = problem.source.weights @ problem.source_penalty.value(iterate.f)
    return certify_target(problem, iterate, source_value, problem.source.mass, kernel_error, with_gap=with_gap)


def certify_target(
    problem: Problem,
    iterate: Iterate,
    source_value: Array,
    source_mass: float,
    kernel_error: float,
    *,
    with_gap: bool = True,
) -> Certificate:
    """Certify from the source's totals and the iterate's target side, so that the source need not be in memory."""
    target, penalty, eps, g = problem.target, problem.target_penalty, problem.eps, iterate.g
    ratio = iterate.target_ratio
    per_weight = [
        ratio,
        abs(ratio - penalty.wanted_ratio(g, iterate.target_log_ratio, eps)),
        ratio * abs(g),
        penalty.value(g),
    ]
    per_weight += [penalty.gap(g, iterate.target_log_ratio)] if with_gap else []
    # The one transfer to the host that an iteration needs.
    value, mass, missed, size, target_value, *gap = scalars(
        source_value, *(target.weights @ term for term in per_weight)
    )
    moved = max(mass, penalty.least_mass * min(source_mass, target.mass), 1e-300)
    # Potentials, and the costs that they cancel, are rounded a few times before they are divided by ε.
    rounding = roundoff(dtype_name(g)) * (8 * size / eps / moved + 4)
    objective = value + target_value + eps * (source_mass * target.mass - mass) + problem.stranded_value
    error, terms = kernel_error + rounding, abs(value) + abs(target_value) + eps * (source_mass * target.mass + mass)
    doubt = eps * mass * error + SUM_ROUNDINGS * roundoff(dtype_name(g)) * (terms + size + problem.stranded_value)
    return Certificate(objective, max(gap[0], 0.0) if gap else math.nan, missed / moved, mass, error, doubt)


def upper_bound(problem: Problem, iterate: Iterate, certificate: Certificate) -> float:
    """The value of a feasible plan, with every marginal as far off as the arithmetic allows; or else infinity."""
    first, second, error, xp = problem.source_penalty, problem.target_penalty, certificate.error, namespace(iterate.g)
    log_ratio, value = iterate.target_log_ratio, certificate.objective + certificate.doubt

    def widest_gap(penalty: Penalty, side: Measure, potential: Array, least: Array, most: Array) -> float:
        """A gap is convex in the ratio, so it is largest at one end."""
        gaps = xp.maximum(penalty.gap(potential, least - error), penalty.gap(potential, most + error))
        return max(float(side.weights @ gaps), 0.0) * (1 + SUM_ROUNDINGS * roundoff(dtype_name(potential)))

    if not second.is_hard:
        return value + widest_gap(second, problem.target, iterate.g, log_ratio, log_ratio)
    if first.is_hard:  # the optimum is convex in the marginal, with slopes that differ by no more than the costs do
        slopes = problem.cost.span(problem.source, problem.target) + float(iterate.g.max() - iterate.g.min())
        return value + slopes * certificate.mass * (certificate.residual + error) / 2
    # Scaling each column to its weight makes the plan feasible, and scales each row by something in between.
    gain = problem.eps * float(problem.target.weights @ (xp.expm1(log_ratio) - log_ratio))
    least, most = (iterate.source_log_ratio - extreme for extreme in (log_ratio.max(), log_ratio.min()))
    return value + gain + widest_gap(first, problem.source, iterate.f, least, most)
