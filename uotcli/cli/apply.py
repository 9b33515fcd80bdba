"""uot apply"""

from typing import Any

import click

from uotcli.cli.flags import FILE, batch_flags, report_flags, strength_flag, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit
from uotcli.cli.settings import settings_from


@click.command(cls=SectionedCommand, short_help="Apply a LUT to photos or videos.")
@click.argument("lut", type=FILE)
@click.argument("sources", metavar="SOURCE...", type=FILE, nargs=-1, required=True)
@batch_flags
@strength_flag
@switch("--linear-lut", "The LUT is made for linear light: give it a linear file's own values.")
@report_flags
def apply(**values: Any) -> Exit:
    """Apply a LUT, from uot or another program, to each SOURCE: an image, a video or a folder.

    LUT is a .cube, .vlt or .3dl file, or a HaldCLUT, tiled or strip image. The result is SOURCE_LUT in the source's
    format, unless -o says otherwise. Alpha, bit depth, profile and metadata are kept.

    \b
    Example:
      uot apply look.cube shoot/ -o graded --strength 0.8
    """
    from uotcli.cli.pictures.settings import ApplySettings

    settings = settings_from(values, ApplySettings)
    from uotcli.cli.pictures.luts import apply_lut

    return apply_lut(settings)
