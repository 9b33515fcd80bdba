"""Grades the sources of `uot transfer` and `uot match`, and writes what was asked for."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from uotcli.backend.guard import Guard
from uotcli.cli.pictures.batch import BatchRunner, Media
from uotcli.cli.pictures.clips import Sheet, grade_clip, sample_clip
from uotcli.cli.pictures.inputs import References, run_folder
from uotcli.cli.pictures.naming import Job, stem_of
from uotcli.cli.pictures.targets import Target
from uotcli.cli.report import Exit
from uotcli.cli.saving import Keeper, potentials_and_marginals
from uotcli.color.footage import Bars, Glance, fades
from uotcli.color.layers import Grading, fit_regions, fit_whole
from uotcli.color.palette import Palette, pixel_weights
from uotcli.color.render.finish import recolor
from uotcli.color.shot import Shot, palette_of
from uotcli.color.transfer.fitting import Fitter
from uotcli.color.transfer.regions import region_shares
from uotcli.errors import InputError, UotError
from uotcli.files.images import Picture, convert_colors, write_image
from uotcli.files.luts import hald_size, write_cube, write_hald
from uotcli.files.runs import check_run_folder
from uotcli.kernels.placement import check_setup
from uotcli.options import ColorOptions, GradeOptions
from uotcli.solution.solution import Solution

DETAILS = (
    "source_mask",
    "target_mask",
    "source_regions",
    "target_regions",
    "joint",
    "pair",
    "lut",
    "lut_size",
    "preview",
    "quality",
    "init",
)


class Fitted(NamedTuple):
    grading: Grading
    summary: dict[str, Any]
    target: Target
    profile: bytes | None  # that the map works in


class Grader:
    def __init__(
        self, flags: SimpleNamespace, options: GradeOptions, references: References, runner: BatchRunner
    ) -> None:
        self.flags, self.options, self.references = flags, options, references
        self.runner, self.reporter = runner, runner.reporter
        self._joint: Fitted | None = None
        self._joint_profiles: list[bytes | None] = []  # the first readable source's, once it has been read

    def run(self) -> Exit:
        check_setup(self.options)
        with Guard(self.options):
            if self.flags.joint:
                self._joint = self._fit(self._joint_palette(), self._joint_profiles[0], self.runner.batch.jobs[0])
            elif not self.runner.pending:  # only the LUT is missing
                job = self.runner.batch.jobs[0]
                media = self.runner.read_ahead(job).result()
                picture, weights, _ = self._seen(job, media)
                self._fit(Shot(picture.rgb, weights), picture.icc, job)
            return self.runner.run(self._grade)

    def _joint_palette(self) -> Palette:
        """Of every source, done or not, so that a resumed batch gets the same map."""
        glances: dict[Job, Glance] = {}
        palette = Palette.joined(self._palettes(self.runner.batch.jobs, glances))
        if not self._joint_profiles:
            raise UotError("no source could be read, so there is nothing to fit")
        faded = set(itertools.compress(glances, fades(list(glances.values()))))
        if not faded:
            return palette
        self.reporter.notes([f"{len(faded)} of the frames belong to fades, and were left out of the fit"])
        kept = [job for job in self.runner.batch.jobs if job not in faded and job not in self.runner.failed]
        return Palette.joined(self._palettes(kept, {}))

    def _palettes(self, jobs: list[Job], glances: dict[Job, Glance]) -> Iterator[Palette]:
        for job, read in self.runner.media(jobs):
            with self.runner.attempting(job):
                picture, weights, _ = self._seen(job, read())
                self._joint_profiles = self._joint_profiles or [picture.icc]
                shot = Shot(convert_colors(picture.rgb, picture.icc, self._joint_profiles[0]), weights)
                if picture is read():
                    glances[job] = Glance.at(picture.rgb)
                    shot = shot if weights is not None else shot[glances[job].bars.inside(shot.rgb.shape, margin=1)]
                yield shot.palette

    def _seen(self, job: Job, media: Media) -> Sheet:
        """A picture as it is, or a clip's sampled frames."""
        mask = self.references.source_mask
        if isinstance(media, Picture):
            return Sheet(media, pixel_weights(media.rgb.shape, media.alpha, mask, str(job.source)), Bars())
        self.reporter.doing("sampling")
        return sample_clip(media, mask)

    def _grade(self, job: Job, media: Media) -> Exit:
        picture, weights, bars = self._seen(job, media)
        if self._joint and (rgb := convert_colors(picture.rgb, picture.icc, self._joint.profile)) is not picture.rgb:
            if picture is not media:
                raise InputError(
                    f"{job.source}: is in another colour space than the first source; grade it without --joint"
                )
            self.reporter.notes(["converted to the first source's colour profile, for the joint map"], job.source)
            picture = replace(picture, rgb=rgb, icc=self._joint.profile, linear=None)
        shot, mask = Shot(picture.rgb, weights), self.references.source_mask
        fitted = self._joint or self._fit(shot, picture.icc, job)
        summary = {**fitted.summary, "source": job.source, "output": job.output}
        self.reporter.doing("recolouring")
        if isinstance(media, Picture):
            result = replace(picture, rgb=recolor(shot, fitted.grading, picture.alpha, mask))
            self.reporter.doing("writing")
            self._write_preview(picture, result.rgb, weights, fitted.target)
            self.reporter.notes(write_image(job.output, result, self.flags.quality, job.suffix), job.output)
        else:
            if self.flags.smooth:
                self.reporter.notes(["--smooth is for still pictures; a video gets the per-colour map"], job.source)
            table = fitted.grading.only_map.lut
            self._write_preview(picture, table(picture.rgb), weights, fitted.target)
            cover = None if self.options.everywhere else mask
            summary["frames"] = grade_clip(job, media, table, self.flags.quality, self.reporter, cover, bars)
        self.reporter.solved(summary, job.output)
        return Exit.of(summary["status"])

    def _fit(self, source: Shot | Palette, profile: bytes | None, job: Job) -> Fitted:
        """Solve, and write the run folder and the LUT."""
        flags, batch = self.flags, self.runner.batch
        if folder := run_folder(flags, batch, job):
            check_run_folder(folder)
        target = self.references.target or Target(job.partner, self.references.target_mask)
        colors = target.colors(profile)
        for path in list(target.notes):
            self.reporter.notes(target.notes.pop(path), path)
        details = {"command": flags.command, "target": job.partner, **{name: getattr(flags, name) for name in DETAILS}}
        details["smooth"] = self.options.smoothing
        if flags.joint and batch.several:
            details["sources"] = len(batch.jobs) - len(self.runner.failed)
        else:
            details.update(source=job.source, output=job.output)
        keeper = Keeper(folder, self.reporter, flags.checkpoint_every, details, _colors_of)
        with keeper.saving_on_interrupt():
            grading = self._solve(Fitter(keeper.watch), source, colors)
            keeper.solution = solution = grading.solution
            summary = keeper.finish(solution, _record_regions(grading, details))
        if flags.lut and flags.lut.suffix.lower() == ".png":
            write_hald(flags.lut, grading.only_map.table(hald_size(flags.lut_size)))
        elif flags.lut:
            write_cube(
                flags.lut, grading.only_map.table(flags.lut_size), f"{stem_of(job.source)} to {stem_of(job.partner)}"
            )
        return Fitted(grading, summary, target, profile)

    def _solve(self, fitter: Fitter, source: Shot | Palette, target: Shot | Palette) -> Grading:
        flags, options = self.flags, self.options
        if not self.references.regions:
            return fit_whole(fitter, source, target, options, self._init_for(target))
        assert isinstance(source, Shot) and isinstance(target, Shot) and isinstance(options, ColorOptions)
        names = str(flags.source_regions), str(flags.target_regions)
        first, second = map(region_shares, self.references.regions, (source.rgb, target.rgb), names)
        return fit_regions(fitter, source, target, first, second, options)

    def _init_for(self, target: Shot | Palette) -> np.ndarray | None:
        if self.references.init is None:
            return None
        colors, g = self.references.init
        if colors is None or not np.array_equal(colors, palette_of(target).measure.points):
            raise InputError(f"{self.flags.init}: was not solved for the colours of {self.flags.target}")
        return g

    def _write_preview(self, source: Picture, result: np.ndarray, weights: np.ndarray | None, target: Target) -> None:
        if not (path := self.flags.preview):
            return
        from uotcli.color.preview import contact_sheet

        look = target.shot(source.icc)
        sheet = contact_sheet(
            {
                "source": (source.rgb, source.alpha, weights),
                "target": (look.rgb, target.picture.alpha, look.weights),
                "result": (result, source.alpha, weights),
            }
        )
        self.reporter.notes(write_image(Path(path), Picture(sheet, icc=source.icc)), path)


def _colors_of(solution: Solution) -> dict[str, np.ndarray]:
    inputs = solution._inputs
    return {"source_colors": inputs.source.measure.points, "target_colors": inputs.target.measure.points}


def _record_regions(grading: Grading, details: dict[str, Any]) -> dict[str, np.ndarray]:
    """Put each region's certificate into the summary's details, and return the arrays that it rests on."""
    if grading.regions:
        details["regions"] = [{"region": name, **solution.summary()} for name, solution in grading.regions.items()]
    return {
        f"region_{name[1:]}_{kind}": array
        for name, solution in grading.regions.items()
        for kind, array in {**potentials_and_marginals(solution), **_colors_of(solution)}.items()
    }
