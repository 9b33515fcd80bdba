"""Shot matching: unbalanced transport and the fit of one smooth grade take turns, as in robust registration."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import to_numpy
from uotcli.color.colormap import ColorMap, TabledMap
from uotcli.color.match.grade import Grade
from uotcli.color.match.overlap import shared_boxes
from uotcli.color.palette import Palette
from uotcli.color.shot import Shot, palette_of
from uotcli.color.transport import drive_colors
from uotcli.options import LUT_SIZE, GradeOptions
from uotcli.problem import cells
from uotcli.problem.measure import Measure
from uotcli.solution.result import Result
from uotcli.solvers.driver import WITH_ITSELF, Driver
from uotcli.solvers.job import Job

POINTS, FINEST_CELL = 700, 1 / 64
TOL = 3e-3
# The most distance that a grade leaves between shots of the same things. Taking such shots for different ones costs
# far more than the reverse, so this is generous.
SAME_CONTENT, SETTLED = 3.5 / 255, 1 / 255
MOST_STRAIN = 55  # a grade that must bend more than this is making up for different things in the frames
PRESENCE = 0.3  # the power of the counts: shots of one scene share their colours more than their proportions
SATURATED, NEARLY_ALL = 1 / 255, 0.98
ESTIMATE = (
    "the shots seem to show different things, so the grade is an estimate from their colours; "
    "check the picture, or mask what they share"
)


class Round(NamedTuple):
    rho: float
    eps: float
    doubt: float  # as in `Grade.fit`
    stride: float = 1.0  # past the plan's own displacement, which a small ρ holds back


CLOSE = [Round(1, 0.01, 1e-3), Round(1, 0.004, 3e-4), Round(1, 0.002, 1e-4), *[Round(1, 0.002, 5e-5)] * 3]
ROBUST = [Round(float(rho), max(0.001, float(rho) / 100), 5e-3, 1.5) for rho in np.geomspace(0.3, 0.002, 16)]


class Fit(NamedTuple):
    grade: Grade
    result: Result  # from the graded source to the reference
    distance: float  # root-mean-square, between them


def fit_match(job: Job, source: Shot | Palette, reference: Shot | Palette, options: GradeOptions) -> ColorMap:
    source, reference, is_shared = _shared_parts(source, reference)
    x, y = (_few(palette_of(side).measure) for side in (source, reference))
    fit = _alternate(job, Grade(x.points, free=True), x.weights, y, CLOSE, options)
    if SETTLED < fit.distance < 1.5 * SAME_CONTENT:
        fit = _alternate(job, fit.grade, x.weights, y, CLOSE[-3:], options)
    if fit.distance > SAME_CONTENT or (not is_shared and fit.grade.strain > MOST_STRAIN):
        a, b = (side.weights ** (1 if is_shared else PRESENCE) for side in (x, y))
        fit = _alternate(
            job, Grade(x.points, free=False), a / a.sum(), replace(y, weights=b / b.sum()), ROBUST, options
        )
        if not is_shared:
            job.notes.add(ESTIMATE)
    return TabledMap(job.report(fit.result), options, fit.grade.table(LUT_SIZE), np.eye(3))


def _shared_parts(first: Shot | Palette, second: Shot | Palette) -> tuple[Shot | Palette, Shot | Palette, bool]:
    """What to compare of each, and whether both are known to show the same things."""
    if not (isinstance(first, Shot) and isinstance(second, Shot) and (boxes := shared_boxes(first.rgb, second.rgb))):
        return first, second, False
    parts = first[boxes[0]], second[boxes[1]]
    if first.weights is second.weights is None:
        return *parts, True
    # Weights say what to compare, so nothing is cut off.
    is_same_frame = min(parts[0].rgb.size / first.rgb.size, parts[1].rgb.size / second.rgb.size) > NEARLY_ALL
    covered = sorted(1 if shot.weights is None else float(shot.weights.mean()) for shot in (first, second))
    return first, second, is_same_frame and covered[0] > NEARLY_ALL * covered[1]


def _few(colors: Measure) -> Measure:
    cell, fine = FINEST_CELL, cells.merged(colors, FINEST_CELL / 2)
    while len(few := cells.merged(fine, cell)) > POINTS:
        cell *= max(1.05, (len(few) / POINTS) ** (1 / 3))
    return replace(few, points=few.points.clip(0, 1))  # a mean can round past 1


def _alternate(
    job: Job, grade: Grade, weights: np.ndarray, reference: Measure, rounds: list[Round], options: GradeOptions
) -> Fit:
    cross = own = None
    for rho, eps, doubt, stride in rounds:
        graded = grade.graded
        source = Measure(graded.clip(0, 1), weights)
        posed = replace(options, eps=eps, rho=rho, tol=TOL, source_penalty="kl", target_penalty="kl")
        cross = drive_colors(job, source, reference, posed, partial(Driver.solve, init=cross))
        own = drive_colors(
            job.part(WITH_ITSELF.format("source")), source, source, posed, partial(Driver.solve, init=own)
        )
        shift = to_numpy(cross.plan.barycenters() - own.plan.barycenters())
        wanted = source.points + stride * shift
        # A channel that is clipped, and should be, says nothing of how far beyond the limit the grade goes.
        clipped = (graded != source.points) & (np.abs(wanted.clip(0, 1) - source.points) < SATURATED)
        grade.fit(np.where(clipped, graded, wanted), to_numpy(cross.sent), doubt)
    assert cross and own
    distance = float(np.sqrt(weights @ np.square(shift).sum(1)))
    return Fit(grade, cross, distance)
