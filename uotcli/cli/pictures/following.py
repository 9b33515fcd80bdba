"""`uot match --per-frame`: clips and folders of frames as footage, each frame with its own grade."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from uotcli.cli.pictures.batch import BatchRunner, Media, read_media
from uotcli.cli.pictures.clips import Sheet, as_stored
from uotcli.cli.pictures.command import HDR_LUT_SIZE
from uotcli.cli.pictures.inputs import References
from uotcli.cli.pictures.naming import Item, media_in
from uotcli.cli.pictures.recolor import BatchRecolorer, Fitted
from uotcli.cli.pictures.settings import GradeSettings
from uotcli.cli.pictures.spaces import Space
from uotcli.cli.pictures.targets import Target
from uotcli.color.footage import Bars
from uotcli.color.layers import Grading, Layer
from uotcli.color.match.course import Footage
from uotcli.color.match.drift import fit_drift
from uotcli.color.match.opencv import picked, shrunk
from uotcli.color.match.view import PIXELS, size_within
from uotcli.color.palette import pixel_weights
from uotcli.color.render.pixels import full_scale, to_unit
from uotcli.color.render.table import Table
from uotcli.color.shot import Colors, Shot, views_of
from uotcli.errors import InputError, UotError
from uotcli.files.images import Hdr, Picture, read_image
from uotcli.files.video import video_suffix
from uotcli.files.video.clip import Clip
from uotcli.solvers.job import Job

Convert = Callable[[Picture, np.ndarray | None], Shot]  # into the space of the fit


class DriftRecolorer(BatchRecolorer):
    """Each clip is followed on its own, and so are the pictures of each folder, in the order of their numbers."""

    def __init__(self, settings: GradeSettings, references: References, runner: BatchRunner) -> None:
        super().__init__(settings, references, runner)
        self._frames: dict[Item, tuple[Fitted, int]] = {}  # with each one's number

    def _fitted(self, sheet: Sheet, item: Item, media: Media) -> Fitted:
        mask = self.references.source_mask
        if isinstance(media, Clip):
            target = self._target_of(item)
            space = self._space_for(sheet.picture, sheet.weights, target)
            source = _clip_footage(media, mask, sheet.bars, space.source)
            return self._follow(source, media.frames, media_in(item.partner), target, space, item)
        if item not in self._frames:
            items = [other for other in self.runner.batch.items if _are_neighbours(item.source, other.source)]
            if len(items) == 1:
                self.reporter.notes(["is a single picture, so --per-frame has nothing to follow"], item.source)
                return self._fit_one(sheet, item)
            self._follow_frames(sheet, item, sorted(items, key=lambda other: _in_order(other.source)))
        fitted, number = self._frames[item]
        if sheet.picture.icc != fitted.space.icc or sheet.picture.hdr != fitted.space.hdr:
            raise InputError(f"{item.source}: is in another colour space than the other frames")
        return fitted._replace(grading=fitted.grading.of_frame(number))

    def _follow_frames(self, sheet: Sheet, item: Item, items: list[Item]) -> None:
        """All of them, done or not, so that a resumed batch gets the same grades."""
        settings = self.settings
        target = self.references.target or Target(settings.target, self.references.target_mask)
        space = self._space_for(sheet.picture, sheet.weights, target)
        partners = [other.partner for other in items] if settings.pair else media_in(target.path)
        source = _picture_footage([other.source for other in items], self.references.source_mask, space.source)
        fitted = self._follow(source, len(items), partners, target, space, item)
        self._frames.update({other: (fitted, number) for number, other in enumerate(items)})

    def _follow(
        self, source: Footage, count: int, partners: list[Path], target: Target, space: Space, item: Item
    ) -> Fitted:
        mask, moving = self.references.target_mask, None
        if len(partners) > 1 and not video_suffix(partners[0]):
            in_order = partners if self.settings.pair else sorted(partners, key=_in_order)
            moving = _picture_footage(in_order, mask, space.target)
        elif len(partners) == 1 and video_suffix(partners[0]) and isinstance(clip := read_media(partners[0]), Clip):
            moving = _clip_footage(clip, mask, target.bars, space.target)

        def watched(pixels: int, numbers: Collection[int] | None) -> Iterator[tuple[float, Shot]]:
            self.reporter.doing("following" if numbers is None else "matching")
            for done, frame in enumerate(source(pixels, numbers), 1):
                self.reporter.frames_done(done, count if numbers is None else len(numbers))
                yield frame

        def solve(job: Job, references: Colors) -> Grading:
            result, map_at = fit_drift(job, watched, views_of(references), moving, self.options)
            return Grading([Layer(map_at(0))], result, map_at=map_at)

        return self._fit(solve, target, space, item)

    def _tables(self, fitted: Fitted, hdr: Hdr | None) -> Callable[[int], Table]:
        return lambda number: fitted.space.table(fitted.grading.of_frame(number).only_map, hdr, HDR_LUT_SIZE)


def _clip_footage(clip: Clip, mask: np.ndarray | None, bars: Bars, convert: Convert) -> Footage:
    layout, hdr = clip.layout.planar(), Hdr.of(clip.cicp)
    to_rgb, cover = layout.to_rgb.astype(np.float32), None if mask is None else as_stored(mask, clip)

    def frames(pixels: int, numbers: Collection[int] | None) -> Iterator[tuple[float, Shot]]:
        shape = clip.size[::-1]
        own_cover = None if cover is None else _reduced(np.ascontiguousarray(to_unit(cover)), shape, pixels)
        for time, planes in clip.played(numbers):
            small = [_reduced(plane, shape, pixels) for plane in planes]
            rgb = (np.dstack(small[:3]) @ to_rgb[:, :3].T + to_rgb[:, 3]).clip(0, 1)
            weights = small[3] / layout.top * (1 if own_cover is None else own_cover) if small[3:] else own_cover
            inside = bars.inside(rgb.shape, margin=1)
            rgb = np.rot90((hdr.encoded(rgb) if hdr else rgb)[inside], clip.turns)
            weights = None if weights is None else np.rot90(weights[inside], clip.turns)
            yield time, convert(Picture(rgb, icc=clip.icc, hdr=hdr), weights)

    return frames


def _picture_footage(paths: Sequence[Path], mask: np.ndarray | None, convert: Convert) -> Footage:
    """A frame that cannot be read counts as black here, and is reported in its turn."""

    def frames(pixels: int, numbers: Collection[int] | None) -> Iterator[tuple[float, Shot]]:
        for path in (path for number, path in enumerate(paths) if numbers is None or number in numbers):
            try:
                picture = read_image(path)
                weights = pixel_weights(shape := picture.rgb.shape, picture.alpha, mask, str(path))
            except UotError:
                yield 0.0, Shot(np.zeros((*size_within((900, 1600), pixels)[::-1], 3), np.float32))
                continue
            rgb = _reduced(picture.rgb, shape, pixels) / full_scale(picture.rgb.dtype)
            small = replace(picture, rgb=rgb, alpha=None)
            yield 0.0, convert(small, None if weights is None else _reduced(weights, shape, pixels))

    return frames


def _reduced(plane: np.ndarray, shape: tuple[int, ...], pixels: int) -> np.ndarray:
    """A frame's plane as floats: single pixels, which keep the extreme colours, or for a thumbnail their means."""
    plane = plane if plane.dtype.kind == "u" else plane.astype(np.float32, copy=False)
    width, height = size = size_within(shape, pixels)
    each = max(1, min(4, round((PIXELS / pixels) ** 0.5), shape[0] // height))
    if shape[0] < 4 * height and pixels < PIXELS:
        return shrunk(plane.astype(np.float32), size)
    return shrunk(picked(plane, (each * width, each * height)).astype(np.float32), size)


def _are_neighbours(first: Path, second: Path) -> bool:
    return os.path.abspath(first.parent) == os.path.abspath(second.parent) and not video_suffix(second)


def _in_order(path: Path) -> list[str | int]:
    """frame_9 comes before frame_10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", path.name))]
