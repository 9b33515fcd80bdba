"""Applies a stored look-up table, with its shaper and input range."""

from functools import cached_property
from typing import Protocol

import numpy as np

from uotcli.color.render.pixels import from_unit, strips, to_unit
from uotcli.color.render.table import Table, even_grid

BAKED_SIZE = 129  # nodes an axis: a steep shaper followed, or speed


class StoredLut(Protocol):
    """A 1-D shaper (K×3), a 3-D table indexed [r, g, b], or the first and then the second; each has an input range."""

    @property
    def table(self) -> np.ndarray | None: ...
    @property
    def domain(self) -> np.ndarray: ...
    @property
    def shaper(self) -> np.ndarray | None: ...
    @property
    def shaper_domain(self) -> np.ndarray: ...


class Look:
    """A LUT at some strength."""

    def __init__(self, lut: StoredLut, strength: float = 1.0) -> None:
        self._lut, self._strength = lut, strength
        self._is_plain = lut.shaper is None and lut.domain.tolist() == [[0] * 3, [1] * 3]
        entries = even_grid(2) if lut.table is None else lut.table
        if self._is_plain and strength < 1:
            entries = strength * entries.clip(0, 1) + (1 - strength) * even_grid(len(entries))
        self._table = Table(entries)

    def __call__(self, rgb: np.ndarray) -> np.ndarray:
        if self._is_plain:
            return self._table(rgb)
        result = np.empty_like(rgb)
        for rows in strips(rgb):
            old = to_unit(rgb[rows])
            new = self._shaped(old)
            if rgb.dtype.kind == "f":
                result[rows] = old + self._strength * (new - old)
            else:
                result[rows] = from_unit(old + self._strength * (new.clip(0, 1) - old), rgb.dtype)
        return result

    @cached_property
    def baked(self) -> Table:
        """As one table over the colour cube."""
        if self._is_plain:
            return self._table
        grid = even_grid(BAKED_SIZE)
        return Table(self(grid.reshape(BAKED_SIZE, -1, 3)).reshape(grid.shape))

    def _shaped(self, colors: np.ndarray) -> np.ndarray:
        lut = self._lut
        if lut.shaper is not None:
            inputs = np.linspace(lut.shaper_domain[0], lut.shaper_domain[1], len(lut.shaper))
            colors = np.stack([np.interp(colors[..., c], inputs[:, c], lut.shaper[:, c]) for c in range(3)], -1)
        low, high = lut.domain
        return colors if lut.table is None else self._table((colors - low) / (high - low))
