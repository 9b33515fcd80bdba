"""uot distance"""

import math
from typing import Any

import click

from uotcli.cli.clouds.flags import by_flag, several_flags
from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, machine_flags, report_flags, setting
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter
from uotcli.options import DISTANCE_TOL


@click.command(cls=SectionedCommand, short_help="Measure the Wasserstein distance between clouds, with a proof.")
@click.argument("files", metavar="A [B...]", type=FILE, nargs=-1, required=True)
@click.option(
    "-o", "--output", type=FILE, metavar="FILE", help="CSV matrix to write, or - for stdout.  [default: distances.csv]"
)
@by_flag
@setting("--p", int, "1 for the earth mover's distance W₁, 2 for W₂.", default=2, metavar="[1|2]")
@setting("--rho", float, "Price ρ of unmatched mass, by KL on both sides; inf matches all of it.", default=math.inf)
@setting("--tol", float, "The share by which the upper bound may exceed the lower.", default=DISTANCE_TOL)
@setting("--max-time", float, "Settle for wider bounds after this long on a pair.", metavar="SECONDS")
@several_flags
@machine_flags
@report_flags
@click.pass_context
def distance(context: click.Context, /, **_: Any) -> Exit:
    """Print the true, unblurred Wasserstein distance between clouds A and B, with bounds that are proven to hold it.

    More files, or --by, give the labelled matrix of all pairs, which uot plot draws. A cloud has one point a row, in
    any format that uot solve reads.

    \b
    Examples:
      uot distance a.npy b.npy
      uot distance patients/*.fcs --columns CD3,CD4,CD8 --arcsinh 150 -o patients.csv
      uot distance cells.h5ad --key X_pca --by day --p 1
    """
    from uotcli.cli.clouds.settings import DistanceSettings

    settings = resolve(context, DistanceSettings)
    from uotcli.cli.clouds.distance import measure_and_save

    with Reporter(json=settings.report.json, quiet=settings.report.quiet) as reporter:
        return measure_and_save(settings, reporter)
