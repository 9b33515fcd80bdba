"""A small problem at a small ε takes hundreds of steps, which the dense C code makes in the time of a few others."""

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.sketch import SPARSE_FROM
from uotcli.problem.problem import Problem
from uotcli.solvers.dense import DenseProblems

MOST_STEPS = 600  # after more, Newton's steps are quicker
MARGIN = 0.9  # of the tolerance; the rest is for the certificate's rounding


def suits(problem: Problem, choice: KernelChoice) -> bool:
    is_open = choice.kernel == "auto" and choice.dtype != "float32" and isinstance(problem.target.points, np.ndarray)
    is_slow = problem.is_narrow and not problem.is_symmetric
    has_twins = problem.has_native_code and problem.target_penalty.native_code and not problem.source_penalty.sets_mass
    return bool(is_open and is_slow and has_twins and problem.pairs <= SPARSE_FROM)


def head_start(problem: Problem, g: Array, tol: float, budget: int) -> tuple[Array, int]:
    """A better potential, and the steps that it took. A `g` of zeros is first taken through wider values of ε."""
    source, target = problem.source, problem.target
    costs = problem.cost.roughly_between(source.at(slice(None)), target.points)
    sides = source.weights[None], target.weights[None]
    dense = DenseProblems(costs[None], *sides, problem.eps, problem.source_penalty, problem.target_penalty)
    answer = dense.solve(g[None] if g.any() else None, MARGIN * tol, min(budget, MOST_STEPS))
    return answer.g[0] if np.isfinite(answer.g).all() else g, int(answer.iterations[0])
