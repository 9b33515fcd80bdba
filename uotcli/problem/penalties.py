"""The ways of tying a marginal to its weights.

A *ratio* is marginal ÷ weight. A *log sum* is L = log Σ (other side's weight)·exp((other side's potential − C)/ε).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from uotcli.backend.arrays import Array, combination, logsumexp, namespace, zeros
from uotcli.native import simd

Scalar = float | Array


@dataclass(frozen=True)
class Penalty(ABC):
    rho: float
    name: ClassVar[str]
    # Whether adding a constant to the other side's potential multiplies every ratio by one factor.
    scales_uniformly: ClassVar[bool] = True
    is_hard: ClassVar[bool] = False  # the marginal must equal the weights
    has_bounds: ClassVar[bool] = False  # at ±ρ the potential stops, and no longer tells the ratio
    sets_mass: ClassVar[bool] = False  # the caller has said how much moves
    least_mass: ClassVar[float] = 1e-100  # of the lighter side: the residual's divisor when next to nothing moves
    native_code: ClassVar[int] = 0  # the number of its twin in native/jobs.h; without one, array operations serve

    @abstractmethod
    def log_ratio(self, log_sum: Array, eps: Scalar) -> Array:
        """The log of the ratio under the best response."""

    @abstractmethod
    def potential(self, log_sum: Array, log_ratio: Array, eps: Scalar) -> Array:
        """The best response, ε(log_ratio − log_sum), in a form that does not cancel."""

    @abstractmethod
    def asked_ratio(self, potential: Array) -> Array:
        """The ratio at which this potential would be optimal."""

    @abstractmethod
    def value(self, potential: Array) -> Array:
        """The dual objective per unit weight."""

    @abstractmethod
    def gap(self, potential: Array, log_ratio: Array) -> Array:
        """Primal minus dual per unit weight; NaN where the primal is undefined."""

    @abstractmethod
    def level(self, potential: Array, probabilities: Array) -> Array:
        """The constant potential that asks for the same total mass. `probabilities` add up to one."""

    @property
    def floor(self) -> float:
        """The least potential, where it `has_bounds`."""
        return -self.rho

    def is_free(self, potential: Array) -> Array:
        """Where it `has_bounds` or `is_hard`: whether the potential lies between the bounds."""
        return (potential > self.floor) & (potential < self.rho)

    def respond(self, log_sum: Array, eps: Scalar) -> Array:
        """The best response: the potential that maximises the dual with the other side fixed."""
        return self.potential(log_sum, self.log_ratio(log_sum, eps), eps)

    def wanted_ratio(self, potential: Array, log_ratio: Array, eps: float) -> Array:
        """What the residual sets the present ratio against."""
        return self.asked_ratio(potential)

    def asking(self, log_ratio: Array) -> Array:
        """The potential that asks for this ratio, or an infinite one if none does."""
        return log_ratio * -self.rho

    def projected(self, potential: Array) -> Array:
        """Within the range that best responses have."""
        return potential

    def feasible(self, potential: Array) -> Array:
        """Within the range where its `value` is finite."""
        return self.projected(potential) if self.has_bounds else potential

    def gradient(self, potential: Array, ratio: Array) -> Array:
        """That of the semi-dual, per unit weight."""
        return ratio - self.asked_ratio(potential)

    def descended(self, potential: Array, ratio: Array, step: float, margin: float) -> Array:
        """After a gradient step and the paper's projection, which may leave a margin."""
        return self.projected(combination((1, potential), (-step, ratio), (step, self.asked_ratio(potential))))

    def concordance(self, eps: float) -> float:
        """The paper's bound, for a source with this penalty, on how fast the semi-dual's curvature changes."""
        return 2 + 3 * eps / (eps + self.rho)

    def response_slope(self, log_ratio: Array, eps: float) -> Array:
        """How far the best response falls as εL rises, from 0 to 1."""
        return namespace(log_ratio).full_like(log_ratio, 1 / (1 + eps / self.rho))

    def stiffness(self, mean_ratio: Scalar) -> Scalar:
        """How far the potential must move to change the asked ratio by a factor e."""
        return self.rho


