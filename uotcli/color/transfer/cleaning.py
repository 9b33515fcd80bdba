"""From the plan's mean colours to a map that keeps the source's contrast and does not amplify its noise."""

import math

import numpy as np

from uotcli.color.render.pixels import codes_of
from uotcli.color.render.table import even_grid
from uotcli.options import COLOR_EPS
from uotcli.problem.problem import Problem

WIDEST, NARROWEST = 8 / 255, 1.5 / 255  # of the average in colour space: fewer blotches, or a closer match
CLOSE_RHO = 20.0  # from about here the user wants the target's proportions, which an average would miss
COARSE, FINE = 33, 65  # nodes an axis: speed, or room for a narrow average
FAR, FAINT = 1 / 8, 1e-8  # the width and weight of a second average, which speaks only where no colour is near
WHOLE_DETAIL = 0.2  # the eigenvalue of A from which grain passes whole: sharpness, or colours that the target lacks


def averaging_width(problem: Problem) -> float:
    rho = min(problem.source_penalty.rho, problem.target_penalty.rho)
    return max(WIDEST * math.sqrt(min(problem.eps / COLOR_EPS, 1)) / math.hypot(1, rho / CLOSE_RHO), NARROWEST)


def clean_table(
    colors: np.ndarray, weights: np.ndarray, moved: np.ndarray, blurred: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The table of T(x) + A·(x − T_self(x)), with all but A·x averaged over nearby colours; and the matrix for detail.

    `moved` is T and `blurred` is T_self at `colors`, whose weights add up to one.
    """
    gains, axes = (np.ones(3), np.eye(3)) if moved is blurred else _monge_axes(blurred, moved, weights)
    gain, size = (axes * gains) @ axes.T, COARSE if width > 0.75 * WIDEST else FINE
    rest = moved.T - gain @ blurred.T
    cells = codes_of((colors * (FINE - 1) + 0.5).astype(np.uint8), FINE)
    cubes = (np.bincount(cells, part, FINE**3) for part in (weights, *(rest * weights)))
    mass, *sums = (_blurred(cube, width, size) + FAINT * _blurred(cube, FAR, size) for cube in cubes)
    table = even_grid(size) @ gain + np.stack(sums, -1) / mass[..., None]
    return table.astype(np.float32).clip(0, 1), (axes * (gains / WHOLE_DETAIL).clip(max=1)) @ axes.T


def _monge_axes(old: np.ndarray, new: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, clamped to [0, 1], and eigenvectors of the symmetric matrix from one covariance to the other."""
    first, second = (_covariance(colors, weights) for colors in (old, new))
    root = _root(first + 1e-10 * np.eye(3))  # invertible for a grey source too
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ _root(root @ second @ root) @ inverse)
    return values.clip(0, 1), vectors


def _covariance(colors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    deviations = np.subtract(colors.T, (weights @ colors)[:, None], order="C")  # np.cov is slow on so few columns
    return (deviations * weights) @ deviations.T


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _blurred(sums: np.ndarray, width: float, size: int) -> np.ndarray:
    """Gaussian sums of a fine cube of cells, at the nodes of a table."""
    distances = np.linspace(0, 1, size)[:, None] - np.linspace(0, 1, FINE)
    kernel = np.exp(-0.5 * np.minimum((distances / width) ** 2, 300))  # no denormals
    sums = kernel @ sums.reshape(FINE, -1)
    sums = kernel @ sums.reshape(-1, FINE, FINE)
    return (sums.reshape(-1, FINE) @ kernel.T).reshape(size, size, size)
