"""The paper's full-batch experiments."""

import itertools
import warnings

import numpy as np
import ot
from harness import SAMPLES, load_photo, photos_in, print_table
from paper_setup import Setup, value_at

import uotcli

PROBLEM = {"eps": 0.01, "rho": 10.0}
FLOOR = 1e-13  # of relative gaps: float64 shows no less
METHODS = {
    "`anag`": {"solver": "anag"},
    "`anag-paper`": {"solver": "anag-paper"},
    "adaptive GD": {"solver": "anag-paper", "variant": "adaptive-gd"},
    "fixed-step NAG": {"solver": "anag-paper", "variant": "fixed-nag"},
    "fixed-step GD": {"solver": "anag-paper", "variant": "fixed-gd"},
}


def gaps_of(x: np.ndarray, y: np.ndarray, optimum: float, budget: int, **settings: object) -> np.ndarray:
    """The relative gap at each iteration from a start at zero; a run that ends early keeps its last."""
    run = uotcli.solve(x, y, init=np.zeros(len(y)), tol=1e-9, max_iter=budget, dtype="float64", **PROBLEM, **settings)
    gaps = [max(1 - row["objective"] / optimum, FLOOR) for row in run.history]
    return np.pad(gaps, (0, budget - len(gaps)), mode="edge")


def reaching(gaps: np.ndarray, level: float) -> str:
    return str(np.argmax(gaps <= level) + 1) if gaps.min() <= level else f"no ({gaps[-1]:.1e})"


def acceleration(setup: Setup) -> None:
    budget, rows = setup.pick(1000, 20), []
    with setup.figure("acceleration", 1, "iteration") as (axes,):
        for count, line in zip(setup.pick((1500, 3000, 4500), (30, 60, 90)), ("-", "--", ":"), strict=True):
            x, y = np.random.default_rng(0).random((2, count, 10))
            optimum, row = uotcli.solve(x, y, tol=1e-10, **PROBLEM).objective, [f"{count:,}"]
            for place, (name, settings) in enumerate(METHODS.items()):
                gaps = gaps_of(x, y, optimum, budget, **settings)
                axes.semilogy(gaps, line, color=f"C{place}", label=name.strip("`") if line == "-" else None)
                row.append(reaching(gaps, 1e-6))
            rows.append(row)
        axes.set(ylabel="relative gap", title="n = 1,500 (solid), 3,000 (dashed), 4,500 (dotted)")
    print_table(f"Iterations to a relative gap of 1e-6 (or the gap after {budget:,})", ["n", *METHODS], rows)


def sinkhorn_gaps(x: np.ndarray, y: np.ndarray, marks: np.ndarray) -> list[float]:
    """POT solves KL–KL, so it is measured against that problem's optimum."""
    problem = {**PROBLEM, "target_penalty": "kl"}
    optimum, gaps = uotcli.solve(x, y, tol=1e-10, **problem).objective, []
    inputs = ot.unif(len(x)), ot.unif(len(y)), ot.dist(x, y), PROBLEM["eps"], PROBLEM["rho"]
    for iterations in marks:
        with warnings.catch_warnings(action="ignore"):
            _, log = ot.unbalanced.sinkhorn_unbalanced(
                *inputs, method="sinkhorn_translation_invariant", numItermax=iterations, stopThr=0, log=True
            )
        gaps.append(max(1 - value_at(PROBLEM["eps"] * log["logv"], x, y, **problem) / optimum, FLOOR))
    return gaps


def against_sinkhorn(setup: Setup) -> None:
    side, marks = setup.pick((64, np.array([10, 25, 50, 100, 200, 400])), (8, np.array([5, 20])))
    photos = [load_photo(path, (side, side)).reshape(-1, 3) / 255 for path in photos_in(SAMPLES)]
    curves: dict[str, list] = {"`anag`": [], "`anag-paper`": [], "POT, translation-invariant": []}
    for x, y in itertools.combinations(photos, 2):
        optimum = uotcli.solve(x, y, tol=1e-10, **PROBLEM).objective
        for name, found in curves.items():
            ours = METHODS.get(name)
            found.append(
                gaps_of(x, y, optimum, int(marks[-1]), **ours)[marks - 1] if ours else sinkhorn_gaps(x, y, marks)
            )
    medians = {name: np.median(found, axis=0) for name, found in curves.items()}
    with setup.figure("sinkhorn", 1, "iteration") as (axes,):
        for name, gaps in medians.items():
            axes.semilogy(marks, gaps, marker=".", label=name.strip("`"))
        axes.set_ylabel("median relative gap")
    rows = [(name, *(f"{gap:.0e}" for gap in gaps)) for name, gaps in medians.items()]
    print_table("Median relative gap on image pairs", ["iterations", *map(str, marks)], rows)
