"""Where the colours come from: a picture, a video, or a folder of them pooled."""

from pathlib import Path

import numpy as np

from uotcli.cli.pictures.batch import read_media
from uotcli.cli.pictures.clips import sample_clip
from uotcli.cli.pictures.naming import files_in, media_in
from uotcli.color.palette import Palette, pixel_weights
from uotcli.color.shot import Shot
from uotcli.files.images import Picture, convert_colors, raw_notes

KEPT_PROFILES = 4


class Target:
    def __init__(self, path: Path, mask: np.ndarray | None) -> None:
        self.path, self._paths, self._mask = path, media_in(path), mask
        self.notes = {path: raw_notes(files_in(path))}  # still to be said
        self.picture, self._weights = self._read(self._paths[0])  # the first, of several
        self._colors: dict[bytes | None, Shot | Palette] = {}

    def shot(self, profile: bytes | None) -> Shot:
        return Shot(convert_colors(self.picture.rgb, self.picture.icc, profile), self._weights)

    def colors(self, profile: bytes | None) -> Shot | Palette:
        """In a source's colour space. Pooled files count alike, whatever their sizes."""
        if profile not in self._colors:
            if len(self._colors) >= KEPT_PROFILES:
                self._colors.clear()
            self._colors[profile] = (
                self.shot(profile)
                if len(self._paths) == 1
                else Palette.joined(self._palette(path, profile) for path in self._paths)
            )
        return self._colors[profile]

    def _palette(self, path: Path, profile: bytes | None) -> Palette:
        picture, weights = (self.picture, self._weights) if path == self._paths[0] else self._read(path)
        palette = Palette.of(convert_colors(picture.rgb, picture.icc, profile), weights)
        return Palette(palette.codes, palette.weights / palette.weights.sum())

    def _read(self, path: Path) -> tuple[Picture, np.ndarray | None]:
        media = read_media(path)
        self.notes[path] = media.notes
        if isinstance(media, Picture):
            return media, pixel_weights(media.rgb.shape, media.alpha, self._mask, str(path))
        return sample_clip(media, self._mask)[:2]
