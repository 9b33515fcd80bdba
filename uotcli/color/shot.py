"""A picture as the fits see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uotcli.color.palette import Palette


@dataclass(frozen=True, eq=False)
class Shot:
    rgb: np.ndarray
    weights: np.ndarray | None = None  # of the pixels; None where all count in full

    @cached_property
    def palette(self) -> Palette:
        return Palette.of(self.rgb, self.weights)

    def __getitem__(self, box: tuple[slice, slice]) -> "Shot":
        rgb = self.rgb[box]
        return self if rgb.shape == self.rgb.shape else Shot(rgb, None if self.weights is None else self.weights[box])


def palette_of(colors: Shot | Palette) -> Palette:
    return colors.palette if isinstance(colors, Shot) else colors
