"""What `uot transfer` and `uot match` share: their options, and the way from those to the work."""

from typing import TYPE_CHECKING

import click

from uotcli.cli.flags import FILE, batch_flags, setting, stacked, strength_flag, switch
from uotcli.cli.report import Exit, Reporter
from uotcli.options import LUT_SIZE, MAX_LUT_SIZE

if TYPE_CHECKING:
    from uotcli.cli.pictures.settings import GradeSettings

HDR_LUT_SIZE = 65  # the ordinary tones take up little more than half of PQ's range

picture_flags = stacked(
    batch_flags,
    switch("--joint", "Fit one map to all sources, so that a series stays consistent."),
    switch("--pair", "Give each source its own file from the target folder, by name or else in order."),
    strength_flag,
    switch("--keep-luminance", "Change hue and saturation only."),
    setting("--source-mask", FILE, "Grey image: which part of the source to fit and change.", metavar="FILE"),
    setting("--target-mask", FILE, "Grey image: which part of the target to take colours from.", metavar="FILE"),
    switch("--everywhere", "Fit on the masked parts only, but change the whole picture."),
)

output_flags = stacked(
    setting("--lut", FILE, "Also write the per-colour map: a .cube, or a HaldCLUT .png.", metavar="FILE"),
    setting(
        "--lut-size",
        click.IntRange(2, MAX_LUT_SIZE),
        "Points along each axis of the LUT.",
        show_default=f"{LUT_SIZE}; {HDR_LUT_SIZE} for HDR",
        metavar="N",
    ),
    setting("--preview", FILE, "Also write source, target and result side by side.", metavar="FILE"),
    setting(
        "--run-dir",
        FILE,
        "Run folder; in a batch, the folder that holds them.",
        metavar="DIR",
        show_default="beside the image",
    ),
    click.option("--no-run-dir", is_flag=True, help="Write no run folder."),
)


def grade(settings: "GradeSettings") -> Exit:
    from uotcli.cli.pictures.batch import BatchRunner
    from uotcli.cli.pictures.inputs import plan_grading, read_references

    batch = plan_grading(settings)
    with Reporter(json=settings.report.json, quiet=settings.report.quiet) as reporter:
        runner = BatchRunner(batch, reporter, skip_existing=settings.skip_existing)
        if not runner.pending and not (settings.lut and not settings.lut.exists()):
            return runner.run(lambda item, media: Exit.DONE)
        references = read_references(settings, runner)
        if settings.per_frame:
            from uotcli.cli.pictures.following import DriftRecolorer

            return DriftRecolorer(settings, references.result(), runner).run()
        from uotcli.cli.pictures.recolor import BatchRecolorer

        return BatchRecolorer(settings, references.result(), runner).run()