class KL(Penalty):
    name, native_code = "kl", 1

    def log_ratio(self, log_sum: Array, eps: Scalar) -> Array:
        return log_sum * (eps / (self.rho + eps))

    def potential(self, log_sum: Array, log_ratio: Array, eps: Scalar) -> Array:
        return log_sum * (-eps / (1 + eps / self.rho))

    def asked_ratio(self, potential: Array) -> Array:
        return namespace(potential).exp(potential * (-1 / self.rho))

    def value(self, potential: Array) -> Array:
        return namespace(potential).expm1(potential * (-1 / self.rho)) * -self.rho

    def gap(self, potential: Array, log_ratio: Array) -> Array:
        xp, shortfall = namespace(potential), combination((-1 / self.rho, potential), (-1, log_ratio))
        near = xp.exp(log_ratio) * (xp.expm1(shortfall) - shortfall)
        return xp.where(shortfall < 30, near, self.asked_ratio(potential)) * self.rho

    def level(self, potential: Array, probabilities: Array) -> Array:
        return logsumexp(namespace(potential).log(probabilities) - potential / self.rho) * -self.rho


class Chi2(Penalty):
    name, native_code = "chi2", 2
    scales_uniformly = False
    least_mass = 1e-9  # it asks for 1 − g/ρ, which cancels

    def log_ratio(self, log_sum: Array, eps: Scalar) -> Array:
        # Solves k·(eˢ − 1) + s = L, the Wright omega equation in a form that neither overflows nor cancels.
        xp, k = namespace(log_sum), self.rho / eps
        if simd.takes("chi2 ratio", log_sum):
            return simd.elementwise("chi2 ratio", (1.0, log_sum), parameter=k)
        log_k = math.log(k) if isinstance(k, float) and k > 0 else xp.log(k)
        z = log_sum + (log_k + k)
        soft = xp.where(z > 30, z, xp.log1p(xp.exp(xp.clip(z, -20, 30))))
        omega = soft * (1 - xp.log1p(soft) / (2 + soft))  # Winitzki's approximation, within 2%
        s = xp.where(z < -20, z, xp.log(omega)) - log_k
        for _ in range(3):
            excess = xp.expm1(s) * k
            s = s - (excess + s - log_sum) / (xp.clip(excess + k, 0, None) + 1)
        return s

    def potential(self, log_sum: Array, log_ratio: Array, eps: Scalar) -> Array:
        xp = namespace(log_sum)
        return xp.where(log_ratio < -1, xp.expm1(log_ratio) * -self.rho, (log_ratio - log_sum) * eps)

    def asked_ratio(self, potential: Array) -> Array:
        return namespace(potential).clip(1 - potential / self.rho, 0, None)

    def value(self, potential: Array) -> Array:
        capped = namespace(potential).clip(potential, None, self.rho)
        return capped * combination((-0.5 / self.rho, capped), constant=1)

    def gap(self, potential: Array, log_ratio: Array) -> Array:
        xp = namespace(potential)
        ratio = xp.exp(log_ratio)
        misfit = ratio - self.asked_ratio(potential)
        return combination((self.rho / 2, misfit * misfit), (1, xp.clip(potential - self.rho, 0, None) * ratio))

    def level(self, potential: Array, probabilities: Array) -> Array:
        return probabilities @ potential

    def response_slope(self, log_ratio: Array, eps: float) -> Array:
        return 1 / (1 + namespace(log_ratio).exp(math.log(eps / self.rho) - log_ratio))

    def projected(self, potential: Array) -> Array:
        return namespace(potential).clip(potential, None, self.rho)

    def stiffness(self, mean_ratio: Scalar) -> Scalar:
        return self.rho * (mean_ratio + 1 + abs(mean_ratio - 1)) / 2  # the larger of it and 1

    def asking(self, log_ratio: Array) -> Array:
        return namespace(log_ratio).expm1(log_ratio) * -self.rho

    def gradient(self, potential: Array, ratio: Array) -> Array:
        """As in the paper, it stays linear past ρ, so that the semi-dual is strongly convex everywhere."""
        return combination((1 / self.rho, potential), (1, ratio), constant=-1)

    def descended(self, potential: Array, ratio: Array, step: float, margin: float) -> Array:
        return combination((1 - step / self.rho, potential), (-step, ratio), constant=step, cap=self.rho + margin)

    def concordance(self, eps: float) -> float:
        return 6.0


