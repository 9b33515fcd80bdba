"""Solves in one to three dimensions as ε falls, in seconds and beside the time of importing torch."""

import argparse
import warnings
from pathlib import Path

import clouds
import numpy as np
from harness import SAMPLES, import_torch, print_table
from PIL import Image

import uotcli

SHARES = (1e-2, 1e-3, 1e-4, 1e-5)


def pictures(side: int) -> dict:
    pixels = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    greys = (Image.open(SAMPLES / name).convert("L").resize((side, side)) for name in ("astronaut.png", "coffee.png"))
    a, b = (np.array(grey, float).ravel() + 1 for grey in greys)
    return {"x": pixels, "y": pixels, "a": a, "b": b, "normalize": True, "rho": np.inf}


def cases(data: Path | None) -> dict[str, dict]:
    draw, sides = np.random.default_rng(0), ("x", "y")
    found = {
        "200,000 in 1-D, normal to gamma": {"x": draw.normal(size=200_000), "y": draw.gamma(2, size=200_000)},
        "100,000 in 2-D, uniform to beta": {"x": draw.random((100_000, 2)), "y": draw.beta(3, 2, (100_000, 2))},
        "two 512² pictures as weights, balanced": pictures(512),
        "two uniform samples of 30,000, balanced": dict(zip(sides, clouds.uniform(30_000, 2), strict=True), rho=np.inf),
        "100,000 in 3-D, a sphere to a torus": dict(zip(sides, clouds.surfaces(100_000), strict=True)),
    }
    if data:
        from plyfile import PlyData

        scans = (PlyData.read(data / "clouds" / f"lidar_{side}.ply")["vertex"] for side in ("source", "target"))
        points = (np.column_stack([scan[axis] for axis in "xyz"]) for scan in scans)
        found["two lidar scans of 69,000"] = dict(zip(sides, points, strict=True))
    return found


def mean_cost(case: dict) -> float:
    sides = [(np.asarray(case[points], float), case.get(weights)) for points, weights in ("xa", "yb")]
    means = [np.average(points, 0, weights) for points, weights in sides]
    squares = [np.average(points**2, 0, weights) for points, weights in sides]
    return float(np.sum(squares[0] + squares[1] - 2 * means[0] * means[1]))


def seconds(case: dict, share: float, limit: float) -> float | str:
    with warnings.catch_warnings(action="ignore"):
        solution = uotcli.solve(**case, eps=share * mean_cost(case), max_time=limit)
    return solution.seconds if solution.converged else f"over {solution.seconds:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with clouds/lidar_source.ply and clouds/lidar_target.ply")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one solve")
    arguments = parser.parse_args()
    rows = (
        [name, *(seconds(case, share, arguments.limit) for share in SHARES)]
        for name, case in cases(arguments.data).items()
    )
    title = f"Seconds by ε ÷ mean cost; importing torch takes {min(import_torch() for _ in range(2)):.2f}"
    print_table(title, ["clouds", *(f"{share:.0e}" for share in SHARES)], rows)


if __name__ == "__main__":
    main()
