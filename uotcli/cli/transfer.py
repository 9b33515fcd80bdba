"""uot transfer"""

from typing import Any

import click

from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, problem_flags, report_flags, setting, solver_flags, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.pictures.command import grade, output_flags, picture_flags
from uotcli.cli.report import Exit
from uotcli.options import COLOR_EPS, COLOR_RHO, COLOR_TOL, REGION_RHO


@click.command(cls=SectionedCommand, short_help="Give photos or videos the colours of another picture.")
@click.argument("sources", metavar="SOURCE...", type=FILE, nargs=-1, required=True)
@click.argument("target", type=FILE)
@picture_flags
@setting(
    "--smooth", float, "Size of the filter against speckle; 0 is a pure per-colour map.", show_default="1; 0 with --raw"
)
@setting("--source-regions", FILE, "The source painted in flat colours, one for each region.", metavar="FILE")
@setting("--target-regions", FILE, "The target painted likewise; regions of one colour are matched.", metavar="FILE")
@switch("--raw", "The paper's plain barycentric map: not debiased, not smoothed.")
@output_flags
@problem_flags(
    eps=f"{COLOR_EPS}; more for a few flat colours", rho=f"{COLOR_RHO:g}; {REGION_RHO:g} with regions", tol=COLOR_TOL
)
@solver_flags
@report_flags
@click.pass_context
def transfer(context: click.Context, /, **_: Any) -> Exit:
    """Recolour each SOURCE, an image, a video or a folder, with the colours of TARGET.

    The result is SOURCE_to_TARGET in the source's format, unless -o says otherwise. TARGET may be a video too, or a
    folder whose colours are pooled. A smaller --rho keeps to the target's colours that lie near the source's own; a
    larger one matches their proportions too.

    \b
    Examples:
      uot transfer photo.jpg look.jpg
      uot transfer shoot/ look.jpg -o graded --strength 0.7
      uot transfer clip.mp4 look.jpg -o graded.mp4 --lut look.cube
    """
    from uotcli.cli.pictures.settings import TransferSettings

    return grade(resolve(context, TransferSettings))
