"""The KL–KL objective of a plan, from its definition in float64. Every solver is judged by this code alone."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import kl_div

ROWS = 500

PlanRows = Callable[[slice, np.ndarray], np.ndarray]  # rows and their costs to those rows of the plan


def objective(x: np.ndarray, y: np.ndarray, eps: float, rho: float, plan_rows: PlanRows) -> float:
    a, b = 1 / len(x), 1 / len(y)
    value, received = 0.0, np.zeros(len(y))
    for start in range(0, len(x), ROWS):
        rows = slice(start, start + ROWS)
        cost = cdist(x[rows], y, "sqeuclidean")
        plan = plan_rows(rows, cost).astype(np.float64)
        value += (plan * cost).sum() + eps * kl_div(plan, a * b).sum() + rho * kl_div(plan.sum(1), a).sum()
        received += plan.sum(0)
    return float(value + rho * kl_div(received, b).sum())


def of_plan(plan: np.ndarray) -> PlanRows:
    return lambda rows, cost: plan[rows]


def of_potentials(f: np.ndarray, g: np.ndarray, eps: float) -> PlanRows:
    f, g = f.astype(np.float64), g.astype(np.float64)
    return lambda rows, cost: np.exp((f[rows, None] + g - cost) / eps) / (len(f) * len(g))
