"""uot match"""

from typing import Any

import click

from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, machine_flags, report_flags, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.pictures.command import grade, output_flags, picture_flags
from uotcli.cli.report import Exit


@click.command(cls=SectionedCommand, short_help="Make shots look like another of the same scene.")
@click.argument("sources", metavar="SOURCE...", type=FILE, nargs=-1, required=True)
@click.argument("target", metavar="REFERENCE", type=FILE)
@picture_flags
@switch("--per-frame", "Follow the drifting colours of a video, or of a folder of frames.")
@output_flags
@machine_flags
@report_flags
@click.pass_context
def match(context: click.Context, /, **_: Any) -> Exit:
    """Make each SOURCE, an image, a video or a folder, look like REFERENCE, another shot of the same scene.

    It finds the spots that both show, however they are framed, and fits one smooth grade to them, which is exactly a
    LUT. The result is SOURCE_to_REFERENCE in the source's format, unless -o says otherwise.

    \b
    Examples:
      uot match shoot/ hero.jpg -o matched
      uot match camera_b.mov camera_a.mov --lut b_to_a.cube
      uot match inpainted.png original.png
      uot match generated.mp4 first_frame.png --per-frame
    """
    from uotcli.cli.pictures.settings import GradeSettings

    return grade(resolve(context, GradeSettings))
