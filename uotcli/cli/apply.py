"""uot apply"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from uotcli.cli.flags import FILE, batch_flags, report_flags, strength_flag
from uotcli.cli.report import Exit, Reporter
from uotcli.options import check_range

if TYPE_CHECKING:
    from uotcli.cli.naming import Job
    from uotcli.files.images import Picture


@click.command(short_help="Apply a .cube LUT to images.")
@click.argument("lut", type=FILE)
@click.argument("images", metavar="IMAGE...", type=FILE, nargs=-1, required=True)
@batch_flags
@strength_flag
@report_flags
def apply(
    lut: Path,
    images: tuple[Path, ...],
    output: str | None,
    quality: int | None,
    skip_existing: bool,
    strength: float,
    json: bool,
    quiet: bool,
) -> Exit:
    """Apply a .cube LUT, from uot or another program, to each IMAGE or folder of images.

    The result is IMAGE_LUT in the image's format, unless -o says otherwise. Alpha, bit depth, profile and metadata
    are kept.

    \b
    Example:
      uot apply look.cube shoot/ -o graded
    """
    from uotcli.cli.batch import BatchRunner
    from uotcli.cli.naming import plan_batch, refuse_clashes
    from uotcli.color.lut import Look
    from uotcli.files.cube import read_cube
    from uotcli.files.images import write_image

    check_range("strength", strength, 0, 1)
    batch = plan_batch(images, output, f"_{lut.stem}", resuming=skip_existing)
    refuse_clashes((job.output for job in batch.jobs), [lut, *(job.source for job in batch.jobs)])
    look = Look(read_cube(lut), strength)
    with Reporter(json=json, quiet=quiet) as reporter:

        def recolor(job: "Job", picture: "Picture") -> Exit:
            reporter.doing("recolouring")
            result = replace(picture, rgb=look(picture.rgb))
            reporter.notes(write_image(job.output, result, quality), job.output)
            summary = {
                "status": "completed",
                "command": "apply",
                "lut": lut,
                "strength": strength,
                "source": job.source,
                "output": job.output,
            }
            reporter.result(summary, f"{job.output}: written")
            return Exit.DONE

        return BatchRunner(batch, reporter, skip_existing=skip_existing).run(recolor)
