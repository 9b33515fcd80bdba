"""`uotcli.barycenter`: the cloud whose squared distances to several others have the least weighted sum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.backend.devices import CPU
from uotcli.backend.draws import rows_at
from uotcli.backend.guard import Guard
from uotcli.clouds.several import checked_clouds
from uotcli.clouds.solve import solve_clouds
from uotcli.errors import InputError, warn
from uotcli.kernels.placement import check_setup
from uotcli.options import SUCCESSES, BarycenterOptions, MachineKeywords
from uotcli.problem.checks import as_real
from uotcli.problem.costs import SQUARED
from uotcli.problem.inputs import output_device_of
from uotcli.problem.measure import Measure
from uotcli.solvers.job import Job

BLUR = 0.004  # ε ÷ the typical cost within a cloud: less follows finer shapes, and is slower
SOLVE_TOL = 1e-3
SETTLED = 0.01  # of the spread: the root mean square step at which to stop
MOST_STEPS = 50


class Barycenter(NamedTuple):
    points: np.ndarray
    steps: int
    converged: bool


def barycenter(
    clouds: Sequence[Array],
    weights: Sequence[Array] | None = None,
    *,
    shares: Sequence[float] | None = None,
    points: int | None = None,
    **options: Unpack[MachineKeywords],
) -> Array:
    """The Wasserstein (W₂) barycentre of n×d clouds, as an array of equally weighted points.

    `shares` says how much each cloud counts, and `weights` has an array or None for each; of both only the proportions
    matter. `points` is how many to return: by default as many as the largest cloud has.
    Raises InputError for bad input, and warns with UotWarning if the points have not settled.
    """
    settings = BarycenterOptions.of(barycenter, options, points=points)
    with Guard(settings):
        job = Job()
        found = find_barycenter(checked_clouds(clouds, weights, normalize=True), shares, settings, job).points
        device = output_device_of(*clouds)
    warn(job.notes)
    return device.put(found)


def find_barycenter(
    clouds: Sequence[Measure], shares: Sequence[float] | None, options: BarycenterOptions, job: Job
) -> Barycenter:
    """Of clouds with unit mass. Moving or scaling a cloud changes no pairing, so each is met at a spread of 1."""
    check_setup(options)
    parts = list(zip(checked_shares(shares, len(clouds)), clouds, strict=True))
    if not all(math.isfinite(cloud.variance) for cloud in clouds):
        raise InputError("the coordinates are too large: their squared distances overflow; rescale them")
    centre, count = sum(share * cloud.mean for share, cloud in parts), options.points or max(map(len, clouds))
    pulls = [(share * math.sqrt(cloud.variance), _standard(cloud)) for share, cloud in parts if share * cloud.variance]
    if not pulls or count == 1:
        return Barycenter(np.tile(centre, (count, 1)), 0, True)
    _, first = max(pulls, key=lambda pull: (len(pull[1]), pull[0]))
    eps = BLUR * min(SQUARED.typical(first, first) or 2, 2)
    solving, z, total = replace(options, eps=eps, tol=SOLVE_TOL), _drawn(first, count, eps), sum(p for p, _ in pulls)

    def mapped(start: Measure, cloud: Measure) -> np.ndarray:
        result = solve_clouds(start.points, cloud.points, start.weights, cloud.weights, solving, job, wants_map=True)
        if result.status not in SUCCESSES:
            failures.append(result.status)
        return CPU.put(result.map())

    steps, step, failures = 0, math.inf, list[str]()
    while step > SETTLED and steps < MOST_STEPS:
        failures.clear()  # the next step makes up for an earlier one's
        start = _standard(Measure.uniform(z))
        # The map onto itself shrinks the cloud as the blur shrinks the other maps, so taking it off keeps the spread.
        moved = start.points - mapped(start, start) + sum(pull / total * mapped(start, cloud) for pull, cloud in pulls)
        moved -= moved.mean(0)
        steps, step, z = steps + 1, math.sqrt(((moved - z) ** 2).sum(1).mean()), moved
    if not (converged := step <= SETTLED and not failures):
        job.notes.add(f"the barycentre has not settled after {steps} steps; the last was {step:.1%} of its spread")
    return Barycenter(centre + total * z, steps, converged)


def checked_shares(shares: Sequence[float] | None, count: int) -> np.ndarray:
    """With a total of 1."""
    given = np.ones(count) if shares is None else CPU.put(as_real(shares, "shares"))
    if given.shape != (count,):
        raise InputError(f"shares must have one number for each of the {count} clouds, not {given.size}")
    if not (np.isfinite(given).all() and given.min() >= 0 and given.any()):
        raise InputError(f"shares must be finite, not negative and not all zero, not {given.tolist()}")
    return given / given.max() / (given / given.max()).sum()


def _standard(cloud: Measure) -> Measure:
    return Measure((cloud.points - cloud.mean) / (math.sqrt(cloud.variance) or 1), cloud.weights)


def _drawn(cloud: Measure, count: int, eps: float) -> np.ndarray:
    """Points by their weights. Copies of one would move as one for ever, so all are shaken a little."""
    random = np.random.default_rng(0)
    order = np.arange(count) if count == len(cloud) else random.permutation(len(cloud))
    rows = order[rows_at(cloud.probabilities[order].cumsum(), (np.arange(count) + 0.5) / count)]
    points = cloud.points[rows]
    has_copies = len(np.unique(points, axis=0)) < count
    return points + has_copies * random.normal(0, math.sqrt(eps / cloud.dim) / 4, points.shape)
