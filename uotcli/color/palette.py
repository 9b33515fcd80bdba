"""An image as its distinct 8-bit colours with their weights. Merging equal points changes nothing in the problem."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uotcli.color.render.pixels import (
    CODES,
    LEVELS,
    codes_of,
    colors_of,
    distinct,
    nearest_bytes,
    place_finder,
    strips,
    to_unit,
)
from uotcli.color.render.ranges import into_cube
from uotcli.errors import InputError
from uotcli.native import simd
from uotcli.problem.measure import Measure


@dataclass(frozen=True, eq=False)
class Palette:
    codes: np.ndarray  # sorted
    weights: np.ndarray  # positive, in pixels

    @classmethod
    def of(cls, rgb: np.ndarray, weights: np.ndarray | None) -> "Palette":
        count = _counted_natively if simd.instruction_set() else _counted
        codes, totals = count(nearest_bytes(into_cube(rgb)), weights)
        return cls(codes[totals > 0], totals[totals > 0])

    @classmethod
    def joined(cls, palettes: Iterable["Palette"]) -> "Palette":
        """All of them as one, in memory that does not grow with their number."""
        totals = np.zeros(CODES)
        for palette in palettes:
            totals[palette.codes] += palette.weights
        codes = np.flatnonzero(totals)
        return cls(codes, totals[codes])

    @cached_property
    def measure(self) -> Measure:
        """Of total mass 1. It remembers its indexes and coarser copies for the next solve."""
        return Measure(colors_of(self.codes), self.weights / self.weights.sum(), LEVELS)


def _counted(rgb: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    codes = distinct(codes_of(rgb[rows]) for rows in strips(rgb))
    places_of, totals = place_finder(codes), np.zeros(len(codes))
    for rows in strips(rgb):
        amounts = 1.0 if weights is None else weights[rows].ravel().astype(np.float64)
        np.add.at(totals, places_of(codes_of(rgb[rows]).ravel()), amounts)
    return codes, totals


def _counted_natively(rgb: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    pixels, amounts = rgb.size // 3, None if weights is None else np.ascontiguousarray(weights, np.float32)
    room = np.zeros(CODES // 64, np.uint64), np.empty(CODES // 64, np.uint32)
    codes, totals = np.empty(min(pixels, CODES), np.int64), np.empty(min(pixels, CODES))
    found = simd.extension.palette(pixels, np.ascontiguousarray(rgb), amounts, room, codes, totals)
    return codes[:found], totals[:found]


def pixel_weights(
    shape: tuple[int, ...], alpha: np.ndarray | None, mask: np.ndarray | None, name: str
) -> np.ndarray | None:
    """Opacity times mask, or None where every pixel counts in full. `name` is the image's, for messages."""
    if mask is not None and mask.shape != shape[:2]:
        size = "×".join(map(str, mask.shape[::-1]))
        raise InputError(f"{name}: is {shape[1]}×{shape[0]} pixels but its mask is {size}")
    if alpha is not None and not alpha.any():
        raise InputError(f"{name}: is fully transparent, so it has no colours")
    factors = [to_unit(part) for part in (alpha, mask) if part is not None]
    if not factors:
        return None
    weights = factors[0] if len(factors) == 1 else factors[0] * factors[1]
    if not weights.any():
        raise InputError(f"{name}: its mask is empty: it covers no visible pixel")
    return weights if weights.min() < 1 else None
