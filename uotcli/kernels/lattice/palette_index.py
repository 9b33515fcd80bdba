"""How the distinct colours of a palette sit in the colour cube."""

from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import Array, contiguous, like, run_starts, to_numpy
from uotcli.problem.measure import Measure


class PaletteIndex(NamedTuple):
    """A *line* is the set of colours that share red and green. Sorted colours run through one line after another."""

    axis: Array  # (levels,) the coordinate of each level
    reds: Array  # (r,) those that occur
    first_lines: Array  # (r + 1,) each red's first line
    red_of: Array  # (p,) each line's place in `reds`
    greens: Array  # (p,)
    starts: Array  # (p + 1,) each line's first colour
    line_of: Array  # (n,)
    blues: Array  # (n,)

    def for_native_code(self) -> tuple[int | np.ndarray, ...]:
        return len(self.reds), *map(contiguous, (self.reds, self.first_lines, self.greens, self.starts, self.blues))


def palette_index(colors: Measure) -> PaletteIndex:
    def build() -> PaletteIndex:
        levels = colors.levels
        assert levels is not None
        red, green, blue = palette_cells(colors)
        lines, line_of, starts = _runs(red * levels + green)
        reds, red_of, first_lines = _runs(lines // levels)
        parts = np.arange(levels) / (levels - 1), reds, first_lines, red_of, lines % levels, starts, line_of, blue
        return PaletteIndex(*(like(part, colors.points) for part in parts))

    return colors.derived("palette index", build)


def palette_cells(colors: Measure) -> np.ndarray:
    """(3, n): each colour's level of red, green and blue, on the host."""
    assert colors.levels is not None
    top = colors.levels - 1
    return colors.derived("cells", lambda: (to_numpy(colors.points).T * top + 0.5).astype(np.int64, order="C"))


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's value, each value's run, and where the runs start."""
    starts = np.append(run_starts(values), len(values))
    return values[starts[:-1]], np.arange(len(starts) - 1).repeat(np.diff(starts)), starts
