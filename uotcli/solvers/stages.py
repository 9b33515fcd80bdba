"""Easier problems whose answers start the real one: fewer points, a larger ε, or symmetry."""

from dataclasses import replace
from functools import partial

import numpy as np

from uotcli.backend.arrays import distances, like, to_numpy
from uotcli.kernels.lattice.palette_index import palette_cells
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem

HARD_EPS = 1e-3  # of the mean cost: below this, ε is approached from above
EPS_STEP, SMALLEST_STAGE_EPS = 4, 1e-12
WORTH_SHRINKING = 6_000_000  # pairs
FEW_POINTS = 1000
SHRINK = 3  # the least that merging must achieve
THINNING, PROBES = 8, 64
CELL_WIDTHS = (0.2, 0.3, 0.45, 0.7, 1.0, 1.4)  # in units of the kernel's width
LATTICE_LEVELS = (16, 22, 32, 43, 64, 86)


def easier_problems(problem: Problem) -> list[Problem]:
    """Easiest first; empty where a cold start is as good."""
    stages: list[Problem] = []
    while easier := _easier(stages[0] if stages else problem):
        stages.insert(0, easier)
    return stages


def _easier(problem: Problem) -> Problem | None:
    for shrink in (_merged, _thinned) if problem.pairs > WORTH_SHRINKING else ():
        source = shrink(problem.source, problem)
        target = source if problem.source is problem.target else shrink(problem.target, problem)
        if len(source) * len(target) * SHRINK <= problem.pairs:
            return replace(problem, source=source, target=target)
    if problem.source is problem.target:  # with unlike penalties, it is nearly symmetric
        return None if problem.is_symmetric else replace(problem, target_penalty=problem.source_penalty)
    if problem.eps < HARD_EPS * problem.mean_cost:
        # Far below the mean cost lie only problems with far outliers, for which so many stages are wasted.
        return replace(problem, eps=max(problem.eps * EPS_STEP, SMALLEST_STAGE_EPS * problem.mean_cost))
    return None


def _thinned(side: Measure, problem: Problem) -> Measure:
    """A sample of the side, if it lies dense enough for the kernel; a sparser one starts worse than zero does."""
    if side.dim <= 3 or len(side) < THINNING * FEW_POINTS:
        return side
    sample = side.thinned(len(side) // THINNING)[0]
    probes = sample.thinned(PROBES)[0].points
    nearest = np.sort(to_numpy(distances(probes, sample.points)), axis=1)[:, min(1, len(sample) - 1)]
    return sample if np.median(nearest) < problem.cost.width(problem.eps) else side


def _merged(side: Measure, problem: Problem) -> Measure:
    """The side with neighbours that the kernel can hardly tell apart made one, if that shrinks it enough."""
    if len(side) <= FEW_POINTS or side.dim > 3:
        return side
    for cell in (fraction * problem.cost.width(problem.eps) for fraction in CELL_WIDTHS):
        merged = _binned(side, cell) if side.levels else _centroids(side, cell)
        if len(merged) * SHRINK <= len(side):
            return merged
    return side


def _binned(colors: Measure, cell: float) -> Measure:
    """On the coarsest lattice whose cells are about this wide or narrower."""
    for levels in LATTICE_LEVELS:
        if 1 / (levels - 1) <= 1.13 * cell and levels < (colors.levels or 0):
            return colors.derived(("binned", levels), partial(_spread, colors, levels))
    return colors


def _spread(colors: Measure, levels: int) -> Measure:
    """Each colour is split between the eight around it, which keeps its mean where rounding would move it."""
    position = np.linspace(0, levels - 1, colors.levels or 0)
    below = np.minimum(position.astype(np.intp), levels - 2)
    cells, steps = palette_cells(colors), (levels**2, levels, 1)
    darkest = sum((below * step).take(axis) for axis, step in zip(cells, steps, strict=True))
    corners = [(0, to_numpy(colors.weights))]
    for axis, step in zip(cells, steps, strict=True):
        above = (position - below).take(axis)
        corners = [(at, mass * (1 - above)) for at, mass in corners] + [
            (at + step, mass * above) for at, mass in corners
        ]
    totals = np.zeros(levels**3)
    for at, mass in corners:
        part = np.bincount(darkest, mass)
        totals[at : at + len(part)] += part
    codes = np.flatnonzero(totals)
    cells = np.stack([codes // levels**2, codes // levels % levels, codes % levels], 1)
    return Measure(like(cells / (levels - 1), colors.points), like(totals[codes], colors.points), levels)


def _centroids(cloud: Measure, cell: float) -> Measure:
    """Summed on the host: a GPU would add in a different order each time."""
    points, weights = to_numpy(cloud.points), to_numpy(cloud.weights)
    # Cells too far out to number share a code, which can only make the start rougher.
    cells = ((points - to_numpy(cloud.mean)) / cell + 2**19).clip(0, 2**20 - 1).astype(np.int64)
    groups = np.unique(sum(cells[:, axis] << (20 * axis) for axis in range(cloud.dim)), return_inverse=True)[1]
    totals = np.bincount(groups, weights)
    parts = weights / totals[groups]
    centroids = np.stack([np.bincount(groups, column * parts) for column in points.T], 1)
    return Measure(like(centroids, cloud.points), like(totals, cloud.points))
