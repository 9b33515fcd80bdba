"""Accelerated best responses: the paper's ANAG with its curvature bound used per coordinate."""

import math

from uotcli.backend.arrays import Array, combination, dtype_name, logsumexp, namespace, zeros
from uotcli.kernels.base import Sweeper
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.problem.penalties import BALANCED
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver, evaluate
from uotcli.solvers.proposals.anderson import Mixer

PATIENCE = 10  # iterations below the best value before momentum is abandoned
MIXING_PATIENCE = 4
SHORT_OF = 1 - 1e-6
MIX_FROM = 0.3  # the residual below which steps are close enough to linear to be mixed


class Anag(Solver):
    """Far from the optimum it extrapolates with restarted momentum, and near it with Anderson mixing."""

    def __init__(self, problem: Problem, g: Array) -> None:
        self.problem, self.g = problem, g
        self._extrapolated = g
        self._age = zeros(g)  # steps since the last restart
        self._momentum_cap = 0.0
        self._mixer: Mixer | None = None
        self._mix_from = MIX_FROM if dtype_name(g) == "float64" else 0.0  # mixing needs the digits
        self._best_objective, self.best_step, self._setbacks = -math.inf, g, 0

    def step(self, kernel: Sweeper) -> Iterate:
        problem, penalty = self.problem, self.problem.target_penalty
        evaluated = evaluate(problem, kernel, self._extrapolated)
        self._shifted, shift = best_shift(problem, evaluated)
        start, g = self._shifted.g, plain_step(problem, self._shifted)
        onward = self._mixer.mix(start, g) if self._mixer else self._with_momentum(g, shift)
        self._extrapolated = penalty.projected(onward)
        self.g = g
        return self._shifted if problem.source_penalty.scales_uniformly else evaluated

    def review(self, certificate: Certificate) -> None:
        problem = self.problem
        if certificate.is_finite and certificate.objective >= self._best_objective - certificate.noise(problem.eps):
            self._best_objective, self.best_step, self._setbacks = certificate.objective, self.g, 0
            self._best_residual = certificate.residual
            self._momentum_cap = _momentum_cap(problem, certificate.mass)
            if self._mixer is None and certificate.residual < self._mix_from:
                self._mixer = Mixer(problem.target.probabilities * self._shifted.target_ratio, problem.eps)
                self._extrapolated = problem.target_penalty.projected(self._mixer.mix(self._shifted.g, self.g))
            return
        self._setbacks += 1
        if self._setbacks >= (MIXING_PATIENCE if self._mixer else PATIENCE) or not certificate.is_finite:
            self._retreat()

    def _with_momentum(self, g: Array, shift: Array) -> Array:
        xp, move = namespace(g), g - self.g - shift
        at, penalty = self._shifted, self.problem.target_penalty
        gradient = at.target_ratio - penalty.wanted_ratio(at.g, at.target_log_ratio, self.problem.eps)
        uphill = self.problem.target.weights @ (gradient * move) > 0
        self._age = xp.where(uphill, 1.0, self._age + 1)
        return g + xp.clip((self._age - 1) / (self._age + 2), None, self._momentum_cap) * move

    def _retreat(self) -> None:
        """A plain step from the best point cannot lose value, so the iteration always gains in the end."""
        if self._mixer:
            self._mixer, self._mix_from = None, self._best_residual / 3
        self.g = self._extrapolated = self.best_step
        self._age, self._best_objective = zeros(self.g), -math.inf


def plain_step(problem: Problem, iterate: Iterate) -> Array:
    """The target's best response to f."""
    log_sums = combination((-1 / problem.eps, iterate.g), (1, iterate.target_log_ratio))
    return problem.target_penalty.respond(log_sums, problem.eps)


def best_shift(problem: Problem, iterate: Iterate) -> tuple[Iterate, Array]:
    """Add to g the constant t that minimises J(g + t), without touching the kernel; also return t.

    The plan's mass grows as exp(t/κ), so t is the best response of a one-point target with κ in the place of ε.
    That is exact for a KL source, and holds to first order for a χ² one.
    """
    xp, source, target, eps = namespace(iterate.g), problem.source, problem.target, problem.eps
    first, second = problem.source_penalty, problem.target_penalty
    if first.is_hard and second.is_hard:
        return iterate, zeros(iterate.g)
    log_sent = source.log_weights + iterate.source_log_ratio
    log_mass = logsumexp(log_sent)
    log_ratio = log_mass - math.log(target.mass)
    level = second.level(iterate.g, target.probabilities)
    first, second = (BALANCED if penalty.has_bounds else penalty for penalty in (first, second))
    if first.is_hard:
        kappa: float | Array = math.inf
        shift = second.asking(log_ratio) - level
    else:
        kappa = first.rho + eps
        if not first.scales_uniformly:
            kappa = 1 / (xp.exp(log_sent - log_mass) @ (1 / (xp.exp(iterate.source_log_ratio) * first.rho + eps)))
        shift = second.respond(log_ratio - level / kappa, kappa) - level
    # With a huge ρ, a mismatch of pure rounding would call for a huge shift.
    mismatch = log_ratio if first.is_hard and second.is_hard else shift / kappa + shift / second.rho
    shift = _within_bounds(problem, iterate, xp.where(xp.abs(mismatch) > 8 * xp.finfo(shift.dtype).eps, shift, 0.0))
    growth = shift / kappa
    if not first.scales_uniformly:
        shift = xp.maximum(shift, kappa * xp.expm1(xp.clip(growth, None, 0)))  # χ² mass falls no faster than a line
    f = iterate.f + (eps * growth - shift)
    ratios = iterate.source_log_ratio + growth, iterate.target_log_ratio + growth
    return Iterate(f, iterate.g + shift, *ratios, iterate.entropies, iterate.means), shift


def _within_bounds(problem: Problem, iterate: Iterate, shift: Array) -> Array:
    """Total variation is balanced only until a potential meets a bound. The shift stops short of that."""
    xp = namespace(shift)
    for penalty, potential, sign in ((problem.source_penalty, iterate.f, -1), (problem.target_penalty, iterate.g, 1)):
        if penalty.has_bounds:
            down, up = (penalty.rho + (sign * potential).min(), penalty.rho - (sign * potential).max())
            shift = xp.where((down > 0) & (up > 0), xp.clip(shift, -SHORT_OF * down, SHORT_OF * up), 0.0)
    return shift


def _momentum_cap(problem: Problem, mass: float) -> float:
    sides = (problem.source, problem.source_penalty), (problem.target, problem.target_penalty)
    contraction = sum(problem.eps / (penalty.stiffness(mass / side.mass) + problem.eps) for side, penalty in sides)
    root = math.sqrt(min(contraction, 1.0))
    return (1 - root) / (1 + root)
