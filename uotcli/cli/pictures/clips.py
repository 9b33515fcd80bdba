"""Videos in the colour commands: sampled into one picture for a fit, and graded frame by frame."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uotcli.cli.pictures.naming import Item
from uotcli.cli.report import Reporter
from uotcli.color.footage import BLACK, Bars, Glance, fades
from uotcli.color.palette import pixel_weights
from uotcli.color.render.pixels import from_unit
from uotcli.color.render.table import Coding, Table, decoded, decoded_at, pooled
from uotcli.color.shot import WHOLE, Box, Shot
from uotcli.errors import InputError
from uotcli.files.images import Hdr, Picture

if TYPE_CHECKING:  # a still picture does not wait for these
    from uotcli.files.video.clip import Clip
    from uotcli.files.video.planes import Layout

SAMPLED_FRAMES, SAMPLED_PIXELS = 24, 80_000  # the second for each frame; more are slower, and miss fewer colours
RIM_STRIDE = 16  # pixels between looks at the bars; fewer slow every frame
MOST_ON_BARS = 0.02  # of the frame; less takes subtitles for picture, more misses a taller scene


class Sheet(NamedTuple):
    """Frames side by side, upright."""

    picture: Picture
    weights: np.ndarray | None
    bars: Bars  # as the frames are stored
    frames: tuple[Box, ...] = WHOLE

    def shot(self, convert: Callable[[Picture, np.ndarray | None], Shot]) -> Shot:
        return replace(convert(self.picture, self.weights), frames=self.frames)


def sample_clip(clip: "Clip", mask: np.ndarray | None) -> Sheet:
    stride = max(1, round(math.sqrt(math.prod(clip.size) / SAMPLED_PIXELS)))
    coding, frames, opacities, glances = _coding(clip.layout.planar()), [], [], []
    hdr = Hdr.of(clip.cicp)

    def shown(planes: list[np.ndarray], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        colors = decoded_at(planes[:3], coding, rows, columns)
        return hdr.encoded(colors) if hdr else colors

    for planes in clip.sampled(SAMPLED_FRAMES):
        colors = shown(planes, *(np.arange(0, side, stride) for side in planes[0].shape))
        frames.append(colors if hdr else from_unit(colors, np.dtype(np.uint8)))
        opacities.append(planes[3][::stride, ::stride] / coding.top if planes[3:] else np.ones(colors.shape[:2]))
        glances.append(Glance.of(planes[0].shape, partial(shown, planes)))
    if not frames:
        raise InputError(f"{clip.path}: none of its frames can be decoded")
    kept = np.flatnonzero(~fades(glances))
    # A dark scene hides the edge of its bars, so half of the frames need not show them.
    bars = Bars(*np.sort([glances[number].bars for number in kept], axis=0)[len(kept) // 2])
    inside = bars.inside(frames[0].shape, margin=1)
    cover = 1 if mask is None else as_stored(mask, clip)[::stride, ::stride]

    def laid_out(planes: list[np.ndarray]) -> tuple[np.ndarray, tuple[Box, ...]]:
        return _grid([np.rot90(planes[number][inside], clip.turns) for number in kept])

    (rgb, boxes), (alpha, _) = laid_out(frames), laid_out([opacity.astype(np.float32) for opacity in opacities])
    weights = laid_out([(opacity * cover).astype(np.float32) for opacity in opacities])[0]
    pixel_weights(rgb.shape, alpha, weights, str(clip.path))  # refuses a clip or a mask that covers nothing
    return Sheet(Picture(rgb, icc=clip.icc, hdr=hdr), weights, bars, tuple(box for box in boxes if weights[box].any()))


def grade_clip(
    item: Item,
    clip: "Clip",
    table_at: Callable[[int], Table],
    quality: int | None,
    reporter: Reporter,
    mask: np.ndarray | None = None,
    bars: Bars | None = None,
) -> int:
    """Write the clip, each frame graded by the table for its number and its bars left black. Returns their count."""
    from uotcli.files.video.write import write_clip

    done, cover = 0, None if mask is None else as_stored(mask, clip)

    def change(planes: list[np.ndarray], layout: "Layout") -> None:
        nonlocal done
        coding = _coding(layout)
        inside = _within(planes, bars, coding) if bars and any(bars) else planes
        before = [] if cover is None else [plane.astype(np.float32) for plane in planes]
        table_at(done).on_planes(inside, inside, coding)
        for plane, old in zip(planes, before, strict=False):
            assert cover is not None
            plane[...] = old + pooled(cover, plane.shape) * (plane - old) + 0.5
        reporter.frames_done(done := done + 1, clip.frames)

    reporter.notes(write_clip(item.output, item.suffix, clip, change, quality), item.output)
    return done


def _coding(layout: "Layout") -> Coding:
    return Coding(layout.to_rgb, layout.top)


def as_stored(mask: np.ndarray, clip: "Clip") -> np.ndarray:
    pixel_weights(clip.size if clip.turns % 2 else clip.size[::-1], None, mask, str(clip.path))
    return np.rot90(mask, -clip.turns)


def _within(planes: list[np.ndarray], bars: Bars, coding: Coding) -> list[np.ndarray]:
    """The planes inside the bars, unless this frame shows something on them, as a taller scene does."""
    height, width = planes[0].shape
    rows, columns = (slice(span.start & ~1, span.stop + span.stop % 2) for span in bars.inside((height, width)))
    rim = decoded(planes, coding, RIM_STRIDE).mean(2)
    rim[Bars(*(0.9 * share for share in bars)).inside(rim.shape, margin=0)] = 0
    if (rim > 3 * BLACK).mean() > MOST_ON_BARS:
        return planes
    steps = [(1 + (len(plane) < height), 1 + (plane.shape[1] < width)) for plane in planes]
    return [
        plane[rows.start // tall : rows.stop // tall, columns.start // wide : columns.stop // wide]
        for plane, (tall, wide) in zip(planes, steps, strict=True)
    ]


def _grid(tiles: list[np.ndarray]) -> tuple[np.ndarray, tuple[Box, ...]]:
    """With each tile's place in it."""
    across, (height, width, *channels) = math.ceil(math.sqrt(len(tiles))), tiles[0].shape
    grid = np.zeros((-(-len(tiles) // across) * height, across * width, *channels), tiles[0].dtype)
    corners = ((number // across * height, number % across * width) for number in range(len(tiles)))
    boxes = tuple(np.s_[top : top + height, left : left + width] for top, left in corners)
    for box, tile in zip(boxes, tiles, strict=True):
        grid[box] = tile
    return grid, boxes
