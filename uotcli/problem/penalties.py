"""The three ways of tying a marginal to its weights.

A *ratio* is marginal ÷ weight. A *log sum* is L = log Σ (other side's weight)·exp((other side's potential − C)/ε).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

Scalar = float | Tensor


@dataclass(frozen=True)
class Penalty(ABC):
    rho: float
    name: ClassVar[str]
    # Whether adding a constant to the other side's potential multiplies every ratio by one factor.
    scales_uniformly: ClassVar[bool] = True

    @abstractmethod
    def log_ratio(self, log_sum: Tensor, eps: Scalar) -> Tensor:
        """The log of the ratio under the best response."""

    @abstractmethod
    def potential(self, log_sum: Tensor, log_ratio: Tensor, eps: Scalar) -> Tensor:
        """The best response, ε(log_ratio − log_sum), in a form that does not cancel."""

    @abstractmethod
    def asked_ratio(self, potential: Tensor) -> Tensor:
        """The ratio at which this potential would be optimal."""

    @abstractmethod
    def value(self, potential: Tensor) -> Tensor:
        """The dual objective per unit weight."""

    @abstractmethod
    def gap(self, potential: Tensor, log_ratio: Tensor) -> Tensor:
        """Primal minus dual per unit weight; NaN where the primal is undefined."""

    @abstractmethod
    def level(self, potential: Tensor, probabilities: Tensor) -> Tensor:
        """The constant potential that asks for the same total mass. `probabilities` add up to one."""

    def respond(self, log_sum: Tensor, eps: Scalar) -> Tensor:
        """The best response: the potential that maximises the dual with the other side fixed."""
        return self.potential(log_sum, self.log_ratio(log_sum, eps), eps)

    def stiffness(self, mean_ratio: float) -> float:
        """How far the potential must move to change the asked ratio by a factor e."""
        return self.rho


class KL(Penalty):
    name = "kl"

    def log_ratio(self, log_sum: Tensor, eps: Scalar) -> Tensor:
        return log_sum * (eps / (self.rho + eps))

    def potential(self, log_sum: Tensor, log_ratio: Tensor, eps: Scalar) -> Tensor:
        return log_sum * (-eps / (1 + eps / self.rho))

    def asked_ratio(self, potential: Tensor) -> Tensor:
        return (potential / -self.rho).exp_()

    def value(self, potential: Tensor) -> Tensor:
        return (potential / -self.rho).expm1_().mul_(-self.rho)

    def gap(self, potential: Tensor, log_ratio: Tensor) -> Tensor:
        excess = torch.add(log_ratio, potential, alpha=1 / self.rho)
        near = log_ratio.exp() * (excess + (-excess).expm1_())
        return torch.where(excess > -30, near, self.asked_ratio(potential)).mul_(self.rho)

    def level(self, potential: Tensor, probabilities: Tensor) -> Tensor:
        return torch.logsumexp(probabilities.log() - potential / self.rho, 0) * -self.rho


class Chi2(Penalty):
    name = "chi2"
    scales_uniformly = False

    def log_ratio(self, log_sum: Tensor, eps: Scalar) -> Tensor:
        # Solves k·(eˢ − 1) + s = L, the Wright omega equation in a form that neither overflows nor cancels.
        k = self.rho / eps
        log_k = k.log() if isinstance(k, Tensor) else math.log(k)
        z = log_sum + (log_k + k)
        soft = torch.nn.functional.softplus(z.clamp(min=-20))
        omega = soft * (1 - soft.log1p() / (2 + soft))  # Winitzki's approximation, within 2%
        s = torch.where(z < -20, z, omega.log_()) - log_k
        for _ in range(3):
            excess = s.expm1().mul_(k)
            s -= (excess + s).sub_(log_sum).div_(excess.add_(k).clamp_(min=0).add_(1))
        return s

    def potential(self, log_sum: Tensor, log_ratio: Tensor, eps: Scalar) -> Tensor:
        return torch.where(log_ratio < -1, log_ratio.expm1().mul_(-self.rho), (log_ratio - log_sum).mul_(eps))

    def asked_ratio(self, potential: Tensor) -> Tensor:
        return (1 - potential / self.rho).clamp_(min=0)

    def value(self, potential: Tensor) -> Tensor:
        capped = potential.clamp(max=self.rho)
        return capped * (1 - capped / (2 * self.rho))

    def gap(self, potential: Tensor, log_ratio: Tensor) -> Tensor:
        ratio = log_ratio.exp()
        beyond = (potential - self.rho).clamp_(min=0).mul_(ratio)
        return beyond.add_((ratio - self.asked_ratio(potential)).square_(), alpha=self.rho / 2)

    def level(self, potential: Tensor, probabilities: Tensor) -> Tensor:
        return probabilities @ potential

    def stiffness(self, mean_ratio: float) -> float:
        return self.rho * max(mean_ratio, 1.0)


class Balanced(Penalty):
    name = "balanced"

    def log_ratio(self, log_sum: Tensor, eps: Scalar) -> Tensor:
        return torch.zeros_like(log_sum)

    def potential(self, log_sum: Tensor, log_ratio: Tensor, eps: Scalar) -> Tensor:
        return log_sum * -eps

    def asked_ratio(self, potential: Tensor) -> Tensor:
        return torch.ones_like(potential)

    def value(self, potential: Tensor) -> Tensor:
        return potential

    def gap(self, potential: Tensor, log_ratio: Tensor) -> Tensor:
        return torch.full_like(potential, math.nan)

    def level(self, potential: Tensor, probabilities: Tensor) -> Tensor:
        return potential.new_zeros(())


def make_penalty(name: str, rho: float) -> Penalty:
    kinds: dict[str, type[Penalty]] = {"kl": KL, "chi2": Chi2, "balanced": Balanced}
    return kinds[name](float(rho))
