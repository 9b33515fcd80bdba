"""The benchmarks' point clouds. Each function gives a source and a target."""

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
