"""The colour space that a map works in, and the ways into it and back to a file's coded values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uotcli.color.colormap import ColorMap
from uotcli.color.layers import Grading
from uotcli.color.render.finish import recolor
from uotcli.color.render.pixels import from_unit, to_unit
from uotcli.color.render.ranges import beyond_cube
from uotcli.color.render.table import Table, even_grid
from uotcli.color.shot import Shot
from uotcli.files.images import Hdr, Picture, convert_colors, excess, peak_of, rolled_off

MOST_HEADROOM = 2.0  # 1,000 cd/m²; more would leave too few of a palette's levels to the ordinary tones
MOST_AT_WHITE = 0.1  # the share of a source that may be dimmed to one brightness before a transfer grows steep there
OVERSHOOT = 1.1  # as far above white as lossy coding throws a picture that has no highlights
HDR_TABLE_SIZE = 129  # a coarser table is quicker to make, and rounds off a steep grade


@dataclass(frozen=True)
class Space:
    """A source's own. A highlight is dimmed into the colour cube, mapped, and brightened again by as much."""

    icc: bytes | None
    hdr: Hdr | None
    holds_highlights: bool
    headroom: float = 1.0  # what the top of the cube stands for, on the sRGB curve, where white is 1
    peak: float = 1.0  # as a multiple of that: a source's tones up to here are rolled off, and so stay apart

    @classmethod
    def of(cls, source: Picture) -> "Space":
        return cls(source.icc, source.hdr, source.rgb.dtype.kind == "f")

    def for_transfer(self, source: Picture, weights: np.ndarray | None, target_peak: float) -> "Space":
        """The source can take the target's highlights, and keeps those of its own that are brighter."""
        peak = max(1, peak_of(source.rgb, weights, MOST_AT_WHITE) / target_peak)
        return replace(self, headroom=min(target_peak, MOST_HEADROOM), peak=peak)

    def for_match(self, source: Picture, weights: np.ndarray | None, target_peak: float) -> "Space":
        """Highlights are compared if the reference has any. Nothing is rolled off, which would bend the grade."""
        peak = max(target_peak, peak_of(source.rgb, weights)) if target_peak > OVERSHOOT else target_peak
        return replace(self, headroom=min(peak, MOST_HEADROOM))

    def colors_of(self, picture: Picture, weights: np.ndarray | None) -> np.ndarray:
        """Any picture as a source in this space could show it."""
        rgb = convert_colors(picture.rgb, picture.icc, self.icc)
        is_too_bright = not self.holds_highlights and (peak := peak_of(picture.rgb, weights)) > 1
        return rolled_off(rgb, peak) if is_too_bright else rgb

    def target(self, picture: Picture, weights: np.ndarray | None) -> Shot:
        rgb = self.colors_of(picture, weights)
        return Shot(rgb if self.headroom == 1 else to_unit(rgb) / self.headroom, weights)

    def source(self, picture: Picture, weights: np.ndarray | None) -> Shot:
        return Shot(self._dimmed(convert_colors(picture.rgb, picture.icc, self.icc))[0], weights)

    def recolored(
        self, picture: Picture, weights: np.ndarray | None, grading: Grading, mask: np.ndarray | None
    ) -> np.ndarray:
        return self._through(lambda rgb: recolor(Shot(rgb, weights), grading, picture.alpha, mask), picture.rgb)

    def mapped(self, color_map: ColorMap, rgb: np.ndarray) -> np.ndarray:
        """By the per-colour map alone."""
        return self._through(partial(beyond_cube, color_map.lut), rgb)

    def entries(self, color_map: ColorMap, hdr: Hdr | None, size: int) -> np.ndarray:
        """Of the table that takes coded values to coded values, indexed [r, g, b]."""
        if hdr:
            return hdr.stored(self.mapped(color_map, even_grid(size, hdr.encoded)), np.dtype("f4"))
        return self.mapped(color_map, even_grid(size)).clip(0, 1) if self.hdr else color_map.table(size)

    def table(self, color_map: ColorMap, hdr: Hdr | None, size: int = HDR_TABLE_SIZE) -> Table:
        """For a clip's frames. With the curves baked in, HDR costs one look-up a pixel too."""
        return Table(self.entries(color_map, hdr, size)) if hdr or self.hdr else color_map.lut

    def _dimmed(self, rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """With the factors that undo it."""
        if not self.hdr:
            return rgb, None
        lowered = to_unit(rgb) / self.headroom
        factors = excess(lowered, self.peak)
        return (lowered / factors).clip(max=1), factors * self.headroom

    def _through(self, change: Callable[[np.ndarray], np.ndarray], rgb: np.ndarray) -> np.ndarray:
        dimmed, factors = self._dimmed(rgb)
        if factors is None:
            return change(rgb)
        new = change(dimmed) * factors
        return new if rgb.dtype.kind == "f" else from_unit(new, rgb.dtype)
