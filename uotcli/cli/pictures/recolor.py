"""Grades the sources of `uot transfer` and `uot match`, and writes what was asked for."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uotcli.backend.guard import Guard
from uotcli.cli.pictures.batch import BatchRunner, Media
from uotcli.cli.pictures.clips import Sheet, grade_clip, sample_clip
from uotcli.cli.pictures.command import HDR_LUT_SIZE
from uotcli.cli.pictures.inputs import References, run_folder
from uotcli.cli.pictures.naming import Item, stem_of
from uotcli.cli.pictures.settings import GradeSettings
from uotcli.cli.pictures.spaces import Space
from uotcli.cli.pictures.targets import Target
from uotcli.cli.report import Exit
from uotcli.cli.saving import RunFolderSaver, potentials_and_marginals
from uotcli.color.footage import Bars, Glance, fades
from uotcli.color.layers import Grading, fit_regions, fit_whole
from uotcli.color.palette import Palette, pixel_weights
from uotcli.color.render.table import Table
from uotcli.color.shot import Colors, Shot, palette_of, spread_views
from uotcli.color.transfer.regions import region_shares
from uotcli.errors import InputError, UotError
from uotcli.files.images import Hdr, Picture, convert_colors, peak_of, rolled_off, write_image
from uotcli.files.luts import hald_size, write_cube, write_hald
from uotcli.files.runs import check_run_folder
from uotcli.kernels.placement import check_setup
from uotcli.options import LUT_SIZE, ColorOptions
from uotcli.solution.result import Result
from uotcli.solvers.job import Job

FAINT = 50  # the opacity, of 255, at which the preview shows what a match did not compare


class Fitted(NamedTuple):
    grading: Grading
    summary: dict[str, Any]
    target: Target
    space: Space


class BatchRecolorer:
    def __init__(self, settings: GradeSettings, references: References, runner: BatchRunner) -> None:
        self.settings, self.options, self.references = settings, settings.options, references
        self.runner, self.reporter = runner, runner.reporter
        self._is_match = not isinstance(self.options, ColorOptions)
        self._joint: Fitted | None = None
        self._joint_space: Space | None = None  # the first readable source's, once it has been read

    def run(self) -> Exit:
        check_setup(self.options)
        with Guard(self.options):
            if self.settings.joint:
                solve = partial(self._solve, self._joint_colors())
                assert self._joint_space and self.references.target
                self._joint = self._fit(solve, self.references.target, self._joint_space, self.runner.batch.items[0])
            elif not self.runner.pending:  # only the LUT is missing
                item = self.runner.batch.items[0]
                media = self.runner.read_ahead(item).result()
                self._fit_one(self._seen(item, media), item)
            return self.runner.run(self._grade)

    def _joint_colors(self) -> Colors:
        """Of every source, done or not, so that a resumed batch gets the same map."""
        glances: dict[Item, Glance] = {}
        colors = self._joined(self._shots(self.runner.batch.items, glances))
        if not self._joint_space:
            raise UotError("no source could be read, so there is nothing to fit")
        faded = set(itertools.compress(glances, fades(list(glances.values()))))
        if not faded:
            return colors
        self.reporter.notes([f"{len(faded)} of the frames belong to fades, and were left out of the fit"])
        kept = [item for item in self.runner.batch.items if item not in faded and item not in self.runner.failed]
        return self._joined(self._shots(kept, {}))

    def _joined(self, shots: Iterator[Shot]) -> Colors:
        return spread_views(shots) if self._is_match else Palette.joined(shot.palette for shot in shots)

    def _shots(self, items: list[Item], glances: dict[Item, Glance]) -> Iterator[Shot]:
        for item, read in self.runner.media(items):
            with self.runner.attempting(item):
                picture, weights, *_ = sheet = self._seen(item, read())
                self._joint_space = self._joint_space or self._space_for(picture, weights, self._target_of(item))
                shot = sheet.shot(self._joint_space.source)
                if picture is read():
                    glances[item] = Glance.at(picture.rgb)
                    if weights is None and not self._is_match:  # a match finds any border itself
                        shot = shot[glances[item].bars.inside(shot.rgb.shape, margin=1)]
                yield shot

    def _seen(self, item: Item, media: Media) -> Sheet:
        """A picture as it is, or a clip's sampled frames."""
        mask = self.references.source_mask
        if isinstance(media, Picture):
            return Sheet(media, pixel_weights(media.rgb.shape, media.alpha, mask, str(item.source)), Bars())
        self.reporter.doing("sampling")
        return sample_clip(media, mask)

    def _grade(self, item: Item, media: Media) -> Exit:
        picture, weights, bars, _ = sheet = self._seen(item, media)
        if self._joint and (rgb := convert_colors(picture.rgb, picture.icc, self._joint.space.icc)) is not picture.rgb:
            if picture is not media or picture.hdr:
                raise InputError(
                    f"{item.source}: is in another colour space than the first source; grade it without --joint"
                )
            self.reporter.notes(["converted to the first source's colour profile, for the joint map"], item.source)
            picture = replace(picture, rgb=rgb, icc=self._joint.space.icc, linear=None)
        fitted, mask = self._fitted(sheet, item, media), self.references.source_mask
        summary = {**fitted.summary, "source": item.source, "output": item.output}
        self.reporter.doing("recolouring")
        if isinstance(media, Picture):
            result = replace(picture, rgb=fitted.space.recolored(picture, weights, fitted.grading, mask))
            self.reporter.doing("writing")
            self._write_preview(sheet._replace(picture=picture), result.rgb, fitted)
            self.reporter.notes(write_image(item.output, result, self.settings.quality, item.suffix), item.output)
        else:
            if self.settings.smooth:
                self.reporter.notes(["--smooth is for still pictures; a video gets the per-colour map"], item.source)
            if self.settings.preview:
                self._write_preview(sheet, fitted.space.mapped(fitted.grading.only_map, picture.rgb), fitted)
            tables, cover = self._tables(fitted, picture.hdr), None if self.options.everywhere else mask
            summary["frames"] = grade_clip(item, media, tables, self.settings.quality, self.reporter, cover, bars)
        self.reporter.solved(summary, item.output)
        return Exit.of(summary["status"])

    def _fitted(self, sheet: Sheet, item: Item, media: Media) -> Fitted:
        return self._joint or self._fit_one(sheet, item)

    def _tables(self, fitted: Fitted, hdr: Hdr | None) -> Callable[[int], Table]:
        """From the number of a clip's frame to its table."""
        table = fitted.space.table(fitted.grading.only_map, hdr)
        return lambda _: table

    def _target_of(self, item: Item) -> Target:
        return self.references.target or Target(item.partner, self.references.target_mask)

    def _space_for(self, source: Picture, weights: np.ndarray | None, target: Target) -> Space:
        """Only HDR reaches above white: the LUT of any other source ends there, and so does its fit."""
        space = Space.of(source)
        widened = space.for_match if self._is_match else space.for_transfer
        return widened(source, weights, target.peak) if source.hdr else space

    def _fit_one(self, sheet: Sheet, item: Item) -> Fitted:
        space = self._space_for(sheet.picture, sheet.weights, target := self._target_of(item))
        return self._fit(partial(self._solve, sheet.shot(space.source)), target, space, item)

    def _fit(self, solve: Callable[[Job, Colors], Grading], target: Target, space: Space, item: Item) -> Fitted:
        """Solve, and write the run folder and the LUT."""
        settings, batch = self.settings, self.runner.batch
        if folder := run_folder(settings, batch, item):
            check_run_folder(folder)
        colors = target.colors(space, for_match=self._is_match)
        for path in list(target.notes):
            self.reporter.notes(target.notes.pop(path), path)
        lut_size = settings.lut_size or (HDR_LUT_SIZE if space.hdr else LUT_SIZE)
        details = _details(settings, item, lut_size)
        if settings.joint and batch.several:
            details["sources"] = len(batch.items) - len(self.runner.failed)
        else:
            details.update(source=item.source, output=item.output)
        saver = RunFolderSaver(folder, self.reporter, settings.resume.checkpoint_every, details, _colors_of)
        with saver.saving_on_interrupt():
            grading = solve(Job(saver.watch), colors)
            saver.result = grading.result
            summary = saver.finish(grading.result, _record_regions(grading, details))
        if settings.lut and settings.lut.suffix.lower() == ".png":
            write_hald(settings.lut, space.entries(grading.only_map, space.hdr, hald_size(lut_size)))
        elif settings.lut:
            title = f"{stem_of(item.source)} to {stem_of(item.partner)}" + (f", for {space.hdr}" if space.hdr else "")
            write_cube(settings.lut, space.entries(grading.only_map, space.hdr, lut_size), title)
        return Fitted(grading, summary, target, space)

    def _solve(self, source: Colors, job: Job, target: Colors) -> Grading:
        settings, options = self.settings, self.options
        if not self.references.regions:
            return fit_whole(job, source, target, options, self._init_for(target))
        assert isinstance(source, Shot) and isinstance(target, Shot) and isinstance(options, ColorOptions)
        names = str(settings.source_regions), str(settings.target_regions)
        first, second = map(region_shares, self.references.regions, (source.rgb, target.rgb), names)
        return fit_regions(job, source, target, first, second, options)

    def _init_for(self, target: Colors) -> np.ndarray | None:
        if self.references.init is None:
            return None
        colors, g = self.references.init
        if colors is None or not np.array_equal(colors, palette_of(target).measure.points):
            raise InputError(f"{self.settings.resume.init}: was not solved for the colours of {self.settings.target}")
        return g

    def _write_preview(self, seen: Sheet, result: np.ndarray, fitted: Fitted) -> None:
        """HDR is shown in sRGB. All three pictures are rolled off alike, so that equal colours look equal."""
        if not (path := self.settings.preview):
            return
        from uotcli.color.preview import contact_sheet

        source, weights, _, frames = seen
        target, icc = fitted.target, None if source.hdr else source.icc
        pictures = {
            "source": (source.rgb, source.alpha, weights),
            "target": (fitted.space.colors_of(target.picture, target.weights), target.picture.alpha, target.weights),
            "result": (result, source.alpha, weights),
        }
        peak = max(peak_of(rgb, alpha) for rgb, alpha, _ in pictures.values())
        if (comparison := fitted.grading.comparison) and comparison.compared:
            compared = Shot(source.rgb, frames=frames).plane_of(comparison.compared)
            pictures["compared"] = source.rgb, np.where(compared, np.uint8(255), np.uint8(FAINT)), compared
        sheet = contact_sheet(pictures, lambda rgb: rolled_off(convert_colors(rgb, source.icc, icc), peak))
        self.reporter.notes(write_image(Path(path), Picture(sheet, icc=icc)), path)