class TotalVariation(Penalty):
    """Balanced while the potential lies within ±ρ. At +ρ mass is destroyed, and at −ρ it is created."""

    name, native_code = "tv", 4
    scales_uniformly, has_bounds = False, True

    def log_ratio(self, log_sum: Array, eps: Scalar) -> Array:
        return log_sum - namespace(log_sum).clip(log_sum, -self.rho / eps, -self.floor / eps)

    def potential(self, log_sum: Array, log_ratio: Array, eps: Scalar) -> Array:
        return self.projected(log_sum * -eps)

    def asked_ratio(self, potential: Array) -> Array:
        return namespace(potential).ones_like(potential)

    def wanted_ratio(self, potential: Array, log_ratio: Array, eps: float) -> Array:
        """At its bounds the potential suits a whole range of ratios, so take the one that a best response leaves."""
        bounds = (log_ratio + (bound - potential) / eps for bound in (self.floor, self.rho))
        xp = namespace(potential)
        return xp.exp(xp.clip(next(bounds), 0, None) + xp.clip(next(bounds), None, 0))

    def value(self, potential: Array) -> Array:
        xp = namespace(potential)
        return xp.where(potential < -self.rho, -math.inf, xp.clip(potential, None, self.rho))

    def gap(self, potential: Array, log_ratio: Array) -> Array:
        excess = namespace(potential).expm1(log_ratio)
        return abs(excess) * self.rho + excess * potential + (potential - self.value(potential))

    def level(self, potential: Array, probabilities: Array) -> Array:
        return zeros(potential)

    def projected(self, potential: Array) -> Array:
        return namespace(potential).clip(potential, self.floor, self.rho)

    def response_slope(self, log_ratio: Array, eps: float) -> Array:
        xp = namespace(log_ratio)
        return xp.astype(abs(log_ratio) < 1e-9, log_ratio.dtype)

    def stiffness(self, mean_ratio: Scalar) -> Scalar:
        return math.inf


@dataclass(frozen=True)
class AtMost(TotalVariation):
    """For partial transport: mass may stay behind at the price ρ, which can have either sign, but none is created."""

    spare: float = 1.0  # the share that is meant to stay, whose price is no part of the objective
    name, native_code = "at most", 5
    sets_mass = True

    @property
    def floor(self) -> float:
        return -math.inf

    def value(self, potential: Array) -> Array:
        return self.projected(potential) - self.rho * self.spare

    def gap(self, potential: Array, log_ratio: Array) -> Array:
        return namespace(potential).full_like(potential, math.nan)


class Balanced(Penalty):
    name, native_code = "balanced", 3
    is_hard = True

    def log_ratio(self, log_sum: Array, eps: Scalar) -> Array:
        return namespace(log_sum).zeros_like(log_sum)

    def potential(self, log_sum: Array, log_ratio: Array, eps: Scalar) -> Array:
        return log_sum * -eps

    def asked_ratio(self, potential: Array) -> Array:
        return namespace(potential).ones_like(potential)

    def value(self, potential: Array) -> Array:
        return potential

    def gap(self, potential: Array, log_ratio: Array) -> Array:
        return namespace(potential).full_like(potential, math.nan)

    def level(self, potential: Array, probabilities: Array) -> Array:
        return zeros(potential)


BALANCED = Balanced(math.inf)


def make_penalty(name: str, rho: float) -> Penalty:
    kinds: list[Any] = [*Penalty.__subclasses__(), AtMost]
    return next(kind for kind in kinds if kind.name == name)(float(rho))
