"""Pixel arrays: their scales, their 8-bit colour codes, and strips that keep temporaries small."""

from collections.abc import Callable, Iterator

import numpy as np

LEVELS = 256
CODES = LEVELS**3
STRIP_PIXELS = 1 << 17

Recolor = Callable[[np.ndarray], np.ndarray]  # colours (…, 3) to float32 colours in [0, 1]


def strips(image: np.ndarray) -> Iterator[slice]:
    height = max(1, STRIP_PIXELS // image.shape[1])
    return (slice(top, min(top + height, len(image))) for top in range(0, len(image), height))


def full_scale(dtype: np.dtype) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind == "u" else 1


def to_unit(values: np.ndarray) -> np.ndarray:
    return np.divide(values, full_scale(values.dtype), dtype=np.float32)


def from_unit(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    clipped = values.clip(0, 1)
    return (clipped * full_scale(dtype) + 0.5 if dtype.kind == "u" else clipped).astype(dtype)


def nearest_codes(rgb: np.ndarray) -> np.ndarray:
    """red·65536 + green·256 + blue of the nearest 8-bit colour."""
    return codes_of(rgb if rgb.dtype == np.uint8 else from_unit(to_unit(rgb), np.dtype(np.uint8)), LEVELS)


def codes_of(cells: np.ndarray, levels: int) -> np.ndarray:
    codes = cells[..., 0].astype(np.intp)
    for channel in (1, 2):
        codes *= levels
        codes += cells[..., channel]
    return codes


def colors_of(codes: np.ndarray, levels: int = LEVELS) -> np.ndarray:
    return np.stack([codes // levels**2, codes // levels % levels, codes % levels], 1) / (levels - 1)


def distinct(batches: Iterator[np.ndarray]) -> np.ndarray:
    """The codes that occur, sorted."""
    seen = np.zeros(CODES, bool)
    for codes in batches:
        seen[codes] = True
    return np.flatnonzero(seen)


def places_of(codes: np.ndarray) -> np.ndarray:
    """A table from each of these codes to its place among them."""
    places = np.empty(CODES, np.int32)
    places[codes] = np.arange(len(codes), dtype=np.int32)
    return places
