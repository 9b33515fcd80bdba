"""Pixel arrays: their scales, their 8-bit colour codes, and strips that keep temporaries small."""

from collections.abc import Callable, Iterator

import numpy as np

from uotcli.backend.arrays import run_starts
from uotcli.threads import chunks

LEVELS = 256
CODES = LEVELS**3
STRIP_PIXELS = 1 << 16  # fewer calls, or temporaries that fit the cache

Recolor = Callable[[np.ndarray], np.ndarray]  # colours (…, 3) to float32 colours in [0, 1]


def strips(image: np.ndarray) -> list[slice]:
    return chunks(len(image), max(1, STRIP_PIXELS // image.shape[1]))


def full_scale(dtype: np.dtype) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind == "u" else 1


def to_unit(values: np.ndarray) -> np.ndarray:
    return np.divide(values, full_scale(values.dtype), dtype=np.float32)


def from_unit(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    clipped = values.clip(0, 1)
    if dtype.kind == "u":
        clipped *= full_scale(dtype)
        clipped += 0.5
    return clipped.astype(dtype, copy=False)


def nearest_bytes(rgb: np.ndarray) -> np.ndarray:
    """The nearest 8-bit colours."""
    if rgb.dtype == np.uint8:
        return rgb
    return np.concatenate([from_unit(to_unit(rgb[rows]), np.dtype(np.uint8)) for rows in strips(rgb)])


def codes_of(cells: np.ndarray, levels: int = LEVELS) -> np.ndarray:
    """(red·levels + green)·levels + blue"""
    codes = cells[..., 0].astype(np.intp)
    for channel in (1, 2):
        codes *= levels
        codes += cells[..., channel]
    return codes


def colors_of(codes: np.ndarray, levels: int = LEVELS) -> np.ndarray:
    lines, reds = codes // levels, codes // levels**2
    return np.stack([reds, lines - reds * levels, codes - lines * levels], 1) / (levels - 1)


def distinct(batches: Iterator[np.ndarray]) -> np.ndarray:
    """The codes that occur, sorted."""
    seen = np.zeros(CODES, bool)
    for codes in batches:
        seen[codes] = True
    return np.flatnonzero(seen)


def place_finder(codes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From any of these sorted codes to its place among them, by a table of only the blues that each line spans."""
    starts = run_starts(codes >> 8)
    first, last = codes[starts], codes[np.append(starts[1:], len(codes)) - 1]
    ends = np.cumsum(last - first + 1)
    shifts, places = np.zeros(LEVELS**2, np.intp), np.empty(ends[-1], np.intp)
    shifts[first >> 8] = ends - 1 - last
    places[shifts.take(codes >> 8) + codes] = np.arange(len(codes))
    return lambda wanted: places.take(shifts.take(wanted >> 8) + wanted)
