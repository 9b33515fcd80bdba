"""The measurements behind `auto`: every kernel, and every solver, on the same problems at default settings."""

import warnings
from functools import partial

import numpy as np
from harness import print_table, timed

import uotcli

KERNELS = ("grid", "native", "cached", "tiles")
SIZES = (
    (3000, 2),
    (30_000, 2),
    (10_000, 3),
    (30_000, 3),
    (100_000, 3),
    (3000, 10),
    *((6000, d) for d in (10, 20, 40, 100)),
)
TILE_PAIRS = 10**8  # beyond this, tiles only take long


def kernel_row(count: int, dim: int) -> list[object]:
    x, y = np.random.default_rng(0).random((2, count, dim))
    row: list[object] = [f"{count:,}", dim]
    for kernel in KERNELS:
        try:
            slow = kernel == "tiles" and count**2 > TILE_PAIRS
            row.append("" if slow else timed(partial(uotcli.solve, x, y, kernel=kernel), 3)[0])
        except uotcli.InputError:  # out of this kernel's range
            row.append("")
    return [*row, uotcli.solve(x, y).kernel]


def solver_row(count: int, dim: int, tol: float) -> list[object]:
    x, y = np.random.default_rng(0).random((2, count, dim))
    solutions = [
        uotcli.solve(x, y, solver=name, tol=tol, max_iter=10**6, max_time=10)
        for name in ("anag", "anag-paper", "pasgd")
    ]
    return [f"{count:,}", dim, tol, *(s.seconds if s.converged else "over 10" for s in solutions)]


def main() -> None:
    print_table(
        "Kernels: seconds to solve", ["n", "d", *KERNELS, "`auto` takes"], (kernel_row(*size) for size in SIZES)
    )
    problems = [(count, dim, tol) for count, dim in ((20_000, 3), (20_000, 10)) for tol in (0.1, 0.01)]
    with warnings.catch_warnings(action="ignore"):
        rows = (solver_row(*problem) for problem in problems)
        print_table("Solvers: seconds to a residual", ["n", "d", "residual", "anag", "anag-paper", "pasgd"], rows)


if __name__ == "__main__":
    main()
