"""Where the colours come from: a picture, a video, or a folder of them pooled."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from uotcli.cli.pictures.batch import read_media
from uotcli.cli.pictures.clips import Sheet, sample_clip
from uotcli.cli.pictures.naming import files_in, media_in
from uotcli.color.footage import Bars
from uotcli.color.palette import Palette, pixel_weights
from uotcli.color.shot import Colors, spread_views
from uotcli.files.images import Picture, peak_of, raw_notes

if TYPE_CHECKING:  # it loads the solver, which should happen while the files are being decoded
    from uotcli.cli.pictures.spaces import Space

KEPT_SPACES = 4  # each holds a copy of the target; fewer convert it again more often


class Target:
    def __init__(self, path: Path, mask: np.ndarray | None) -> None:
        self.path, self._paths, self._mask = path, media_in(path), mask
        self.notes = {path: raw_notes(files_in(path))}  # still to be said
        self._first = self._read(self._paths[0])
        self.picture, self.weights, self.bars, _ = self._first
        self._colors: dict[Space, Colors] = {}

    @cached_property
    def peak(self) -> float:
        """How far its highlights reach, where white is 1."""
        return max(peak_of(sheet.picture.rgb, sheet.weights) for sheet in self._sheets())

    def colors(self, space: "Space", *, for_match: bool) -> Colors:
        """In a source's colour space. Pooled files count alike, whatever their sizes."""
        space = replace(space, peak=1.0)  # which differs from source to source, and says nothing of a target
        if space not in self._colors:
            if len(self._colors) >= KEPT_SPACES:
                self._colors.clear()
            shots = (sheet.shot(space.target) for sheet in self._sheets())
            if len(self._paths) == 1:
                self._colors[space] = next(shots)
            elif for_match:
                self._colors[space] = spread_views(shots)
            else:
                self._colors[space] = Palette.joined(_normalized(shot.palette) for shot in shots)
        return self._colors[space]

    def _sheets(self) -> Iterator[Sheet]:
        yield self._first
        yield from map(self._read, self._paths[1:])

    def _read(self, path: Path) -> Sheet:
        media = read_media(path)
        self.notes[path] = media.notes
        if isinstance(media, Picture):
            return Sheet(media, pixel_weights(media.rgb.shape, media.alpha, self._mask, str(path)), Bars())
        return sample_clip(media, self._mask)


def _normalized(palette: Palette) -> Palette:
    return Palette(palette.codes, palette.weights / palette.weights.sum())
