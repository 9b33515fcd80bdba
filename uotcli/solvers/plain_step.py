"""The two moves that cannot lose value: the target's best response, and the best constant shift."""

import math

from uotcli.backend.arrays import Array, combination, logsumexp, namespace, zeros
from uotcli.problem.certificate import Iterate
from uotcli.problem.penalties import BALANCED
from uotcli.problem.problem import Problem

SHORT_OF = 1 - 1e-6  # of the way to a bound, so that rounding does not cross it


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
            down, up = (potential.min() - penalty.floor, penalty.rho - potential.max())[::sign]
            shift = xp.where((down > 0) & (up > 0), xp.clip(shift, -SHORT_OF * down, SHORT_OF * up), 0.0)
    return shift
