"""Grades the sources of `uot transfer`, and writes what was asked for."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from uotcli.backend.guard import Guard
from uotcli.cli.batch import BatchRunner
from uotcli.cli.image_inputs import References, run_folder
from uotcli.cli.naming import Job
from uotcli.cli.report import Exit
from uotcli.cli.saving import Keeper
from uotcli.color.colormap import ColorMap
from uotcli.color.finish import recolor
from uotcli.color.fitting import Fitter
from uotcli.color.palette import Palette, pixel_weights
from uotcli.errors import InputError, UotError
from uotcli.files.cube import write_cube
from uotcli.files.images import Picture, convert_colors, write_image
from uotcli.files.runs import check_run_folder
from uotcli.kernels.placement import check_setup
from uotcli.options import ColorOptions

KEPT_PROFILES = 4
DETAILS = ("target", "source_mask", "target_mask", "joint", "lut", "lut_size", "preview", "quality", "init")


class Grader:
    def __init__(
        self, flags: SimpleNamespace, options: ColorOptions, references: References, runner: BatchRunner
    ) -> None:
        self.flags, self.options, self.references = flags, options, references
        self.runner, self.reporter = runner, runner.reporter
        self._targets: dict[bytes | None, Palette] = {}
        self._joint: tuple[ColorMap, dict[str, Any]] | None = None
        self._joint_profiles: list[bytes | None] = []  # the first readable source's, once it has been read

    def run(self) -> Exit:
        check_setup(self.options)
        self.reporter.notes(self.references.target.notes, self.flags.target)
        with Guard(self.options):
            # With nothing pending, only the LUT is missing.
            if self.flags.joint or not self.runner.pending:
                palette = Palette.joined(self._palettes())
                if not self._joint_profiles:
                    raise UotError("no source could be read, so there is nothing to fit")
                self._joint = self._fit(palette, self._joint_profiles[0], self.runner.batch.jobs[0])
            return self.runner.run(self._grade)

    def _palettes(self) -> Iterator[Palette]:
        """Of every source, done or not, so that a resumed batch gets the same map."""
        for job, read in self.runner.pictures(self.runner.batch.jobs):
            with self.runner.attempting(job):
                weights = self._weights(job, read())
                self._joint_profiles = self._joint_profiles or [read().icc]
                yield Palette.of(convert_colors(read().rgb, read().icc, self._joint_profiles[0]), weights)

    def _grade(self, job: Job, picture: Picture) -> Exit:
        weights = self._weights(job, picture)
        if self._joint:
            rgb = convert_colors(picture.rgb, picture.icc, self._joint_profiles[0])
            if rgb is not picture.rgb:
                self.reporter.notes(["converted to the first source's colour profile, for the joint map"], job.source)
                picture = replace(picture, rgb=rgb, icc=self._joint_profiles[0])
        color_map, summary = self._joint or self._fit(Palette.of(picture.rgb, weights), picture.icc, job)
        self.reporter.doing("recolouring")
        result = replace(picture, rgb=recolor(picture.rgb, color_map, weights, self.references.source_mask))
        self.reporter.doing("writing")
        if self.flags.preview:
            self._write_preview(picture, result, weights)
        self.reporter.notes(write_image(job.output, result, self.flags.quality), job.output)
        self.reporter.solved({**summary, "source": job.source, "output": job.output}, job.output)
        return Exit.of(summary["status"])

    def _fit(self, palette: Palette, profile: bytes | None, job: Job) -> tuple[ColorMap, dict[str, Any]]:
        """Solve, and write the run folder and the LUT."""
        flags, batch, target = self.flags, self.runner.batch, self._target_in(profile)
        folder = run_folder(flags, batch, job)
        if folder:
            check_run_folder(folder)
        details = {"command": "transfer", **{name: getattr(flags, name) for name in DETAILS}}
        details["smooth"] = self.options.smoothing
        if flags.joint and batch.several:
            details["sources"] = len(batch.jobs) - len(self.runner.failed)
        else:
            details.update(source=job.source, output=job.output)
        colors = {"source_colors": palette.measure.points, "target_colors": target.measure.points} if folder else {}
        keeper = Keeper(folder, self.reporter, flags.checkpoint_every, details, colors)
        with keeper.saving_on_interrupt():
            color_map = Fitter(keeper.watch).transfer(palette, target, self.options, self._init_for(target))
            keeper.solution = color_map.solution
            summary = keeper.finish(color_map.solution)
        if flags.lut:
            write_cube(flags.lut, color_map.table(flags.lut_size), f"{job.source.stem} to {flags.target.stem}")
        return color_map, summary

    def _weights(self, job: Job, picture: Picture) -> np.ndarray | None:
        return pixel_weights(picture.rgb.shape, picture.alpha, self.references.source_mask, str(job.source))

    def _target_in(self, profile: bytes | None) -> Palette:
        if profile not in self._targets:
            if len(self._targets) >= KEPT_PROFILES:
                self._targets.clear()
            rgb = convert_colors(self.references.target.rgb, self.references.target.icc, profile)
            self._targets[profile] = Palette.of(rgb, self.references.target_weights)
        return self._targets[profile]

    def _init_for(self, target: Palette) -> np.ndarray | None:
        if self.references.init is None:
            return None
        colors, g = self.references.init
        if colors is None or not np.array_equal(colors, target.measure.points):
            raise InputError(f"{self.flags.init}: was not solved for the colours of {self.flags.target}")
        return g

    def _write_preview(self, source: Picture, result: Picture, weights: np.ndarray | None) -> None:
        from uotcli.color.preview import contact_sheet

        target, path = self.references.target, Path(self.flags.preview)
        sheet = contact_sheet(
            {
                "source": (source.rgb, source.alpha, weights),
                "target": (
                    convert_colors(target.rgb, target.icc, source.icc),
                    target.alpha,
                    self.references.target_weights,
                ),
                "result": (result.rgb, result.alpha, weights),
            }
        )
        self.reporter.notes(write_image(path, Picture(sheet, icc=source.icc)), path)
