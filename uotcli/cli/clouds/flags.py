"""The options that say how files of points are read. Every command on clouds takes them."""

from collections.abc import Callable

import click

from uotcli.cli.flags import FILE, Command, setting, stacked, switch
from uotcli.options import COSTS

CONDITIONS = "as in day=2, type!=doublet or z<3; may be repeated"


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def where_flag(
    flag: str = "--where", text: str = f"Use only these rows, {CONDITIONS}."
) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, metavar="CONDITION", help=text)


column_flags = stacked(
    setting("--columns", _names, "Coordinates: names, numbers from 1 or ranges (1-30), with commas.", metavar="LIST"),
    setting("--key", str, "The array, sheet or data set to read, in a file of several.", metavar="NAME"),
)

transform_flags = stacked(
    switch("--compensate", "Undo the spillover between channels, by each FCS file's own matrix."),
    setting(
        "--arcsinh",
        float,
        "Use arcsinh(value / COFACTOR): often 150 for flow, 5 for mass cytometry.",
        metavar="COFACTOR",
    ),
    switch("--standardize", "Bring each column to mean 0 and variance 1, over all the clouds together."),
    switch("--normalize", "Scale each cloud's weights to a total of 1."),
)

cost_flag = setting("--cost", COSTS, "The price of moving a unit of mass.", default="sqeuclidean")
by_flag = setting("--by", str, "Make a cloud of the rows that have each value in this column.", metavar="COLUMN")

several_flags = stacked(
    column_flags,
    where_flag(),
    setting("--weights", FILE, "A column, or a file, with one weight a row.", metavar="NAME", show_default="uniform"),
    transform_flags,
    where_flag("--source-where", "Of two files, --where for A alone."),
    where_flag("--target-where", "The same for B."),
    setting("--source-weights", FILE, "Of two files, --weights for A alone.", metavar="NAME"),
    setting("--target-weights", FILE, "The same for B.", metavar="NAME"),
)
