"""uot against OTT-JAX and POT on cells, each to the same error in the objective."""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import clouds
import judge
import numpy as np
from harness import print_table, timed, warn_of_pinned_blas

import uotcli

ACCURACY, GROWTH = 1e-5, 1.4
PATIENCE = 100  # times our time: a peer that is still inaccurate by then is not given longer

Attempts = Iterator[tuple[float, str, judge.PlanRows]]  # seconds, setting and plan, each finer than the last


def iteration_counts() -> Iterator[int]:
    return (10 * round(3 * GROWTH**step) for step in range(30))


def ours(x: np.ndarray, y: np.ndarray, eps: float, rho: float) -> Attempts:
    for tol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
        seconds, found = timed(partial(uotcli.solve, x, y, eps=eps, rho=rho, target_penalty="kl", tol=tol), 3)
        yield seconds, f"tol {tol:g}", judge.of_potentials(found.f, found.g, eps)


def pot(x: np.ndarray, y: np.ndarray, eps: float, rho: float, dtype: type) -> Attempts:
    import ot

    x, y, a = x.astype(dtype), y.astype(dtype), np.full(len(x), 1 / len(x), dtype)
    for count in iteration_counts():
        options = {"method": "sinkhorn_translation_invariant", "numItermax": count, "stopThr": 0}
        with warnings.catch_warnings(action="ignore"):
            seconds, plan = timed(
                lambda o=options: ot.unbalanced.sinkhorn_unbalanced(a, a, ot.dist(x, y), eps, rho, **o)
            )
        yield seconds, f"{count} iterations", judge.of_plan(plan)


def ott(x: np.ndarray, y: np.ndarray, eps: float, rho: float, lse_mode: bool) -> Attempts:
    """It goes on from where it was, on a cost matrix that is kept. Compiling is not counted."""
    import jax
    from ott.geometry.geometry import Geometry
    from ott.geometry.pointcloud import PointCloud
    from ott.problems.linear.linear_problem import LinearProblem
    from ott.solvers.linear.sinkhorn import Sinkhorn

    # Its entropy is not relative to the weights, which this power of them makes up for.
    a, tau, stride = np.full(len(x), len(x) ** -(1 + eps / rho), np.float32), rho / (rho + eps), 10
    steps = {"min_iterations": stride, "max_iterations": stride, "inner_iterations": stride}
    solver = Sinkhorn(lse_mode=lse_mode, recenter_potentials=lse_mode, threshold=-1, **steps)

    @jax.jit
    def advance(costs: jax.Array, f: jax.Array, g: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = (f, g) if lse_mode else (jax.numpy.exp(f / eps), jax.numpy.exp(g / eps))
        found = solver(LinearProblem(Geometry(costs, epsilon=eps), a, a, tau_a=tau, tau_b=tau), init=start)
        return found.f, found.g

    costs, potentials = PointCloud(x.astype(np.float32), y.astype(np.float32)).cost_matrix, (0 * a, 0 * a)
    run, seconds, done = advance.lower(costs, *potentials).compile(), 0.0, 0
    for count in iteration_counts():
        started = time.perf_counter()
        for _ in range(done, count, stride):
            potentials = jax.block_until_ready(run(costs, *potentials))
        seconds, done = seconds + time.perf_counter() - started, count
        f, g = (np.asarray(potential) + eps * np.log(len(x)) for potential in potentials)
        yield seconds, f"{count} iterations", judge.of_potentials(f, g, eps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--data", type=Path, help="a folder with clouds/cyto_*.csv, to take in place of made-up cells")
    given = parser.parse_args()
    x, y = clouds.cytometry(given.data, given.count) if given.data else clouds.cells(given.count)
    warn_of_pinned_blas()
    best = uotcli.solve(x, y, target_penalty="kl", tol=1e-6)
    problem = x, y, best.eps, best.rho_source
    optimum = judge.objective(*problem, judge.of_potentials(best.f, best.g, best.eps))
    assert abs(optimum / best.objective - 1) < ACCURACY / 100

    def first_accurate(attempts: Attempts, patience: float) -> tuple[float, str, float]:
        for seconds, setting, plan in attempts:
            error = abs(judge.objective(*problem, plan) / optimum - 1)
            if not error > ACCURACY or seconds > patience:
                return seconds, setting, error
        raise AssertionError("no setting was accurate enough")

    def rows() -> Iterator[tuple[object, ...]]:
        own = first_accurate(ours(*problem), np.inf)
        yield "uot", *own, ""
        for name, attempts in {
            "POT, translation-invariant, float32": pot(*problem, np.float32),
            "POT, translation-invariant, float64": pot(*problem, np.float64),
            "OTT-JAX, kernel mode": ott(*problem, lse_mode=False),
            "OTT-JAX, log domain, recentred": ott(*problem, lse_mode=True),
        }.items():
            found = first_accurate(attempts, PATIENCE * own[0])
            yield name, *found, f"{'' if found[2] <= ACCURACY else 'over '}{found[0] / own[0]:.0f}"

    print_table(f"{len(x):,} cells a side, to {ACCURACY:g}", ["solver", "seconds", "setting", "error", "÷ uot"], rows())


if __name__ == "__main__":
    main()
