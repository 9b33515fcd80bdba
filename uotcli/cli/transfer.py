"""uot transfer"""

from typing import Any

import click

from uotcli.cli.config import resolve
from uotcli.cli.flags import (
    FILE,
    batch_flags,
    problem_flags,
    report_flags,
    setting,
    solver_flags,
    strength_flag,
    switch,
)
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter
from uotcli.options import COLOR_EPS, COLOR_RHO, COLOR_TOL, LUT_SIZE, MAX_LUT_SIZE, ColorOptions


@click.command(cls=SectionedCommand, short_help="Recolour images with the colours of another.")
@click.argument("sources", metavar="SOURCE...", type=FILE, nargs=-1, required=True)
@click.argument("target", type=FILE)
@batch_flags
@strength_flag
@setting(
    "--smooth", float, "Size of the filter against speckle; 0 is a pure per-colour map.", show_default="1; 0 with --raw"
)
@switch("--keep-luminance", "Change hue and saturation only.")
@switch("--raw", "The paper's plain barycentric map: not debiased, not smoothed.")
@setting("--source-mask", FILE, "Grey image: which part of the source to fit and change.", metavar="FILE")
@setting("--target-mask", FILE, "Grey image: which part of the target to take colours from.", metavar="FILE")
@switch("--joint", "Fit one map to all sources, so that video frames do not flicker.")
@setting("--lut", FILE, "Also write the per-colour map as a LUT.", metavar="FILE.cube")
@setting(
    "--lut-size", click.IntRange(2, MAX_LUT_SIZE), "Points along each axis of the LUT.", default=LUT_SIZE, metavar="N"
)
@setting("--preview", FILE, "Also write source, target and result side by side.", metavar="FILE")
@setting(
    "--run-dir",
    FILE,
    "Run folder; in a batch, the folder that holds them.",
    metavar="DIR",
    show_default="beside the image",
)
@click.option("--no-run-dir", is_flag=True, help="Write no run folder.")
@problem_flags(eps=f"{COLOR_EPS}; more for a few flat colours", rho=f"{COLOR_RHO:g}", tol=COLOR_TOL)
@solver_flags
@report_flags
@click.pass_context
def transfer(context: click.Context, /, **_: Any) -> Exit:
    """Recolour each SOURCE, an image or a folder of them, with the colours of TARGET.

    The result is SOURCE_to_TARGET in the source's format, unless -o says otherwise. A smaller --rho keeps to the
    target's colours that lie near the source's own; a larger one matches their proportions too.

    \b
    Examples:
      uot transfer photo.jpg look.jpg
      uot transfer shoot/ look.jpg -o graded --strength 0.7
      uot transfer frames/ look.jpg -o graded --joint --lut look.cube
    """
    flags, options = resolve(context, ColorOptions)
    from uotcli.cli.batch import BatchRunner
    from uotcli.cli.image_inputs import plan_transfer, read_references

    batch = plan_transfer(flags)
    with Reporter(json=flags.json, quiet=flags.quiet) as reporter:
        runner = BatchRunner(batch, reporter, skip_existing=flags.skip_existing)
        if not runner.pending and not (flags.lut and not flags.lut.exists()):
            return runner.run(lambda job, picture: Exit.DONE)
        references = read_references(flags, runner)
        from uotcli.cli.image_job import Grader

        return Grader(flags, options, references.result(), runner).run()
