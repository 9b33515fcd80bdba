"""uot solve"""

import os
from pathlib import Path
from typing import Any

import click

from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, problem_flags, report_flags, setting, solver_flags, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter
from uotcli.options import CLOUD_TOL, COSTS, PLAN_ENTRIES, CloudOptions


@click.command(cls=SectionedCommand, short_help="Solve the transport between two point clouds.")
@click.argument("source", metavar="A", type=FILE)
@click.argument("target", metavar="B", type=FILE)
@click.option("-o", "--output", type=FILE, metavar="DIR", help="Run folder to write.  [default: A_to_B.uot]")
@setting("--source-weights", FILE, "One weight a row, used as given.", metavar="FILE", show_default="uniform, total 1")
@setting("--target-weights", FILE, "The same for B.", metavar="FILE")
@setting("--columns", str, "Coordinates to use: names or numbers from 1, with commas.", metavar="LIST")
@setting("--cost", COSTS, "The price of moving a unit of mass.", default="sqeuclidean")
@switch("--map", "Also write where each source point goes (map.npy).")
@switch("--plan", "Also write the plan as a SciPy sparse matrix (plan.npz).")
@setting(
    "--plan-entries", click.IntRange(1), "The most entries that the plan keeps.", default=PLAN_ENTRIES, metavar="N"
)
@switch("--divergence", "Also compute the Sinkhorn divergence; both sides need one penalty and ρ.")
@problem_flags(eps="0.01 × mean cost", rho="mean cost", tol=CLOUD_TOL)
@solver_flags
@report_flags
@click.pass_context
def solve(context: click.Context, /, **_: Any) -> Exit:
    """Solve the unbalanced transport from cloud A to cloud B, and write certified potentials.

    Clouds are .npy, .npz, CSV, TSV, .txt, .xyz or PLY files, one point a row. Under torchrun the processes share the
    work.

    \b
    Examples:
      uot solve a.npy b.npy
      uot solve a.csv b.csv --columns x,y --map -o run
      uot solve a.ply b.ply --target-penalty kl --divergence --json
    """
    from uotcli.cli.cloud_inputs import read_inputs
    from uotcli.files.runs import check_run_folder

    flags, options = resolve(context, CloudOptions)
    shared = all(name in os.environ for name in ("RANK", "MASTER_ADDR")) and os.environ.get("WORLD_SIZE", "1") != "1"
    leads = not shared or os.environ["RANK"] == "0"
    folder = (flags.output or Path(f"{flags.source.stem}_to_{flags.target.stem}.uot")) if leads else None
    if folder:
        files = flags.source, flags.target, flags.source_weights, flags.target_weights, flags.config
        check_run_folder(folder, filter(None, files))
    with Reporter(json=flags.json and leads, quiet=flags.quiet or not leads) as reporter:
        reporter.doing("reading")
        inputs = read_inputs(flags, options, shared=shared)
        reporter.notes(inputs.notes if leads else ())
        reporter.doing("starting")
        from uotcli.cli.cloud_job import run_job

        return run_job(inputs, flags, options, folder, reporter, shared=shared)
