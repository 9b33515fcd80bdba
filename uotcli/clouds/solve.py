"""`uotcli.solve`, and the solve between two clouds that are held in memory or on a cost matrix."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.clouds.streams import solve_online
from uotcli.errors import InputError, warn
from uotcli.options import CLOUD_TOL, CloudOptions, Keywords
from uotcli.problem.coordinates import column_names
from uotcli.problem.inputs import InputCloud, Inputs, checked_target, output_device_of
from uotcli.problem.matrix import pose_matrix
from uotcli.problem.problem import Problem, pose
from uotcli.solution.diagnosis import input_warnings
from uotcli.solution.result import SIDES, Result
from uotcli.solution.solution import Solution
from uotcli.solvers.driver import Driver, drive
from uotcli.solvers.job import Job
from uotcli.solvers.partial import solve_partial
from uotcli.solvers.progress import Callback


def solve(
    x: Array = None,
    y: Array = None,
    a: Array = None,
    b: Array = None,
    *,
    eps: float | None = None,
    rho: float | None = None,
    tol: float | None = None,
    mass: float | None = None,
    cost: str = "sqeuclidean",
    cost_matrix: Array = None,
    init: Array = None,
    divergence: bool = False,
    normalize: bool = False,
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> Solution:
    """Solve, between points x (n×d) with weights a and points y (m×d) with weights b,

        min over P ≥ 0 of  <C,P> + ε KL(P | a⊗b) + ρ₁ D₁(P1 | a) + ρ₂ D₂(Pᵀ1 | b).

    KL includes its mass terms and χ²(p|q) = ½ Σ (p−q)²/q; by default D₁ is KL and D₂ is χ². Weights are used as given,
    unless `normalize` scales each side to a total of 1, and default to uniform with total 1. ε defaults to a hundredth
    of the mean cost, ρ to the mean cost and `tol` to 1e-4. `init` is an earlier Solution or its g. The other keywords
    are the options of `uot solve`. `mass` takes the place of ρ and the penalties: exactly that much moves, and no point
    sends or receives more than its weight.

    In place of x and y, `cost_matrix` gives the n×m costs: an array or a np.memmap, with inf for forbidden pairs.
    x may also be an iterator of batches, or a np.memmap, from which PASGD draws without holding it.
    Raises InputError for bad input, and warns with UotWarning if the result has not converged.
    """
    settings = CloudOptions.of(
        solve, options, eps=eps, rho=rho, tol=tol, mass=mass, cost=cost, divergence=divergence, normalize=normalize
    )
    check_points_or_matrix(x, y, cost_matrix, settings)
    is_stream = (
        isinstance(x, Iterable)
        and not isinstance(x, list | tuple | range | str)
        and not hasattr(x, "__array__")
        and not hasattr(x, "toarray")
    )
    if is_stream and a is not None:
        raise InputError("a stream's points weigh alike, so it takes no weights a")
    if is_stream and mass is not None:
        raise InputError("mass needs the whole source, and cannot go with a stream")
    with Guard(settings) as guard:
        job = Job(callback and guard.outside(callback))
        if cost_matrix is not None:
            result = solve_matrix(cost_matrix, a, b, settings, job, init)
        elif is_stream or (isinstance(x, np.memmap) and a is None and settings.streams(x.size)):
            result = solve_online(guard.drawing_outside(x) if is_stream else x, y, b, settings, job, init)
        else:
            result = solve_clouds(x, y, a, b, settings, job, init)
    warn(result.warnings)
    return Solution(result)


def check_points_or_matrix(x: Array, y: Array, cost_matrix: Array, options: CloudOptions) -> None:
    if (cost_matrix is None) != (x is not None) or (x is None) != (y is None):
        raise InputError("give either the points x and y, or cost_matrix with the weights as a= and b=")
    if cost_matrix is not None and (options.divergence or options.cost != "sqeuclidean"):
        raise InputError(
            f"{'the divergence' if options.divergence else 'cost'} needs points, and cannot go with a cost matrix"
        )


def solve_clouds(
    x: Array, y: Array, a: Array, b: Array, options: CloudOptions, job: Job, init: Array = None, wants_map: bool = False
) -> Result:
    target, coordinates, vectors = checked_target(y, b, options, column_names(x))
    if job.processes.world_size > 1 and isinstance(x, np.memmap):
        source = InputCloud.mapped(x, a, coordinates, job.processes, options.normalize)
    else:
        source = InputCloud.of(coordinates.arranged(x, "the source"), a, coordinates, "source", options.normalize)
    inputs = Inputs(source, target, coordinates, output_device_of(x, y, a, b), vectors)
    problem = pose(source.measure, target.measure, options, coordinates.cost)
    return _solve_posed(problem, inputs, options, job, init, wants_map)


def solve_matrix(costs: Array, a: Array, b: Array, options: CloudOptions, job: Job, init: Array = None) -> Result:
    return _solve_posed(*pose_matrix(costs, a, b, options), options, job, init, False)


def _solve_posed(
    problem: Problem, inputs: Inputs, options: CloudOptions, job: Job, init: Array, wants_map: bool
) -> Result:
    def use(driver: Driver) -> Result:
        driver = replace(driver, wants_map=wants_map)
        if options.mass is not None:
            return job.report(solve_partial(driver, options.mass, init), wanted_mass=options.mass)
        result = driver.solve(init)
        return job.report(replace(result, divergence=_divergence(result, driver) if options.divergence else None))

    job.notes.add(*input_warnings(problem, options))
    return drive(problem, inputs, options, CLOUD_TOL, job, use)


def _divergence(main: Result, driver: Driver) -> float | None:
    """S(a, b) = OT(a, b) − ½ OT(a, a) − ½ OT(b, b) + ε/2 (|a| − |b|)²."""
    problem = driver.problem
    if main.objective is None or problem.source is problem.target:
        return None if main.objective is None else 0.0
    divergence = main.objective + problem.eps / 2 * (problem.source.mass - problem.target.mass) ** 2
    for side in SIDES:
        if (own := driver.solve_with_itself(side, main).objective) is None:
            return None
        divergence -= own / 2
    return divergence
