"""How well uot track predicts a held-out time, beside random pairs and Waddington-OT's settings in POT."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import ot
from harness import print_table

import uotcli
from uotcli.files.clouds import Reading, Side, read_clouds

DRAWN, SEEDS = 2000, 3


def along(plan: np.ndarray, x: np.ndarray, y: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Drawn by even marks, as uot's cells are."""
    marks, ends = (np.arange(DRAWN) + np.random.default_rng(seed).random(DRAWN)) / DRAWN, plan.cumsum()
    rows, columns = np.divmod(ends.searchsorted(marks * ends[-1]), len(y))
    return (1 - share) * x[rows] + share * y[columns]


def waddington(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    costs = ot.dist(x, y)
    return ot.unbalanced.sinkhorn_unbalanced(ot.unif(len(x)), ot.unif(len(y)), costs / np.median(costs), 0.05, (1, 50))


def rows_for(name: str, points: np.ndarray, times: np.ndarray) -> Iterator[tuple[object, ...]]:
    distinct = np.unique(times)
    for before, held, after in zip(distinct, distinct[1:], distinct[2:], strict=False):
        x, truth, y = (points[times == time] for time in (before, held, after))
        kept, share = np.isin(times, (before, after)), (held - before) / (after - before)
        course = uotcli.track(points[kept], times[kept])
        plans = np.ones((len(x), len(y))), waddington(x, y), course.solutions[0].plan().toarray()
        guesses = [[along(plan, x, y, share, seed) for seed in range(SEEDS)] for plan in plans]
        guesses.append([course.at(held, DRAWN, seed) for seed in range(SEEDS)])
        chance, *errors = (np.mean([ot.emd2([], [], ot.dist(one, truth)) ** 0.5 for one in each]) for each in guesses)
        yield name, f"{held:g}", chance, *(f"{error / chance:.3f}" for error in errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("courses", nargs="+", metavar="FILE:TIME_COLUMN")
    rows: list[tuple[object, ...]] = []
    for file, _, column in (course.rpartition(":") for course in parser.parse_args().courses):
        (cloud,) = read_clouds([Side(Path(file), numbers={"time": column})], Reading())
        rows += rows_for(Path(file).name, cloud.points, cloud.numbers["time"])
    header = ["file", "held out", "W₂ of random pairs", "Waddington-OT's settings", "uot's plan alone", "`uot track`"]
    print_table("Error at a held-out time, as a share of that of random pairs", header, rows)


if __name__ == "__main__":
    main()
