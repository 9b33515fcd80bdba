"""How well `uot solve --labels` carries labels over, beside nearest neighbours and the plan's own votes."""

import argparse
import csv
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
from harness import UOT, print_table, run_process
from scipy.spatial import KDTree

import uotcli
from uotcli.files.clouds import Reading, Side, read_clouds

NEIGHBOURS, SKEWS = 15, 5

Sample = tuple[np.ndarray, np.ndarray]  # points, and the numbers of their labels


def by_command(known: Sample, points: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name, chdir(name):
        np.save("a.npy", np.column_stack(known))
        np.save("b.npy", points)
        run_process(*UOT, "solve", "a.npy", "b.npy", "--labels", points.shape[1] + 1, "-o", "run", "--quiet")
        with open("run/target_rows.csv") as file:
            return np.array([int(row["predicted"] or -1) for row in csv.DictReader(file)])


def accuracies(known: Sample, unknown: Sample) -> list[float]:
    (x, labels), (y, truth) = known, unknown
    members = np.eye(labels.max() + 1)[labels]
    votes = members[KDTree(x).query(y, NEIGHBOURS)[1]].sum(1), uotcli.solve(x, y, tol=1e-3).apply_transposed(members)
    return [(guess == truth).mean() for guess in (*(each.argmax(1) for each in votes), by_command(known, y))]


def skewed(sample: Sample, seed: int) -> Sample:
    """Each label's share is multiplied by a log-normal factor."""
    (points, labels), draw = sample, np.random.default_rng(seed)
    factors = draw.lognormal(size=labels.max() + 1)[labels]
    kept = draw.random(len(labels)) < factors / factors.max()
    return points[kept], labels[kept]


def pairs(data: Path) -> Iterator[tuple[str, Sample, Sample]]:
    names = "W2", "FTV"
    clouds = read_clouds([Side(data / "clouds" / f"cyto_{name}_1.csv") for name in names], Reading(standardize=True))
    gates = read_clouds([Side(data / "cells" / f"cyto_{name}_1_gates.csv") for name in names], Reading())
    first, second = ((cloud.points, gate.points[:, 0].astype(int)) for cloud, gate in zip(clouds, gates, strict=True))
    yield "cytometry, W2 to FTV", first, second
    yield "cytometry, FTV to W2", second, first
    (blood,) = read_clouds([Side(data / "cells" / "pbmc68k.h5ad")], Reading(key="X_pca", labels="bulk_labels"))
    kinds = np.unique(np.asarray(blood.labels), return_inverse=True)[1]
    yield "blood cells, even to odd rows", (blood.points[::2], kinds[::2]), (blood.points[1::2], kinds[1::2])


def rows(data: Path) -> Iterator[tuple[object, ...]]:
    for name, known, unknown in pairs(data):
        yield name, *accuracies(known, unknown)
        yield "the same, skewed", *np.mean([accuracies(known, skewed(unknown, seed)) for seed in range(SKEWS)], 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the public test files")
    header = ["samples", f"{NEIGHBOURS} nearest neighbours", "votes of the default plan", "`--labels`"]
    print_table("Share of labels that are right", header, rows(parser.parse_args().data))
