"""Algorithm 1 of the paper as printed, and the baselines that it is compared with.

Gradients and curvatures are per unit weight, which equals running it on unmerged points of equal weight.
"""

import math

import torch
from torch import Tensor

from uotcli.kernels.base import Kernel
from uotcli.problem.certificate import Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver, evaluate, gradient_per_weight

PROJECTION_MARGIN, RESTART_MARGIN = 0.1, 1.0  # of the sets K and K₁


class PaperAnag(Solver):
    def __init__(self, problem: Problem, g: Tensor, variant: str) -> None:
        self.problem, self.g = problem, g
        self._extrapolated = g
        self._accelerated = variant in ("anag", "fixed-nag")
        self._fixed_smoothness = _global_smoothness(problem) if variant.startswith("fixed") else None
        source = problem.source_penalty
        self._constant = math.e * (6 if source.name == "chi2" else 2 + 3 * problem.eps / (problem.eps + source.rho))

    def step(self, kernel: Kernel) -> Iterate:
        eps, rho, y = self.problem.eps, self.problem.target_penalty.rho, self._extrapolated
        iterate = evaluate(self.problem, kernel, y)
        ratio = iterate.target_log_ratio.exp()
        gradient = gradient_per_weight(self.problem, y, ratio)
        smoothness = self._fixed_smoothness
        if smoothness is None:
            smoothness = self._constant * (ratio.max() / eps + 1 / rho + gradient.abs().max() / (math.e * eps))
        g = (y - gradient / smoothness).clamp_(max=rho + PROJECTION_MARGIN)
        y = g
        if self._accelerated:
            root = (smoothness * rho).sqrt()
            y = g + (root - 1) / (root + 1) * (g - self.g)
            y = torch.where(y.max() > rho + RESTART_MARGIN, g, y)
        self.g, self._extrapolated = g, y
        return iterate


def _global_smoothness(problem: Problem) -> Tensor:
    """The paper's bound over K: the most mass that the source can send, all on the lightest target point."""
    eps, rho, weights = problem.eps, problem.target_penalty.rho, problem.target.weights
    largest_log_sum = weights.sum().log() + (rho + PROJECTION_MARGIN) / eps
    most_mass = problem.source.mass * problem.source_penalty.log_ratio(largest_log_sum, eps).exp()
    return most_mass / (eps * weights.min()) + 1 / rho
