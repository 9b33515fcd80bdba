"""uot solve"""

import os
from typing import Any

import click

from uotcli.cli.clouds.flags import CONDITIONS, column_flags, cost_flag, transform_flags, where_flag
from uotcli.cli.config import resolve
from uotcli.cli.flags import FILE, problem_flags, report_flags, setting, solver_flags, switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit, Reporter
from uotcli.options import CLOUD_TOL, PLAN_ENTRIES


@click.command(cls=SectionedCommand, short_help="Solve the transport between two point clouds.")
@click.argument("source", metavar="A", type=FILE, required=False)
@click.argument("target", metavar="B", type=FILE, required=False)
@click.option("-o", "--output", type=FILE, metavar="DIR", help="Run folder to write.  [default: A_to_B.uot]")
@setting(
    "--labels", str, "Also write the mass between labels, or predict them for a file that lacks them.", metavar="COLUMN"
)
@switch("--map", "Also write where each source point goes (map.npy).")
@switch("--plan", "Also write the plan as a SciPy sparse matrix (plan.npz).")
@setting(
    "--plan-entries", click.IntRange(1), "The most entries that the plan keeps.", default=PLAN_ENTRIES, metavar="N"
)
@switch("--divergence", "Also compute the Sinkhorn divergence; both sides need one penalty and ρ.")
@problem_flags(eps="0.01 × mean cost", rho="mean cost", tol=CLOUD_TOL)
@cost_flag
@setting("--cost-matrix", FILE, "Your own n×m costs, in place of A and B; inf forbids a pair.", metavar="FILE")
@setting("--mass", float, "Move exactly this much, in place of --rho; no point exceeds its weight.", metavar="M")
@column_flags
@where_flag("--source-where", f"Use only these rows of A, {CONDITIONS}.")
@where_flag("--target-where", "The same for B.")
@setting(
    "--source-weights",
    FILE,
    "A file or a column with one weight a row, used as given.",
    metavar="NAME",
    show_default="uniform, total 1",
)
@setting("--target-weights", FILE, "The same for B.", metavar="NAME")
@transform_flags
@solver_flags
@report_flags
@click.pass_context
def solve(context: click.Context, /, **_: Any) -> Exit:
    """Find the cheapest way to move cloud A onto cloud B, where mass may be created or destroyed at a price.

    A cloud has one point a row, in a table (CSV, Parquet, .xlsx), an array (.npy, .npz, .mat, .pt), a file of cells
    (.h5ad, Cell Ranger's, FCS), a scan (PLY, LAS, PCD, KITTI) or a mesh (OBJ, OFF, STL). The run folder gets the
    potentials and their certificate; add --map, --plan or --labels to see what goes where.

    \b
    Examples:
      uot solve a.npy b.npy
      uot solve a.csv b.csv --columns x,y --map -o run
      uot solve gated.csv new.csv --labels gate --standardize
      uot solve a.fcs b.fcs --columns CD3,CD4,CD8 --compensate --arcsinh 150
      uot solve c.h5ad c.h5ad --key X_pca --source-where day=2 --target-where day=4 --labels cell_type
    """
    from uotcli.cli.clouds.settings import SolveSettings

    settings = resolve(context, SolveSettings)
    from uotcli.cli.clouds.inputs import read_inputs
    from uotcli.files.runs import check_run_folder

    shared = all(name in os.environ for name in ("RANK", "MASTER_ADDR")) and os.environ.get("WORLD_SIZE", "1") != "1"
    leads = not shared or os.environ["RANK"] == "0"
    folder = settings.folder if leads else None
    if folder:
        files = *settings.files, settings.source_weights, settings.target_weights, settings.config
        check_run_folder(folder, filter(None, files))
    with Reporter(json=settings.report.json and leads, quiet=settings.report.quiet or not leads) as reporter:
        reporter.doing("reading")
        inputs = read_inputs(settings, shared=shared)
        reporter.notes(inputs.notes if leads else ())
        reporter.doing("starting")
        from uotcli.cli.clouds.solve import solve_and_save

        return solve_and_save(inputs, settings, folder, reporter, shared=shared)
