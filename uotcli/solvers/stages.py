"""Easier problems whose answers start the real one: fewer points, or a larger ε."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from uotcli.measure import Measure
from uotcli.problem import Problem

HARD_EPS = 1e-3  # of the mean cost: below this, ε is approached from above
EPS_STEP = 4
WORTH_SHRINKING = 20_000_000  # pairs
FEW_POINTS = 1500
SHRINK = 3  # the least that merging must achieve
THINNING = 8
CELL_WIDTHS = (0.2, 0.3, 0.45, 0.7)  # in units of the kernel's width
LATTICE_LEVELS = (86, 64, 43, 32, 22, 16)


def easier_problems(problem: Problem) -> list[Problem]:
    """Easiest first; empty where a cold start is as good."""
    stages: list[Problem] = []
    while easier := _easier(stages[0] if stages else problem, problem.mean_cost):
        stages.insert(0, easier)
    return stages


def _easier(problem: Problem, mean_cost: float) -> Problem | None:
    if problem.pairs > WORTH_SHRINKING:
        source, target = (_merged(side, problem) for side in (problem.source, problem.target))
        if len(source) * len(target) * SHRINK <= problem.pairs:
            return replace(problem, source=source, target=target)
    if problem.eps < HARD_EPS * mean_cost:
        return replace(problem, eps=problem.eps * EPS_STEP)
    if problem.pairs > WORTH_SHRINKING and not problem.source.levels:
        source, target = (
            side.thinned(max(FEW_POINTS, len(side) // THINNING))[0] for side in (problem.source, problem.target)
        )
        return replace(problem, source=source, target=target)
    return None


def _merged(side: Measure, problem: Problem) -> Measure:
    """The side with neighbours that the kernel can hardly tell apart made one, if that shrinks it enough."""
    width = problem.eps if problem.euclidean else math.sqrt(problem.eps)
    if len(side) <= FEW_POINTS or side.dim > 3:
        return side
    for cell in (fraction * width for fraction in CELL_WIDTHS):
        levels = next((count for count in reversed(LATTICE_LEVELS) if 1 / (count - 1) <= cell * 1.13), 256)
        if side.levels:
            merged = side.derived(("binned", levels), lambda: _binned(side, levels)) if levels < side.levels else side
        else:
            merged = _centroids(side, cell)
        if len(merged) * SHRINK <= len(side):
            return merged
    return side


def _binned(colors: Measure, levels: int) -> Measure:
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
