"""Algorithm 1 of the paper as printed, and the baselines that it is compared with.

Gradients and curvatures are per unit weight, which equals running it on unmerged points of equal weight.
"""

import math

from uotcli.backend.arrays import Array, namespace
from uotcli.kernels.base import Kernel
from uotcli.problem.certificate import Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver, evaluate

PROJECTION_MARGIN, RESTART_MARGIN = 0.1, 1.0  # of the sets K and K₁


class PaperAnag(Solver):
    def __init__(self, problem: Problem, g: Array, variant: str) -> None:
        self.problem, self.g = problem, g
        self._extrapolated = g
        self._accelerated = variant in ("anag", "fixed-nag")
        self._fixed_smoothness = _global_smoothness(problem) if variant.startswith("fixed") else None
        self._constant = math.e * problem.source_penalty.concordance(problem.eps)

    def step(self, kernel: Kernel) -> Iterate:
        eps, rho, y = self.problem.eps, self.problem.target_penalty.rho, self._extrapolated
        iterate = evaluate(self.problem, kernel, y)
        xp, ratio = namespace(y), iterate.target_ratio
        gradient = self.problem.target_penalty.gradient(y, ratio)
        smoothness = self._fixed_smoothness
        if smoothness is None:
            smoothness = self._constant * (ratio.max() / eps + 1 / rho + xp.abs(gradient).max() / (math.e * eps))
        g = xp.clip(y - gradient / smoothness, None, rho + PROJECTION_MARGIN)
        y = g
        if self._accelerated:
            root = xp.sqrt(smoothness * rho)
            y = g + (root - 1) / (root + 1) * (g - self.g)
            y = xp.where(y.max() > rho + RESTART_MARGIN, g, y)
        self.g, self._extrapolated = g, y
        return iterate


def _global_smoothness(problem: Problem) -> Array:
    """The paper's bound over K: the most mass that the source can send, all on the lightest target point."""
    eps, rho, weights = problem.eps, problem.target_penalty.rho, problem.target.weights
    xp = namespace(weights)
    largest_log_sum = xp.log(weights.sum()) + (rho + PROJECTION_MARGIN) / eps
    most_mass = problem.source.mass * xp.exp(problem.source_penalty.log_ratio(largest_log_sum, eps))
    return most_mass / (eps * weights.min()) + 1 / rho
