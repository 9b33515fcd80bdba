"""How the distinct colours of a palette sit in the colour cube."""

from typing import NamedTuple

import torch
from torch import Tensor

from uotcli.measure import Measure


class PaletteIndex(NamedTuple):
    """A *line* is the set of colours that share red and green. Sorted colours run through one line after another."""

    axis: Tensor  # (levels,) the coordinate of each level
    blues: Tensor  # (n,)
    lines: Tensor  # (p,) red·levels + green of each line that is not empty
    line_of: Tensor  # (n,) each colour's place in `lines`
    starts: Tensor  # (p + 1,) each line's first colour


def palette_index(colors: Measure) -> PaletteIndex:
    def build() -> PaletteIndex:
        levels = colors.levels
        assert levels is not None
        red, green, blue = (colors.points * (levels - 1)).round_().long().unbind(1)
        lines, line_of, counts = (red * levels + green).unique_consecutive(return_inverse=True, return_counts=True)
        axis = torch.arange(levels, dtype=colors.points.dtype, device=colors.points.device) / (levels - 1)
        starts = torch.nn.functional.pad(counts.cumsum(0), (1, 0))
        return PaletteIndex(axis, blue.contiguous(), lines, line_of, starts)

    return colors.derived("palette index", build)