def _details(settings: GradeSettings, item: Item, lut_size: int) -> dict[str, Any]:
    """What the summary records of the command line."""
    return {
        "command": settings.command,
        "target": item.partner,
        "source_mask": settings.source_mask,
        "target_mask": settings.target_mask,
        "source_regions": settings.source_regions,
        "target_regions": settings.target_regions,
        "joint": settings.joint,
        "pair": settings.pair,
        "per_frame": settings.per_frame,
        "lut": settings.lut,
        "preview": settings.preview,
        "quality": settings.quality,
        "init": settings.resume.init,
        "smooth": settings.options.smoothing,
        "lut_size": lut_size,
    }


def _colors_of(result: Result) -> dict[str, np.ndarray]:
    inputs = result.inputs
    return {"source_colors": inputs.source.measure.points, "target_colors": inputs.target.measure.points}


def _record_regions(grading: Grading, details: dict[str, Any]) -> dict[str, np.ndarray]:
    """Put each region's certificate into the summary's details, and return the arrays that it rests on."""
    if grading.regions:
        details["regions"] = [{"region": name, **result.summary()} for name, result in grading.regions.items()]
    return {
        f"region_{name[1:]}_{kind}": array
        for name, result in grading.regions.items()
        for kind, array in {**potentials_and_marginals(result), **_colors_of(result)}.items()
    }
