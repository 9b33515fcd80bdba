"""uot barycenter"""

from typing import Any

import click

from uotcli.cli.clouds.flags import by_flag, several_flags
from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, machine_flags, report_flags, setting
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"must be numbers with commas between them, not {text!r}") from None


@click.command(cls=SectionedCommand, short_help="Average several clouds into one of the same kind.")
@click.argument("files", metavar="A [B...]", type=FILE, nargs=-1, required=True)
@click.option("-o", "--output", type=FILE, metavar="FILE", help=".npy or .csv to write.  [default: barycenter.npy]")
@by_flag
@setting("--shares", _numbers, "How much each cloud counts, with commas.", metavar="LIST", show_default="alike")
@setting("--points", int, "How many to write.", metavar="N", show_default="as the largest cloud has")
@several_flags
@machine_flags
@report_flags
@click.pass_context
def barycenter(context: click.Context, /, **_: Any) -> Exit:
    """Write the Wasserstein barycentre of some clouds: their average in place and shape, as equally weighted points.

    A cloud has one point a row, in any format that uot solve reads.

    \b
    Examples:
      uot barycenter a.ply b.ply --shares 0.25,0.75
      uot barycenter cells.csv --by patient --points 2000 -o typical.csv
    """
    from uotcli.cli.clouds.settings import BarycenterSettings

    settings = resolve(context, BarycenterSettings)
    from uotcli.cli.clouds.barycenter import average_and_save

    with Reporter(json=settings.report.json, quiet=settings.report.quiet) as reporter:
        return average_and_save(settings, reporter)
