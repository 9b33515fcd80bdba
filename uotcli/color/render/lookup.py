"""Applies a function of colour to pixels, by tables and tetrahedral interpolation."""

from collections.abc import Callable

import numpy as np

from uotcli.color.render.pixels import LEVELS, Recolor, codes_of, distinct, place_finder, strips, to_unit

AtCodes = Callable[[np.ndarray], np.ndarray]  # sorted 8-bit colour codes to float32 colours


def tabulate(rgb: np.ndarray, at_codes: AtCodes) -> Recolor:
    """Evaluate once for each 8-bit colour that `rgb` has or lies between. The result serves any part of `rgb`."""
    exact = rgb.dtype == np.uint8
    if exact:
        codes = distinct(codes_of(rgb[rows]) for rows in strips(rgb))
    else:
        cells = distinct(_locate(to_unit(rgb[rows]), LEVELS)[0] for rows in strips(rgb))
        codes = distinct(cells + int(codes_of(np.array(corner))) for corner in np.ndindex(2, 2, 2))
    values, places_of = at_codes(codes), place_finder(codes)

    def look_up(wanted: np.ndarray) -> np.ndarray:
        return values.take(places_of(wanted), axis=0)

    return lambda part: look_up(codes_of(part)) if exact else interpolate(to_unit(part), LEVELS, look_up)


def interpolate(colors: np.ndarray, levels: int, look_up: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Walk from a cell's darkest corner to its lightest, along the axis with the largest fraction first."""
    darkest, fractions = _locate(colors, levels)
    red, green, blue = np.moveaxis(fractions, -1, 0)
    high, low = np.maximum(np.maximum(red, green), blue), np.minimum(np.minimum(red, green), blue)
    middle = red + green + blue - high - low
    lightest = darkest + (levels * levels + levels + 1)
    first = np.where(red == high, levels * levels, np.where(green == high, levels, 1))
    last = np.where(blue == low, 1, np.where(green == low, levels, levels * levels))
    corners = (darkest, darkest + first, lightest - last, lightest)
    weights = (1 - high, high - middle, middle - low, low)
    result = np.zeros_like(fractions)
    for corner, weight in zip(corners, weights, strict=True):
        result += look_up(corner) * weight[..., None]
    return result


def _locate(colors: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    scaled = colors.clip(0, 1) * np.float32(levels - 1)
    cells = np.minimum(np.floor(scaled), levels - 2)
    return codes_of(cells.astype(np.uint8), levels), scaled - cells
