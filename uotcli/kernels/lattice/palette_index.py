"""How the distinct colours of a palette sit in the colour cube."""

from typing import NamedTuple

import torch
from torch import Tensor

from uotcli.problem.measure import Measure


class PaletteIndex(NamedTuple):
    """A *line* is the set of colours that share red and green. Sorted colours run through one line after another."""

    axis: Tensor  # (levels,) the coordinate of each level
    reds: Tensor  # (r,) those that occur
    first_lines: Tensor  # (r + 1,) each red's first line
    red_of: Tensor  # (p,) each line's place in `reds`
    greens: Tensor  # (p,)
    starts: Tensor  # (p + 1,) each line's first colour
    line_of: Tensor  # (n,)
    blues: Tensor  # (n,)


def palette_index(colors: Measure) -> PaletteIndex:
    def build() -> PaletteIndex:
        levels = colors.levels
        assert levels is not None
        red, green, blue = (colors.points * (levels - 1)).round_().long().unbind(1)
        lines, line_of, starts = _runs(red * levels + green)
        reds, red_of, first_lines = _runs(lines // levels)
        axis = torch.arange(levels, dtype=colors.points.dtype, device=colors.points.device) / (levels - 1)
        return PaletteIndex(axis, reds, first_lines, red_of, lines % levels, starts, line_of, blue.contiguous())

    return colors.derived("palette index", build)


def _runs(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each run's value, each value's run, and where the runs start."""
    distinct, run_of, counts = values.unique_consecutive(return_inverse=True, return_counts=True)
    return distinct, run_of, torch.nn.functional.pad(counts.cumsum(0), (1, 0))
