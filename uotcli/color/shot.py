"""A picture as the fits see it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uotcli.color.palette import Palette

if TYPE_CHECKING:
    from uotcli.color.match.view import View

MOST_VIEWS = 64  # of many pictures; each takes about 3 MB

Box = tuple[slice, slice]
WHOLE: tuple[Box, ...] = (np.s_[:, :],)


@dataclass(frozen=True, eq=False)
class Shot:
    rgb: np.ndarray
    weights: np.ndarray | None = None  # of the pixels; None where all count in full
    frames: tuple[Box, ...] = WHOLE  # several, where a clip's are laid side by side

    @cached_property
    def palette(self) -> Palette:
        return Palette.of(self.rgb, self.weights)

    @cached_property
    def views(self) -> list["View"]:
        from uotcli.color.match.view import View  # only a match loads OpenCV

        return [View(self.rgb[box], None if self.weights is None else self.weights[box]) for box in self.frames]

    def plane_of(self, maps: Sequence[np.ndarray]) -> np.ndarray:
        """A map of the whole picture, from a small one of each frame."""
        plane = np.zeros(self.rgb.shape[:2], maps[0].dtype)
        for box, small in zip(self.frames, maps, strict=True):
            lines = (np.arange(many) * few // many for many, few in zip(plane[box].shape, small.shape, strict=True))
            plane[box] = small[np.ix_(*lines)]
        return plane

    def __getitem__(self, box: Box) -> "Shot":
        rgb = self.rgb[box]
        return self if rgb.shape == self.rgb.shape else Shot(rgb, None if self.weights is None else self.weights[box])


# One picture, or many in the form that a transfer or a match needs.
Colors = Shot | Palette | list["View"]


def palette_of(colors: Colors) -> Palette:
    assert not isinstance(colors, list)
    return colors.palette if isinstance(colors, Shot) else colors


def views_of(colors: Colors) -> list["View"]:
    assert not isinstance(colors, Palette)
    return colors.views if isinstance(colors, Shot) else colors


def spread_views(shots: Iterable[Shot]) -> list["View"]:
    """Of all their frames, or of evenly spaced ones, in memory that does not grow with their number."""
    views: list[View] = []
    step = 1
    for number, frame in enumerate(shot[box] for shot in shots for box in shot.frames):
        if number % step == 0:
            views += frame.views
        if len(views) > MOST_VIEWS:
            views, step = views[::2], 2 * step
    return views
