"""A pair of potentials, and how far from optimal it is."""

import math
from dataclasses import dataclass
from functools import cached_property

from uotcli.backend.arrays import Array, dtype_name, namespace, roundoff, scalars
from uotcli.problem.problem import Problem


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
    """The optimum lies in [objective, objective + gap]. The gap is NaN for a balanced target."""

    objective: float
    gap: float
    residual: float
    mass: float
    error: float  # of the arithmetic, on the residual's scale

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
    return Certificate(objective, max(gap[0], 0.0) if gap else math.nan, missed / moved, mass, kernel_error + rounding)
