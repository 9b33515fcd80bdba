"""Bounds on the optimum without blur, from the result of a blurred solve that is balanced or has KL on both sides."""

import math

from uotcli.backend.arrays import Array, dtype_name, namespace, roundoff, squared_norms
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.problem.certificate import SUM_ROUNDINGS
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry, Problem
from uotcli.solution.plan import LEAST_COST_ERROR
from uotcli.solution.result import Result

HARD_EPS = 1e-3  # of the solve's ε: a minimum is no better for being sharper
FLOAT32_LOSS = 0.01  # of ε: what rounding may take from the bound before float64 is worth its time


def lower_bound(result: Result) -> float:
    """The dual value of two c-transforms, which make any potential feasible."""
    problem = result.problem
    first, second, source, target = problem.source_penalty, problem.target_penalty, problem.source, problem.target
    f = _c_transform(problem, result.plan.g)
    g = _c_transform(problem.transposed(), f)
    if not first.is_hard:  # the shift after which both ask for one mass
        levels = first.level(f, source.probabilities) - second.level(g, target.probabilities)
        shift = (levels + first.rho * math.log(target.mass / source.mass)) / 2
        f, g = f - shift, g + shift
    rounding = SUM_ROUNDINGS * roundoff(dtype_name(g))
    values = (source.weights * first.value(f - rounding * abs(f)), target.weights * second.value(g - rounding * abs(g)))
    return sum(float(each.sum() - rounding * abs(each).sum()) for each in values)


def upper_bound(result: Result) -> float:
    """The value of the plan, made feasible, with every marginal as far off as the arithmetic allows."""
    problem, certificate, iterate, paid = result.problem, result.certificate, result.iterate, result.transport_cost
    assert certificate and iterate and paid is not None
    xp, error = namespace(iterate.g), 2 * certificate.error
    paid += (error + LEAST_COST_ERROR[result.details["dtype"]]) * (paid + certificate.mass * problem.eps)
    if problem.source_penalty.is_hard:
        # Columns that get too much are scaled down. What the rows and the other columns then lack goes by way of a hub.
        excess = xp.clip(-xp.expm1(-iterate.target_log_ratio), 0, None)
        unsent = result.plan.average(excess[:, None])[:, 0] * (1 + error)
        unfilled = xp.clip(1 - iterate.target_ratio, 0, None)
        return paid + _through_hub(problem, unsent + error, unfilled + error)
    for side, log_ratio in ((problem.source, iterate.source_log_ratio), (problem.target, iterate.target_log_ratio)):
        paid += problem.source_penalty.rho * float(
            side.weights @ xp.maximum(*(_kl(log_ratio + e) for e in (-error, error)))
        )
    return paid


def _c_transform(problem: Problem, g: Array) -> Array:
    """No more than the least Cᵢⱼ − gⱼ of each row: a soft minimum never is, and its rounding is taken off."""
    sharp, wide = Geometry(problem.source, problem.target, HARD_EPS * problem.eps, problem.cost), dtype_name(g)
    for dtype in ("float32", wide):
        reducer = reducer_for(sharp, dtype)
        if (doubt := 4 * sharp.eps * reducer.error(sharp.source)) <= FLOAT32_LOSS * problem.eps:
            break
    doubt += 8 * roundoff(wide) * float(abs(g).max())
    return reducer.reduce(sharp.source, g / sharp.eps).rows * -sharp.eps - doubt


def _through_hub(problem: Problem, sent: Array, received: Array) -> float:
    """The most that it can cost to move these shares of the weights onto each other, by Minkowski's inequality."""
    power = problem.cost.power
    sides = [
        Measure(side.points, side.weights * shares)
        for side, shares in ((problem.source, sent), (problem.target, received))
    ]
    hub = (sides[0].mean + sides[1].mean) / 2
    legs = (float(side.weights @ squared_norms(side.points - hub) ** (power / 2)) for side in sides)
    return sum(leg ** (1 / power) for leg in legs) ** power


def _kl(log_ratio: Array) -> Array:
    """r log r − r + 1, with what its cancellation may have lost."""
    xp = namespace(log_ratio)
    excess = xp.expm1(log_ratio)
    return xp.exp(log_ratio) * log_ratio - excess + 4 * roundoff(dtype_name(excess)) * abs(excess)
