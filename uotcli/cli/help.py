"""Lays a long list of options out in sections, with those for everyday use first and in full."""

import re
from typing import Any

import click

# The option that opens each section, in the order in which the commands declare them.
SECTIONS = {
    "strength": "The picture",
    "lut": "Other outputs",
    "labels": "Other outputs",
    "eps": "The problem",
    "p": "The problem",
    "cost": "The problem",
    "columns": "Reading the files",
    "config": "General",
    "json": "General",
    "rho_source": "Each side's own penalty",
    "max_iter": "Long solves",
    "backend": "The machine",
    "solver": "The paper's solvers",
}
SPECIALIST = ("Each side's own penalty", "Long solves", "The machine", "The paper's solvers")
_IN_FULL = "uot.help_all"


class SectionedCommand(click.Command):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if any(SECTIONS.get(parameter.name or "") in SPECIALIST for parameter in self.params):
            text = "Explain the options for specialists too."
            click.help_option("--help-all", callback=_show_all, help=text)(self)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.MissingParameter:  # click gives the one name in "transfer a.jpg" to TARGET, and asks for a SOURCE
            wanted = " ".join(self.collect_usage_pieces(ctx)[1:])
            raise click.UsageError(f"Missing argument: it takes {wanted}", ctx) from None

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                title, (names, text) = SECTIONS.get(parameter.name or "", title), record
                text = re.sub(r"default: \((.*)\)", r"default: \1", text)
                sections.setdefault(title, []).append((names.split(" / ")[0], text))
        brief = [] if ctx.meta.get(_IN_FULL) else [title for title in SPECIALIST if title in sections]
        for title in sorted((title for title in sections if title not in brief), key=lambda title: title in SPECIALIST):
            with formatter.section(title):
                formatter.write_dl(sections[title], col_max=26)
        if brief:
            with formatter.section("For specialists (see --help-all)"):
                for title in brief:
                    flags = [names.split()[0] for names, _ in sections[title]]
                    for start in range(0, len(flags), 5):  # the formatter would break a line within a flag
                        formatter.write(f"  {'' if start else title:<25}{' '.join(flags[start : start + 5])}\n")


def _show_all(ctx: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        ctx.meta[_IN_FULL] = True
        click.echo(ctx.get_help())
        ctx.exit()
