"""Whole `uot solve` processes at default settings, each checked against the definition on sampled rows and columns."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import clouds
import judge
import numpy as np
from harness import UOT, compile_uot, import_torch, print_table, run_process, timed

from uotcli.files.clouds import Reading, Side, read_clouds

Case = tuple[str, clouds.Pair, tuple[object, ...]]


def many_dimensions() -> Iterator[Case]:
    yield "cells", clouds.cells(30_000), ()
    yield "cells, `--map`", clouds.cells(30_000), ("--map",)
    yield "cells", clouds.cells(30_000, 512), ()
    yield "uniform", clouds.uniform(30_000, 10), ()
    yield "Gaussian", clouds.gaussian(30_000, 64), ()
    yield "uniform, `--cost euclidean`", clouds.uniform(30_000, 2), ("--cost", "euclidean")
    yield "uniform", clouds.uniform(10**5, 10), ()


def few_dimensions() -> Iterator[Case]:
    for count in (10**5, 10**6):
        yield "uniform", clouds.uniform(count, 3), ()
        yield "Gaussian", clouds.gaussian(count, 3), ()
    yield "uniform, `--plan`", clouds.uniform(30_000, 2), ("--plan",)
    x, y = clouds.far_clusters((500, 600), 2)
    yield "far clusters, ε = 1e-6 × mean cost", (x, y), ("--eps", 1e-6 * np.square(x[:, None] - y).sum(2).mean())


def flops_of_numpy() -> float:
    square = np.ones((3000, 3000), np.float32)
    return 2 * 3000**3 / min(timed(lambda: square @ square)[0] for _ in range(3))


def measured(case: Case, scratch: Path, baseline: Path | None) -> list[object]:
    label, (x, y), flags = case
    np.save(scratch / "a.npy", x)
    np.save(scratch / "b.npy", y)
    command, rate = (
        (*UOT, "solve", scratch / "a.npy", scratch / "b.npy", "-o", scratch / "run", "--json", *flags),
        flops_of_numpy(),
    )
    run = run_process(*command)
    summary = json.loads(run.lines[0])
    residual = judge.sampled_residual(x, y, *(np.load(scratch / "run" / f"{name}.npy") for name in "fg"), summary)
    assert residual < 2 * summary["tol"], residual  # the sample of columns is noisy
    products = summary["seconds"] * rate / (2 * x.size * len(y)) if x.shape[1] >= 30 else ""
    row = [
        label,
        f"{len(x):,} × {len(y):,}",
        x.shape[1],
        summary["kernel"],
        summary["passes"] or "",
        summary["seconds"],
    ]
    row += [products, run.seconds, f"{run.megabytes:.0f}", f"{residual:.0e}"]
    return row + ([run_process(*command, checkout=baseline).seconds / run.seconds] if baseline else [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["many", "few", "huge", "files"], help="dimensions; 200,000 cells; the pairs")
    parser.add_argument("--pair", nargs=2, type=Path, action="append", default=[], help="two cloud files to time too")
    parser.add_argument("--baseline", type=Path, help="a built checkout of an earlier commit to compare with")
    arguments = parser.parse_args()
    groups = {
        "many": many_dimensions,
        "huge": lambda: [("cells", clouds.cells(200_000), ())],
        "few": few_dimensions,
        "files": lambda: (
            (pair[0].stem, tuple(cloud.points for cloud in read_clouds([*map(Side, pair)], Reading())), ())
            for pair in arguments.pair
        ),
    }
    header = ["clouds", "points", "d", "kernel", "passes", "solve s", "products", "process s", "peak MB", "residual"]
    header += ["times faster than the baseline"] * bool(arguments.baseline)
    compile_uot()
    with tempfile.TemporaryDirectory() as name:
        cases = (case for group in ([arguments.only] if arguments.only else groups) for case in groups[group]())
        print_table("Default settings", header, (measured(case, Path(name), arguments.baseline) for case in cases))
    print(f"\n`import torch` takes {import_torch():.2f} s.")


if __name__ == "__main__":
    main()
