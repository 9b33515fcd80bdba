"""`uotcli.track`."""

from typing import Unpack

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.clouds.track.cells import Cells
from uotcli.clouds.track.course import TimeCourse, solve_course
from uotcli.clouds.track.options import TrackOptions
from uotcli.errors import warn
from uotcli.options import Keywords
from uotcli.problem.costs import COSTS
from uotcli.solvers.job import Job
from uotcli.solvers.progress import Callback


def track(
    points: Array,
    times: Array,
    *,
    labels: Array = None,
    growth: Array = None,
    weights: Array = None,
    eps: float | None = None,
    rho: float | None = None,
    tol: float | None = None,
    cost: str = "sqeuclidean",
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> TimeCourse:
    """Follow a population through time, from cells (n×d) that were each seen once, at `times`.

    `growth` is the factor by which each cell is expected to multiply in a unit of time, and ρ the price of departing
    from it. Every later cell has an ancestor, unless `rho_target` or `target_penalty` is given. In each step ε defaults
    to 0.08 of the mean cost, and ρ to the mean cost. `weights` count within their own time, and a row without
    weight may hold anything. The other keywords are those of `solve`.
    """
    settings = TrackOptions.of(track, options, eps=eps, rho=rho, tol=tol, cost=cost)
    with Guard(settings) as guard:
        cells = Cells.of(points, times, labels, growth, weights, COSTS[cost])
        course = solve_course(cells, settings, Job(callback and guard.outside(callback)))
    warn(course.warnings)
    return course
