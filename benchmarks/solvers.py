"""Every solver on the same problems, at default settings."""

import warnings

import numpy as np
from harness import print_table

import uotcli


def solver_row(count: int, dim: int, tol: float) -> list[object]:
    x, y = np.random.default_rng(0).random((2, count, dim))
    solutions = [
        uotcli.solve(x, y, solver=name, tol=tol, max_iter=10**6, max_time=10)
        for name in ("anag", "anag-paper", "pasgd")
    ]
    return [f"{count:,}", dim, tol, *(s.seconds if s.converged else "over 10" for s in solutions)]


def main() -> None:
    problems = [(count, dim, tol) for count, dim in ((20_000, 3), (20_000, 10)) for tol in (0.1, 0.01)]
    with warnings.catch_warnings(action="ignore"):
        rows = (solver_row(*problem) for problem in problems)
        print_table("Solvers: seconds to a residual", ["n", "d", "residual", "anag", "anag-paper", "pasgd"], rows)


if __name__ == "__main__":
    main()
