"""Solves in few dimensions as ε falls, beside the time of importing torch; and with more points, or less time."""

import argparse
import json
import math
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import clouds
import numpy as np
from harness import SAMPLES, UOT, import_torch, print_table, run_process
from PIL import Image

import uotcli

SHARES = (1e-2, 1e-3, 1e-4, 1e-5)
EQUAL, LIDAR = "two uniform samples of 30,000, balanced", "two lidar scans of 69,000"


def pictures(side: int) -> tuple[np.ndarray, ...]:
    pixels = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    greys = (Image.open(SAMPLES / name).convert("L").resize((side, side)) for name in ("astronaut.png", "coffee.png"))
    return pixels, pixels, *(np.array(grey, float).ravel() + 1 for grey in greys)


def on_a_line(count: int) -> clouds.Pair:
    draw = np.random.default_rng(0)
    return draw.normal(size=(count, 1)), draw.gamma(2, size=(count, 1))


def cases(data: Path | None) -> Iterator[tuple[str, tuple[np.ndarray, ...], dict]]:
    balanced = {"rho": math.inf, "normalize": True}
    yield "200,000 in 1-D, normal to gamma", on_a_line(200_000), {}
    yield "100,000 in 2-D, uniform to beta", clouds.stretched(100_000, 2), {}
    yield "two 512² pictures as weights, balanced", pictures(512), balanced
    yield EQUAL, clouds.uniform(30_000, 2), balanced
    yield "100,000 in 3-D, a sphere to a torus", clouds.surfaces(100_000), {}
    if data:
        yield LIDAR, clouds.lidar(data), {}
        for penalty in ("kl", "tv", "balanced"):
            yield (
                f"the same, `{penalty}` on both sides",
                clouds.lidar(data),
                {"source_penalty": penalty, "target_penalty": penalty},
            )


def solved(inputs: tuple[np.ndarray, ...], share: float, limit: float, **settings: object) -> uotcli.Solution:
    return uotcli.solve(*inputs, eps=share * clouds.mean_cost(*inputs), max_time=limit, **settings)


def by_eps(data: Path | None) -> None:
    def rows() -> Iterator[list[object]]:
        for name, inputs, settings in cases(data):
            solutions = (solved(inputs, share, 20, **settings) for share in (*SHARES, *[1e-6] * (name == EQUAL)))
            yield [
                name,
                *(each.seconds if each.converged else "not in time" for each in solutions),
                *[""] * (name != EQUAL),
            ]

    title = f"Seconds by ε ÷ mean cost; importing torch takes {sorted(import_torch() for _ in range(3))[1]:.2f}"
    print_table(title, ["clouds", *(f"{share:.0e}" for share in (*SHARES, 1e-6))], rows())


def by_size() -> None:
    def process(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, name) for name in ("a.npy", "b.npy")]
            np.save(paths[0], x)
            np.save(paths[1], y)
            run = run_process(
                *UOT, "solve", *paths, "--eps", 1e-4 * clouds.mean_cost(x, y), "-o", f"{folder}/run", "--json"
            )
        return json.loads(run.lines[0])["seconds"], run.megabytes

    makers = {"1-D": on_a_line, "2-D": lambda count: clouds.stretched(count, 2), "surfaces": clouds.surfaces}
    runs = ((name, process(*make(10**5)), process(*make(10**6))) for name, make in makers.items())
    rows = ([name, few[0], many[0], many[0] / few[0], f"{many[1]:.0f}", many[1] / few[1]] for name, few, many in runs)
    print_table("At 1e-4", ["clouds", "10⁵ points, s", "10⁶, s", "ratio", "10⁶, peak MB", "ratio"], rows)


def by_budget() -> None:
    limits = (2, 5, 10)
    problems = {
        "10⁶ in 2-D at 1e-6": (clouds.stretched(10**6, 2), 1e-6),
        "50,000 cells at 1e-3": (clouds.cells(50_000), 1e-3),
    }
    rows = ([name, *(solved(*problem, limit).seconds for limit in limits)] for name, problem in problems.items())
    print_table("Seconds taken under `max_time`", ["clouds", *map(str, limits)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with clouds/lidar_source.ply and clouds/lidar_target.ply")
    parser.add_argument("--only", choices=["eps", "size", "budget"])
    given = parser.parse_args()
    warnings.simplefilter("ignore", uotcli.UotWarning)
    for name, run in {"eps": lambda: by_eps(given.data), "size": by_size, "budget": by_budget}.items():
        if given.only in (None, name):
            run()


if __name__ == "__main__":
    main()
