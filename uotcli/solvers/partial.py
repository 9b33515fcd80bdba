"""Partial transport: the search for the price of unmoved mass at which a given mass moves."""

import math
from dataclasses import replace

from uotcli.backend.arrays import Array
from uotcli.errors import InputError
from uotcli.options import SUCCESSES
from uotcli.problem.penalties import BALANCED, AtMost
from uotcli.problem.problem import MASS_ROUNDING, Problem
from uotcli.solution.diagnosis import Outcome
from uotcli.solution.result import Result
from uotcli.solvers.driver import Driver
from uotcli.solvers.job import Job

MOST_PRICES = 60
ROUGHEST, ROUGH_SHARE = 1e-2, 0.02  # a solve's tolerance: at most; and as a share of what the last one missed
WARM_REACH = 5  # times ε: after a larger change of the price, the easier problems are the better start


def solve_partial(driver: Driver, mass: float, init: Array) -> Result:
    """The mass that moves grows with the price, so the secant finds it, held between prices too low and too high."""
    problem, job, tol = driver.problem, driver.job, driver.tol
    most = min(problem.source.mass, problem.target.mass)
    if mass > most * (1 + MASS_ROUNDING):
        raise InputError(f"mass is {mass:.9g}, but the lighter side has only {most:.9g} that can move")
    if mass >= most * (1 - MASS_ROUNDING):
        return replace(driver, problem=_with_all_moving(problem, most)).solve(init)
    reach = max(problem.mean_cost / 4, problem.eps)
    price, low, high, last, rough, iterations = reach * mass / most, -math.inf, math.inf, None, ROUGHEST, 0
    for _ in range(MOST_PRICES):
        result = _solve_at(driver, price, mass, max(rough, tol), init)
        iterations += result.iterations
        if not result.certificate or result.status not in SUCCESSES:
            break
        miss, following = math.log(max(result.certificate.mass / mass, 1e-300)), price
        if abs(miss) <= tol and result.certificate.meets(tol):
            break
        if abs(miss) > result.certificate.residual:  # otherwise its sign is in doubt, and a finer solve must tell
            low, high = (low, price) if miss > 0 else (price, high)
            slope = (miss - last[1]) / (price - last[0]) if last and price != last[0] else 0.5 / reach
            following = price - max(min(miss / slope, reach), -reach) if slope > 0 else math.nan
            is_slow = last and abs(miss) > abs(last[1]) / 2 and math.isfinite(high - low)
            if is_slow or not low < following < high:
                following = (low + high) / 2 if math.isfinite(high - low) else price - math.copysign(reach, miss)
            reach *= 2 if abs(following - price) > 0.99 * reach else 1
            last = price, miss
        is_near = abs(following - price) <= WARM_REACH * problem.eps
        init = result.potential("target") + (following - price) if is_near else None
        price, rough = following, min(rough, ROUGH_SHARE * abs(miss))
    else:
        job.notes.add(f"no price moves a mass of {mass:.6g}; the cost matrix may forbid too many pairs")
        result = replace(result, status="max_iter")
    job.record(Outcome("the transport", result.status, iterations, driver.elapsed(), result.certificate))
    return replace(result, iterations=iterations, options=driver.options, details=result.details | {"tol": tol})


def _solve_at(driver: Driver, price: float, mass: float, tol: float, init: Array) -> Result:
    problem, job, options = driver.problem, driver.job, driver.options
    first, second = (AtMost(price, 1 - mass / side.mass) for side in (problem.source, problem.target))
    if options.max_time is not None:
        options = replace(options, max_time=max(options.max_time - driver.elapsed(), 1e-9))
    priced = replace(problem, source_penalty=first, target_penalty=second)
    trial = Job(job.callback, job.processes, notes=job.notes)  # its outcome is not the job's
    return replace(driver, problem=priced, options=options, tol=tol, job=trial).solve(init)


def _with_all_moving(problem: Problem, most: float) -> Problem:
    """All of the lighter side moves, which no finite price would bring about."""
    sides = problem.source, problem.target
    first, second = (BALANCED if side.mass <= most * (1 + MASS_ROUNDING) else AtMost(0.0) for side in sides)
    if first.is_hard and second.is_hard and problem.source is not problem.target:
        problem = replace(problem, target=replace(sides[1], weights=sides[1].weights * (sides[0].mass / sides[1].mass)))
    return replace(problem, source_penalty=first, target_penalty=second)
