"""`uotcli.distance` and `uotcli.distances`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Unpack

import numpy as np

from uotcli.backend.arrays import Array, roundoff
from uotcli.backend.guard import Guard
from uotcli.clouds.distance.bracket import Bracket, Watch
from uotcli.clouds.several import checked_clouds
from uotcli.errors import InputError, warn
from uotcli.options import DISTANCE_TOL, DistanceOptions, MachineKeywords
from uotcli.problem.costs import SQUARED, Euclidean
from uotcli.problem.measure import Measure
from uotcli.problem.problem import pose
from uotcli.solvers.job import Job

UNIT = roundoff("float64")


@dataclass(frozen=True)
class Distance:
    """The true distance lies between `lower` and `upper`. From `distances`, each field is a matrix."""

    value: Any  # half way between them
    lower: Any
    upper: Any
    converged: Any  # whether upper ≤ (1 + tol)·lower


def distance(
    x: Array,
    y: Array,
    a: Array = None,
    b: Array = None,
    *,
    p: int = 2,
    rho: float = math.inf,
    tol: float = DISTANCE_TOL,
    normalize: bool = False,
    max_time: float | None = None,
    **options: Unpack[MachineKeywords],
) -> Distance:
    """The Wasserstein distance between points x (n×d) with weights a and y (m×d) with weights b: the p-th root of

        min over P ≥ 0 of  Σ Pᵢⱼ |xᵢ − yⱼ|ᵖ + ρ KL(P1 | a) + ρ KL(Pᵀ1 | b),

    where p is 1 or 2. With the default ρ all mass moves, and the totals must agree unless `normalize` scales them to 1.
    Raises InputError for bad input, and warns with UotWarning if upper > (1 + tol)·lower; the bounds hold even then.
    """
    settings = DistanceOptions.of(distance, options, p=p, rho=rho, tol=tol, max_time=max_time)
    with Guard(settings):
        job = Job()
        source, target = checked_clouds([x, y], [a, b], normalize, ["the source", "the target"])
        found = measured(distinct(source), distinct(target), settings, job)
    warn(job.notes)
    return found


def distances(
    clouds: Sequence[Array],
    weights: Sequence[Array] | None = None,
    *,
    p: int = 2,
    rho: float = math.inf,
    tol: float = DISTANCE_TOL,
    normalize: bool = False,
    max_time: float | None = None,
    **options: Unpack[MachineKeywords],
) -> Distance:
    """`distance` between all pairs of clouds, as symmetric NumPy matrices. `weights` has an array or None for each."""
    settings = DistanceOptions.of(distances, options, p=p, rho=rho, tol=tol, max_time=max_time)
    with Guard(settings):
        job = Job()
        measures = list(map(distinct, checked_clouds(clouds, weights, normalize)))
        table = np.zeros((4, len(measures), len(measures)))
        table[3] = True
        for i, j in combinations(range(len(measures)), 2):
            try:
                found = measured(measures[i], measures[j], settings, job)
            except InputError as error:
                raise InputError(f"clouds[{i}] to clouds[{j}]: {error}") from error
            table[:, i, j] = table[:, j, i] = found.value, found.lower, found.upper, found.converged
    warn(job.notes)
    return Distance(table[0], table[1], table[2], table[3] > 0)


def distinct(cloud: Measure) -> Measure:
    """Each point once, with the weight of all its copies, in an order that does not depend on the given one."""
    rows = np.ascontiguousarray(cloud.points + 0.0)  # without −0
    _, first, places = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    weights = np.add.reduceat(cloud.weights[places.argsort(kind="stable")], np.r_[0, np.bincount(places).cumsum()[:-1]])
    return Measure(rows[first], weights)


def measured(
    source: Measure, target: Measure, options: DistanceOptions, job: Job, watch: Watch | None = None
) -> Distance:
    """Between `distinct` clouds on the host, in the caller's coordinates."""
    cost = SQUARED if options.p == 2 else Euclidean()
    problem = pose(source, target, options, cost, SQUARED.mean(source, target) ** (options.p / 2))
    if np.array_equal(source.points, target.points) and np.allclose(
        source.weights, problem.target.weights, 4 * UNIT, 0
    ):
        return Distance(0.0, 0.0, 0.0, True)
    bracket = Bracket(problem, options, job, watch)
    bracket.narrow()
    lower, upper = bracket.distances
    if not (converged := upper <= (1 + options.tol) * lower):
        advice = "raise max_time or tol" if bracket.is_late else "the arithmetic can prove no more; raise tol"
        job.notes.add(
            f"the distance is between {lower:.6g} and {upper:.6g}, which is wider than tol {options.tol:g}: {advice}"
        )
    return Distance((lower + upper) / 2, lower, upper, converged)
