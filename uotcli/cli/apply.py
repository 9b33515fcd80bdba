"""uot apply"""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from uotcli.cli.flags import FILE, batch_flags, report_flags, strength_flag, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit
from uotcli.options import check_range


@click.command(cls=SectionedCommand, short_help="Apply a LUT to photos or videos.")
@click.argument("lut", type=FILE)
@click.argument("images", metavar="SOURCE...", type=FILE, nargs=-1, required=True)
@batch_flags
@strength_flag
@switch("--linear-lut", "The LUT is made for linear light: give it a linear file's own values.")
@report_flags
def apply(lut: Path, images: tuple[Path, ...], **options: Any) -> Exit:
    """Apply a LUT, from uot or another program, to each SOURCE: an image, a video or a folder.

    LUT is a .cube, .vlt or .3dl file, or a HaldCLUT, tiled or strip image. The result is SOURCE_LUT in the source's
    format, unless -o says otherwise. Alpha, bit depth, profile and metadata are kept.

    \b
    Example:
      uot apply look.cube shoot/ -o graded --strength 0.8
    """
    check_range("strength", options["strength"], 0, 1)
    from uotcli.cli.pictures.luts import apply_lut

    return apply_lut(lut, images, SimpleNamespace(**options))
