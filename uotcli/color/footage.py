"""What frames of a film have that is not their look: black bars, and fades."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uotcli.color.render.luminance import LUMA
from uotcli.color.render.pixels import to_unit

BLACK = 8 / 255  # the lightest that a bar's mean may be, after lossy coding
BLANK = 0.02  # the contrast of a frame that shows nothing
FADING, DIM_COPY, SAME_VIEW = 0.92, 0.6, 0.9  # shares of the next contrast, a correlation: fades found, or pans spared
THUMBNAIL = 24  # pixels a side: views told apart, or motion forgiven


class Bars(NamedTuple):
    """Their depth, as shares of the height and of the width."""

    rows: float = 0.0
    columns: float = 0.0

    def inside(self, shape: tuple[int, ...], margin: int = 0) -> tuple[slice, slice]:
        rows, columns = (round(share * size) + margin * (share > 0) for share, size in zip(self, shape, strict=False))
        return slice(rows, shape[0] - rows), slice(columns, shape[1] - columns)


class Glance(NamedTuple):
    bars: Bars
    thumbnail: np.ndarray  # luma, within the bars

    @classmethod
    def at(cls, rgb: np.ndarray) -> "Glance":
        return cls.of(rgb.shape[:2], lambda rows, columns: to_unit(rgb[np.ix_(rows, columns)]))

    @classmethod
    def of(cls, shape: tuple[int, ...], colors_at: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Glance":
        """From a frame that is decoded only at the rows and columns asked for."""
        rows, columns = (np.linspace(0, size - 1, 64).astype(np.intp) for size in shape)
        across, down = colors_at(np.arange(shape[0]), columns), colors_at(rows, np.arange(shape[1]))
        bars = Bars(_depth(across @ LUMA), _depth((down @ LUMA).T))
        inner = (np.linspace(span.start, span.stop - 1, 4 * THUMBNAIL).astype(np.intp) for span in bars.inside(shape))
        luma = colors_at(*inner) @ LUMA
        return cls(bars, luma.reshape(THUMBNAIL, 4, THUMBNAIL, 4).mean((1, 3)).ravel())

    @property
    def contrast(self) -> float:
        return float(np.ptp(self.thumbnail))

    @property
    def is_blank(self) -> bool:
        return self.contrast < BLANK and not 0.06 < self.thumbnail.mean() < 0.94


def fades(frames: Sequence[Glance]) -> np.ndarray:
    """Which frames are black or white, lead from or to such a frame, or are a dim copy of the next; never all."""
    faded = np.array([frame.is_blank for frame in frames], bool)
    for order in (range(len(frames)), range(len(frames))[::-1]):
        fading = False
        for here, following in itertools.pairwise(order):
            frame, other = frames[here], frames[following]
            is_dim = 0 < frame.contrast < DIM_COPY * other.contrast
            is_copy = is_dim and np.corrcoef(frame.thumbnail, other.thumbnail)[0, 1] > SAME_VIEW
            fading = frame.is_blank or is_copy or (fading and frame.contrast < FADING * other.contrast)
            faded[here] |= fading
    return faded & ~faded.all()


def _depth(lines: np.ndarray) -> float:
    """Of black lines on both sides alike, which end at a straight edge, as a dark backdrop's do not."""
    dark = (lines.mean(1) <= BLACK) & (np.ptp(lines, axis=1) <= 3 * BLACK)
    first, last = int(dark.argmin()), int(dark[::-1].argmin())
    depth = min(first, last)
    if not 0.01 * len(lines) < depth < 0.4 * len(lines):
        return 0.0
    edges = lines[[depth + 1, -depth - 2]] > lines[[0, -1]].mean() + BLACK / 2
    return depth / len(lines) if edges.mean(1).max() > 0.5 else 0.0
