"""The benchmarks' point clouds. Each function gives a source and a target."""

from pathlib import Path

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]


def uniform(count: int, dim: int, seed: int = 0) -> Pair:
    return tuple(np.random.default_rng(seed).random((2, count, dim)))


def gaussian(count: int, dim: int, seed: int = 0) -> Pair:
    """Half a deviation apart on each axis."""
    x, y = np.random.default_rng(seed).normal(size=(2, count, dim))
    return x, y + 0.5


def cells(count: int, dim: int = 50, seed: int = 1) -> Pair:
    """Twenty clusters in proportions that differ between the sides, with the decaying spectrum that a PCA leaves."""
    draw, spectrum = np.random.default_rng(seed), np.arange(1, dim + 1) ** -0.5
    centres = 2 * draw.normal(size=(20, dim))
    labels = (draw.choice(20, count, p=draw.dirichlet(np.full(20, 2.0))) for _ in range(2))
    return tuple((centres[label] + draw.normal(size=(count, dim))) * spectrum for label in labels)


def far_clusters(sizes: tuple[int, int], dim: int, seed: int = 11) -> Pair:
    """Five, some twenty of their deviations apart, in proportions that differ between the sides."""
    draw = np.random.default_rng(seed)
    centres = 15 * draw.normal(size=(5, dim))
    return tuple(centres[draw.choice(5, n, p=draw.dirichlet([3] * 5))] + draw.normal(size=(n, dim)) for n in sizes)


def surfaces(count: int, seed: int = 0) -> Pair:
    """The unit sphere, and a torus around its equator."""
    draw = np.random.default_rng(seed)
    x, (around, within) = draw.normal(size=(count, 3)), 2 * np.pi * draw.random((2, count))
    radii = 1 + 0.35 * np.cos(within)
    y = np.column_stack([radii * np.cos(around), radii * np.sin(around), 0.35 * np.sin(within)])
    return x / np.linalg.norm(x, axis=1, keepdims=True), y


def stretched(count: int, dim: int, seed: int = 0) -> Pair:
    """Uniform points, and points that crowd towards one corner of the same cube."""
    draw = np.random.default_rng(seed)
    return draw.random((count, dim)), draw.beta(3, 2, (count, dim))


def heavy_tails(count: int, dim: int, seed: int = 0) -> Pair:
    """Student's t with three degrees of freedom."""
    return tuple(np.random.default_rng(seed).standard_t(3, (2, count, dim)))


def lidar(data: Path, count: int | None = None) -> Pair:
    """Two scans of one place, or so many points of each."""
    from plyfile import PlyData

    scans = (PlyData.read(data / "clouds" / f"lidar_{side}.ply")["vertex"] for side in ("source", "target"))
    sides, draw = (np.column_stack([scan[axis] for axis in "xyz"]) for scan in scans), np.random.default_rng(0)
    return tuple(draw.permutation(side)[:count].astype(float) for side in sides)


def cytometry(data: Path, count: int | None = None) -> Pair:
    """Two patients' cells in seven channels, or so many of each, standardised together."""
    sides = [
        np.loadtxt(data / "clouds" / f"cyto_{name}_1.csv", delimiter=",", skiprows=1, usecols=range(1, 8))
        for name in ("FTV", "W2")
    ]
    both, draw = np.concatenate(sides), np.random.default_rng(0)
    return tuple((draw.permutation(side)[:count] - both.mean(0)) / both.std(0) for side in sides)


def mean_cost(x: np.ndarray, y: np.ndarray, a: np.ndarray | None = None, b: np.ndarray | None = None) -> float:
    means = np.average(x, 0, a), np.average(y, 0, b)
    return float(np.sum(np.average(x**2, 0, a) + np.average(y**2, 0, b) - 2 * means[0] * means[1]))
