"""The moves that every iteration makes: the target's best response, and the best constant shift."""

import math

from uotcli.backend.arrays import Array, combination, logsumexp, namespace, scalars, zeros
from uotcli.problem.certificate import Iterate
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import BALANCED, Penalty
from uotcli.problem.problem import Problem

MUCH_HELD = 0.1  # of the free mass: with more at the bounds, plain steps need no help
LOPSIDED = 0.25  # of the room on the other side, with less than which a free shift is centred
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
    """Total variation is balanced only until a potential meets a bound. The shift stops short of that.

    Between two such sides of equal mass any shift is as good, so it keeps well clear of the bounds, which are kinks.
    """
    xp, first, second = namespace(shift), problem.source_penalty, problem.target_penalty
    rooms = [
        (potential.min() - penalty.floor, penalty.rho - potential.max())[::sign]
        for penalty, potential, sign in ((first, iterate.f, -1), (second, iterate.g, 1))
        if penalty.has_bounds
    ]
    if not rooms:
        return shift
    down, up = map(xp.minimum, rooms[0], rooms[-1])
    if (
        len(rooms) == 2
        and not first.sets_mass
        and math.isclose(problem.source.mass, problem.target.mass, rel_tol=1e-12)
    ):
        return xp.where(xp.minimum(down, up) > LOPSIDED * xp.maximum(down, up), 0.0, (up - down) / 2)
    return xp.where((down > 0) & (up > 0), xp.clip(shift, -SHORT_OF * down, SHORT_OF * up), 0.0)


def drifted(problem: Problem, iterate: Iterate, plain: Array) -> Array:
    """The plain step, with the potentials that are not held at a bound shifted against those that are.

    Where a few outliers are held, plain steps would take thousands of iterations over that. A shift by εu raises the
    dual at a rate of at least surplus + received·e⁻ᵘ − sent·eᵘ, with the masses of the held points.
    """
    first, second = penalties = problem.source_penalty, problem.target_penalty
    if (first.is_hard and second.is_hard) or not all(penalty.has_bounds or penalty.is_hard for penalty in penalties):
        return plain
    free_source, sent, f_down, f_up, free_target, received, g_down, g_up = scalars(
        *_held_and_free(first, problem.source, iterate.f, iterate.source_log_ratio),
        *_held_and_free(second, problem.target, iterate.g, iterate.target_log_ratio),
    )
    if not (rest := 1 - (sent + received) / (MUCH_HELD * free_source + 1e-300)) > 0:
        return plain
    surplus = 0.0 if math.isclose(free_target, free_source, rel_tol=1e-12) else free_target - free_source
    wide = abs(surplus) + math.hypot(surplus, 2 * math.sqrt(sent * received))
    above, below = (wide, 2 * sent) if surplus > 0 else (2 * received, wide)
    growth = math.log(above + 1e-300) - math.log(below + 1e-300)
    shift = min(max(problem.eps * growth * rest, -f_up, -g_down), f_down, g_up)
    return second.projected(namespace(plain).where(second.is_free(iterate.g), plain + shift, plain))


def _held_and_free(penalty: Penalty, side: Measure, potential: Array, log_ratio: Array) -> list[Array]:
    """The weight of the free points, the mass of the others, and how far the free ones can go down and up."""
    xp, is_free = namespace(potential), penalty.is_free(potential)
    rooms = (xp.where(is_free, room, math.inf).min() for room in (potential - penalty.floor, penalty.rho - potential))
    held = xp.where(is_free, 0.0, xp.exp(log_ratio))
    return [side.weights @ xp.astype(is_free, potential.dtype), side.weights @ held, *rooms]
