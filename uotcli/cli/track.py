"""uot track"""

from typing import Any

import click

from uotcli.cli.clouds.flags import column_flags, cost_flag, transform_flags, where_flag
from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, machine_flags, report_flags, setting, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter
from uotcli.options import CLOUD_TOL, MAX_ITER, PENALTIES


@click.command(cls=SectionedCommand, short_help="Follow cells through a time course: fates and growth.")
@click.argument("source", metavar="FILE", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="DIR", help="Run folder to write.  [default: FILE_track.uot]")
@setting("--time", str, "The column that says when each cell was measured. Required.", metavar="COLUMN")
@setting("--growth", str, "The factor by which each cell should multiply in a unit of time.", metavar="COLUMN")
@setting("--labels", str, "Also write the transitions between these types, and each cell's fate.", metavar="COLUMN")
@click.option("--at", multiple=True, metavar="T", help="Also write the cells expected at this time (at_T.npy).")
@switch("--hold-out", "Also predict each inner time from its neighbours, beside random pairs.")
@setting("--eps", float, "Blur ε, in cost units: smaller is sharper and slower.", show_default="0.08 × mean cost")
@setting("--rho", float, "Price ρ of unexpected growth and death; inf allows none.", show_default="mean cost")
@setting("--tol", float, "Residual at which to stop.", show_default=f"{CLOUD_TOL:g}")
@cost_flag
@setting("--seed", int, "Seed of the draws for --at and --hold-out.")
@column_flags
@where_flag()
@setting("--weights", FILE, "A file or a column with one weight a row; each time's total 1.", metavar="NAME")
@transform_flags
@setting("--rho-source", float, "ρ for the earlier side of each step alone.")
@setting("--rho-target", float, "ρ for the later side, which lets cells lack ancestors.")
@setting("--source-penalty", PENALTIES, "How unexpected growth and death are priced.")
@setting("--target-penalty", ("auto", *PENALTIES), "auto is kl with --rho-target, and else balanced.", default="auto")
@setting("--max-iter", int, "Iteration budget of each step.", show_default=str(MAX_ITER["anag"]))
@setting("--max-time", float, "Stop each step after this long.", metavar="SECONDS")
@machine_flags
@report_flags
@click.pass_context
def track(context: click.Context, /, **_: Any) -> Exit:
    """Solve the transport between the consecutive times in FILE, and write each cell's growth and fate.

    FILE has one cell a row, in any format that uot solve reads.

    \b
    Examples:
      uot track cells.csv --time day --labels cell_type --hold-out
      uot track cells.h5ad --key X_pca --time day --growth proliferation --at 3.5
    """
    from uotcli.cli.clouds.settings import TrackSettings

    settings = resolve(context, TrackSettings)
    from uotcli.cli.clouds.track import track_and_save

    with Reporter(json=settings.report.json, quiet=settings.report.quiet) as reporter:
        return track_and_save(settings, reporter)
