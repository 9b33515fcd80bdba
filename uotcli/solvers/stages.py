"""Easier problems whose answers start the real one: fewer points, a larger ε, or symmetry."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import like, to_numpy
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.lattice.palette_index import palette_cells
from uotcli.problem import cells
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem
from uotcli.solvers import head_start
from uotcli.solvers.proposals.newton import Newton

FINE, MIDDLING, ROUGH = 1e-4, 1e-3, 1e-2  # tolerances, for stages whose iterations are ever dearer
# A sketch is good only near the answer, so it comes down from a wide ε, with one pass at each.
WIDE_EPS, THINNED_EPS, SKETCH_EPS_STEP, MANY_POINTS = 0.1, 0.04, 3, 15_000
HARD_EPS = 1e-3  # of the mean cost: below this, ε is approached from above
EPS_STEP, SMALLEST_STAGE_EPS = 4, 1e-12  # longer steps make fewer stages, each further from its answer
WORTH_SHRINKING, FEW_POINTS = 6_000_000, 1000  # pairs, and points a side: fewer are solved as fast as they are merged
FAR_OUT, OUTLIER_EPS = 50, 300  # an outlier's cost in mean costs; and in ε, up to which plain steps can place it
REFINING = 3  # passes: what it takes to sort finer points, carry a potential over to them, and certify it
MOST_RATIO = 30  # a far smaller problem's time is mostly overhead, and says little
SHRINK = 3  # the least that merging must achieve
CELL_WIDTHS = (0.2, 0.45, 1.0, 1.4)  # in the kernel's widths; the narrowest that shrinks enough starts best
LATTICE_LEVELS = (16, 22, 32, 43, 64, 86)  # likewise, for colours


class Easier(NamedTuple):
    problem: Problem
    tol: float  # finer than this is lost on the way to the next problem
    budget: int = 300


def easier_problems(problem: Problem, choice: KernelChoice) -> list[Easier]:
    """Easiest first; empty where a cold start is as good."""
    stages: list[Easier] = []
    while easier := _easier(stages[0].problem if stages else problem, choice):
        stages.insert(0, easier)
    return stages


def work_ratio(problem: Problem, easier: Problem) -> float:
    """About how many times as long the problem's next pass takes as one of the easier problem's."""
    growth = max(len(problem.source) / len(easier.source), len(problem.target) / len(easier.target))
    return min(growth if problem.target is easier.target else growth * REFINING, MOST_RATIO)


def _easier(problem: Problem, choice: KernelChoice) -> Easier | None:
    if problem.pairs > WORTH_SHRINKING:
        source = _merged(problem.source, problem)
        target = source if problem.source is problem.target else _merged(problem.target, problem)
        smaller = replace(problem, source=source, target=target)
        if _work(smaller) * SHRINK <= _work(problem):
            # A grid that sketches needs as few iterations from a rougher start, and a smaller one costs nearly as much.
            rougher = _easier(smaller, choice) if source.dim == 3 and choice.grid_sketches(smaller) else None
            return rougher if rougher and rougher.problem.eps == problem.eps else Easier(smaller, FINE)
    if problem.source is problem.target:  # with unlike penalties, it is nearly symmetric
        return None if problem.is_symmetric else Easier(replace(problem, target_penalty=problem.source_penalty), FINE)
    share, sketched = problem.eps / max(problem.mean_cost, 1e-300), choice.sketches(problem)
    if problem.eps * OUTLIER_EPS < _outliers_cost(problem):
        return Easier(replace(problem, eps=problem.eps * EPS_STEP), FINE)
    if share > HARD_EPS / 2 and head_start.suits(problem, choice):
        return None
    if share < HARD_EPS or (problem.is_narrow and (sketched or problem.is_on_lattice)):
        # Far below the mean cost lie only problems with far outliers, for which so many stages are wasted.
        wider = replace(problem, eps=max(share * EPS_STEP, SMALLEST_STAGE_EPS) * problem.mean_cost)
        # What one stage leaves undone is far harder at the next, so it is finished wherever iterations are cheap.
        return Easier(wider, MIDDLING if sketched else FINE if Newton.suits(wider) else ROUGH)
    if sketched and share * math.sqrt(SKETCH_EPS_STEP) < WIDE_EPS:
        source = problem.source
        # So wide a kernel, or so many rows, give each column enough from some of them.
        if share * SKETCH_EPS_STEP > THINNED_EPS or len(source) >= MANY_POINTS:
            source = source.thinned(max(len(source) // SHRINK, FEW_POINTS))[0]
        wider = replace(problem, eps=problem.eps * SKETCH_EPS_STEP, source=source)
        return Easier(wider, 3 * ROUGH, 1) if choice.sketches(wider) else Easier(wider, 10 * ROUGH)
    return None


def _outliers_cost(problem: Problem) -> float:
    """What it can cost to move far points that may not stay behind; 0 if there are none.

    They have little mass, but a stage that leaves one misplaced makes that far harder to mend at the next.
    """
    softest = min(problem.source_penalty.rho, problem.target_penalty.rho)
    cost = min(problem.cost.span(problem.source, problem.target), softest) if problem.cost.power else 0.0
    dearest = 10 * problem.mean_cost / FINE  # a point that costs more has too little mass to show in a residual
    return min(cost, dearest) if cost > FAR_OUT * problem.mean_cost else 0.0


def _work(problem: Problem) -> int:
    """A narrow kernel skips most pairs, so that the larger side sets the time."""
    is_narrow = problem.eps < HARD_EPS * problem.mean_cost
    return (len(problem.source) + len(problem.target)) ** 2 if is_narrow else problem.pairs


def _merged(side: Measure, problem: Problem) -> Measure:
    """The side with neighbours that the kernel can hardly tell apart made one, if that shrinks it enough."""
    if len(side) <= FEW_POINTS or side.dim > 3 or not problem.cost.power:
        return side

    @cache
    def in_cells(fraction: float) -> Measure:
        return (_binned if side.levels else cells.merged)(side, fraction * problem.cost.width(problem.eps))

    if side.levels:  # a lattice's time goes with its lines, of which every coarser one has far fewer
        return next((merged for merged in map(in_cells, CELL_WIDTHS) if merged is not side), side)
    if len(in_cells(CELL_WIDTHS[-1])) * SHRINK > len(side):
        return side
    return next(merged for merged in map(in_cells, CELL_WIDTHS) if len(merged) * SHRINK <= len(side))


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
    axes, steps = palette_cells(colors), (levels**2, levels, 1)
    darkest = sum((below * step).take(axis) for axis, step in zip(axes, steps, strict=True))
    corners = [(0, to_numpy(colors.weights))]
    for axis, step in zip(axes, steps, strict=True):
        above = (position - below).take(axis)
        corners = [(at, mass * (1 - above)) for at, mass in corners] + [
            (at + step, mass * above) for at, mass in corners
        ]
    totals = np.zeros(levels**3)
    for at, mass in corners:
        part = np.bincount(darkest, mass)
        totals[at : at + len(part)] += part
    codes = np.flatnonzero(totals)
    corners_used = np.stack([codes // levels**2, codes // levels % levels, codes % levels], 1)
    return Measure(like(corners_used / (levels - 1), colors.points), like(totals[codes], colors.points), levels)
