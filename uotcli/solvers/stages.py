"""Easier problems whose answers start the real one: fewer points, or a larger ε."""

import math
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem, distances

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
    while easier := _easier(stages[0] if stages else problem, problem.mean_cost):
        stages.insert(0, easier)
    return stages


def _easier(problem: Problem, mean_cost: float) -> Problem | None:
    for shrink in (_merged, _thinned) if problem.pairs > WORTH_SHRINKING else ():
        source, target = shrink(problem.source, problem), shrink(problem.target, problem)
        if len(source) * len(target) * SHRINK <= problem.pairs:
            return replace(problem, source=source, target=target)
    if problem.eps < HARD_EPS * mean_cost:
        # Far below the mean cost lie only problems with far outliers, for which so many stages are wasted.
        return replace(problem, eps=max(problem.eps * EPS_STEP, SMALLEST_STAGE_EPS * mean_cost))
    return None


def _thinned(side: Measure, problem: Problem) -> Measure:
    """A sample of the side, if it lies dense enough for the kernel; a sparser one starts worse than zero does."""
    if side.dim <= 3 or len(side) < THINNING * FEW_POINTS:
        return side
    sample = side.thinned(len(side) // THINNING)[0]
    probes = sample.thinned(PROBES)[0].points
    gaps = [
        distances(probe[None], sample.points)[0].topk(min(2, len(sample)), largest=False)[0][-1] for probe in probes
    ]
    return sample if torch.stack(gaps).median() < _width(problem) else side


def _width(problem: Problem) -> float:
    return problem.eps if problem.euclidean else math.sqrt(problem.eps)


def _merged(side: Measure, problem: Problem) -> Measure:
    """The side with neighbours that the kernel can hardly tell apart made one, if that shrinks it enough."""
    if len(side) <= FEW_POINTS or side.dim > 3:
        return side
    for cell in (fraction * _width(problem) for fraction in CELL_WIDTHS):
        merged = _binned(side, cell) if side.levels else _centroids(side, cell)
        if len(merged) * SHRINK <= len(side):
            return merged
    return side


def _binned(colors: Measure, cell: float) -> Measure:
    """On the coarsest lattice whose cells are about this wide or narrower."""
    for levels in LATTICE_LEVELS:
        if 1 / (levels - 1) <= 1.13 * cell and levels < (colors.levels or 0):
            return colors.derived(("binned", levels), partial(_rounded, colors, levels))
    return colors


def _rounded(colors: Measure, levels: int) -> Measure:
    red, green, blue = (colors.points * (levels - 1)).round_().long().unbind(1)
    totals = _totals((red * levels + green) * levels + blue, colors.weights, levels**3)
    codes = totals.nonzero()[:, 0]
    cells = torch.stack([codes // levels**2, codes // levels % levels, codes % levels], 1)
    return Measure(cells.to(totals.dtype) / (levels - 1), totals[codes], levels)


def _centroids(cloud: Measure, cell: float) -> Measure:
    # Cells too far out to number share a code, which can only make the start rougher.
    cells = ((cloud.points - cloud.mean) / cell + 2**19).clamp_(0, 2**20 - 1).long()
    codes = sum(cells[:, axis] << (20 * axis) for axis in range(cloud.dim))
    distinct, groups = torch.unique(codes, return_inverse=True)
    weights = _totals(groups, cloud.weights, len(distinct))
    return Measure(_totals(groups, cloud.points * (cloud.weights / weights[groups])[:, None], len(distinct)), weights)


def _totals(groups: Tensor, values: Tensor, count: int) -> Tensor:
    if values.is_cuda:  # index_add_ would sum in a different order each time
        return values.new_zeros(count, *values.shape[1:]).index_put_((groups,), values, accumulate=True)
    return values.new_zeros(count, *values.shape[1:]).index_add_(0, groups, values)
