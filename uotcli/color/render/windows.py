"""Sums and extremes over the square around each entry of a plane."""

import numpy as np


def widened(values: np.ndarray, radius: int, pick: np.ufunc) -> np.ndarray:
    values = values.copy()
    for _ in range(radius):
        for view in (values, values.T):
            view[1:] = pick(view[1:], view[:-1])
            view[:-1] = pick(view[:-1], view[1:])
    return values


def box_sums(plane: np.ndarray, radius: int) -> np.ndarray:
    """Sums over squares, with nothing beyond the border."""
    for _ in range(2):
        total = plane.copy(order="K")
        for step in range(1, radius + 1):
            total[step:] += plane[:-step]
            total[:-step] += plane[step:]
        plane = total.T
    return plane
