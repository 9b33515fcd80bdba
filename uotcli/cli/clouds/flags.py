"""The options that say how files of points are read. Every command on clouds takes them."""

import click

from uotcli.cli.flags import FILE, setting, stacked, switch


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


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

several_flags = stacked(
    column_flags,
    setting("--by", str, "Make a cloud of the rows that have each value in this column.", metavar="COLUMN"),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Use only these rows; also with != < <= > >=, and repeated.",
    ),
    setting("--weights", FILE, "A column, or a file, with one weight a row.", metavar="NAME", show_default="uniform"),
    click.option("--source-where", multiple=True, metavar="COLUMN=VALUE", help="Of two files, --where for A alone."),
    click.option("--target-where", multiple=True, metavar="COLUMN=VALUE", help="The same for B."),
    setting("--source-weights", FILE, "Of two files, --weights for A alone.", metavar="NAME"),
    setting("--target-weights", FILE, "The same for B.", metavar="NAME"),
    transform_flags,
)
