"""uot plot"""

from importlib.util import find_spec
from pathlib import Path

import click

from uotcli.cli.flags import FILE
from uotcli.cli.report import Exit, say
from uotcli.errors import InputError

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


@click.command(short_help="Draw the results of solve, track or distance.")
@click.argument("runs", metavar="RUN...", type=FILE, nargs=-1, required=True)
@click.option("-o", "--output", type=FILE, metavar="FILE", help="PNG, SVG, PDF or JPEG.  [default: RUN_plot.png]")
def plot(runs: tuple[Path, ...], output: Path | None) -> Exit:
    """Draw what a solve, a time course or a matrix of distances has found.

    \b
    RUN                     what is drawn
    from track              the flow between types, growth, and the errors of --hold-out
    from solve --map        in 2-D or 3-D, where mass goes, and where it is lost or created
    from solve --labels     the transitions, with growth and loss by label
    any other run folder    its convergence; those of several runs are overlaid
    a .csv from distance    the matrix

    \b
    Examples:
      uot plot cells_track.uot
      uot plot rough.uot precise.uot -o compare.png
    """
    if find_spec("matplotlib") is None:
        raise InputError("plot needs the optional extra uotcli[plot]: pip install matplotlib")
    if len(runs) > 1 and (table := next(filter(_is_matrix, runs), None)):
        raise InputError(f"{table}: a matrix of distances is drawn alone")
    name = runs[0].stem if _is_matrix(runs[0]) else runs[0].resolve().name.removesuffix(".uot")
    output = output or Path(f"{name}_plot.png")
    kind = output.suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError(f"{output}: unknown format; a plot can be {', '.join(FORMATS)}")
    from uotcli.files.atomic import atomic_file, check_writable
    from uotcli.files.distances import read_distances
    from uotcli.files.runs import read_run

    matrix = read_distances(runs[0]) if _is_matrix(runs[0]) else None
    read = [] if matrix else [read_run(folder) for folder in runs]
    check_writable(output)
    from uotcli.cli.clouds.distance_figure import draw_distances
    from uotcli.cli.clouds.figure import draw_runs, save

    figure = draw_distances(str(runs[0]), *matrix) if matrix else draw_runs(read)
    with atomic_file(output) as file:
        save(figure, file, kind)
    say(f"{output}: written")
    return Exit.DONE


def _is_matrix(path: Path) -> bool:
    return path.suffix.lower() == ".csv" and not path.is_dir()
