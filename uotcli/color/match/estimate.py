"""A grade from colours alone: unbalanced transport and the fit take turns, as in robust registration."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from uotcli.backend.arrays import to_numpy
from uotcli.color.match.grade import Grade, Shapes
from uotcli.color.transport import drive_colors
from uotcli.options import GradeOptions
from uotcli.problem import cells
from uotcli.problem.measure import Measure
from uotcli.solution.result import Result
from uotcli.solvers.driver import WITH_ITSELF, Driver
from uotcli.solvers.job import Job

POINTS, FINEST_CELL = 700, 1 / 64
TOL = 3e-3
# ρ and ε. The first rounds move all colours, however far. In the others, colours with no partner nearby drop out.
ROUNDS = [(10, 0.01), (1, 0.004), (0.05, 0.002), *[(0.02, 0.002)] * 3]
# Doubt, as in `Shapes.fit`. It grows with the squared distance left, which keeps unrelated pictures from solarising.
FIRST_DOUBT, LEAST_DOUBT, DOUBT = 0.02, 1e-4, 2
SATURATED = 1 / 255


def few_colors(parts: Sequence[Measure]) -> Measure:
    """Each part counts alike."""
    points, weights = np.concatenate([part.points for part in parts]), np.concatenate([part.weights for part in parts])
    cell, fine = FINEST_CELL, cells.merged(Measure(points, weights / weights.sum()), FINEST_CELL / 2)
    while len(few := cells.merged(fine, cell)) > POINTS:
        cell *= max(1.05, (len(few) / POINTS) ** (1 / 3))
    return replace(few, points=few.points.clip(0, 1))  # a mean can round past 1


def estimate_grade(job: Job, source: Measure, reference: Measure, options: GradeOptions) -> Grade:
    shapes, graded = Shapes(source.points), source.points
    cross = own = None
    for rho, eps in ROUNDS:
        is_first, moved = cross is None, Measure(graded.clip(0, 1), source.weights)
        cross = transport(job, moved, reference, options, (rho, eps), cross)
        own = transport(job.part(WITH_ITSELF.format("source")), moved, moved, options, (rho, eps), own)
        shift = to_numpy(cross.plan.barycenters() - own.plan.barycenters())
        wanted, squared_distance = moved.points + shift, float(source.weights @ np.square(shift).sum(1))
        # A channel that is clipped, and should be, says nothing of how far beyond the limit the grade goes.
        clipped = (graded != moved.points) & (np.abs(wanted.clip(0, 1) - moved.points) < SATURATED)
        doubt = FIRST_DOUBT if is_first else max(LEAST_DOUBT, DOUBT * squared_distance)
        grade = shapes.fit(np.where(clipped, graded, wanted), to_numpy(cross.sent)[:, None], doubt)
        graded = shapes.graded(grade)
    return grade


def transport(
    job: Job,
    source: Measure,
    reference: Measure,
    options: GradeOptions,
    setting: tuple[float, float] = (1, 0.01),
    init: Result | None = None,
) -> Result:
    posed = replace(options, rho=setting[0], eps=setting[1], tol=TOL, source_penalty="kl", target_penalty="kl")
    return drive_colors(job, source, reference, posed, partial(Driver.solve, init=init))
