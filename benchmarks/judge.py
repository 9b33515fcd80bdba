"""A plan's KL–KL objective and its residual, by their definitions in float64. They alone judge every solver."""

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


def sampled_residual(
    x: np.ndarray, y: np.ndarray, f: np.ndarray, g: np.ndarray, summary: dict, count: int = 400
) -> float:
    """The residual of a run with uniform weights, estimated from the definition on some whole rows and columns."""
    draw, eps, missed = np.random.default_rng(0), summary["eps"], 0.0
    for side, points, own, others, theirs in (("source", x, f, y, g), ("target", y, g, x, f)):
        rows, rho = draw.choice(len(points), min(count, len(points)), replace=False), summary[f"rho_{side}"]
        parts = np.array_split(rows, len(rows) * len(others) // 10**7 + 1)
        ratio = np.concatenate(
            [
                np.exp((own[part, None] + theirs - cdist(points[part], others, summary["cost"])) / eps).mean(1)
                for part in parts
            ]
        )
        asked = np.exp(-own[rows] / rho) if summary[f"{side}_penalty"] == "kl" else np.maximum(1 - own[rows] / rho, 0)
        missed += np.abs(ratio - asked).mean()
    return missed / summary["mass"]
