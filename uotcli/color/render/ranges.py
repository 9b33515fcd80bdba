"""Carries a map of the colour cube to floats outside it, so that highlights and wide gamuts are kept."""

from collections.abc import Callable

import numpy as np

NEGLIGIBLE = 1e-4  # negatives smaller than this are rounding, and not worth a second pass


def into_cube(rgb: np.ndarray) -> np.ndarray:
    """Highlights are dimmed, which keeps their hue, and negative channels cut off."""
    return (rgb / _brightness(rgb)).clip(0) if _is_outside(rgb) else rgb


def beyond_cube(recolor: Callable[[np.ndarray], np.ndarray], rgb: np.ndarray) -> np.ndarray:
    """A highlight moves as its dimmed colour does, in proportion. Below zero the map is continued by reflection."""
    if not _is_outside(rgb):
        return recolor(rgb)
    brightness = _brightness(rgb)
    dimmed = rgb / brightness
    new = recolor(dimmed.clip(0))
    if dimmed.min() < -NEGLIGIBLE:
        new = 2 * new - recolor(np.abs(dimmed))
    return new * brightness


def _is_outside(rgb: np.ndarray) -> bool:
    return rgb.dtype.kind == "f" and not 0 <= rgb.min() <= rgb.max() <= 1


def _brightness(rgb: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(np.abs(rgb), -1, 0)
    return np.maximum(np.maximum(red, green), np.maximum(blue, 1))[..., None]
