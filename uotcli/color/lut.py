"""Applies a look-up table to an image. It needs no torch."""

from typing import Protocol

import numpy as np

from uotcli.color.lookup import interpolate, tabulate
from uotcli.color.pixels import colors_of, from_unit, strips, to_unit


class Lut(Protocol):
    """A 1-D shaper (K×3), a 3-D table indexed [r, g, b], or the first and then the second; each has an input range."""

    @property
    def table(self) -> np.ndarray | None: ...
    @property
    def domain(self) -> np.ndarray: ...
    @property
    def shaper(self) -> np.ndarray | None: ...
    @property
    def shaper_domain(self) -> np.ndarray: ...


def apply_lut(rgb: np.ndarray, lut: Lut) -> np.ndarray:
    by_color = tabulate(rgb, lambda codes: _evaluate(colors_of(codes), lut)) if rgb.dtype == np.uint8 else None
    result = np.empty_like(rgb)
    for rows in strips(rgb):
        result[rows] = from_unit(by_color(rgb[rows]) if by_color else _evaluate(to_unit(rgb[rows]), lut), rgb.dtype)
    return result


def _evaluate(colors: np.ndarray, lut: Lut) -> np.ndarray:
    if lut.shaper is not None:
        inputs = np.linspace(lut.shaper_domain[0], lut.shaper_domain[1], len(lut.shaper))
        colors = np.stack([np.interp(colors[..., c], inputs[:, c], lut.shaper[:, c]) for c in range(3)], -1)
    if lut.table is not None:
        (low, high), entries = lut.domain, lut.table.reshape(-1, 3)
        inside = ((colors - low) / (high - low)).astype(np.float32)
        colors = interpolate(inside, len(lut.table), lambda codes: entries.take(codes, axis=0))
    return colors.astype(np.float32, copy=False)
