"""Lays a long list of options out in sections."""

import re

import click

# The option that opens each section, in the order in which the commands declare them.
SECTIONS = {
    "labels": "Other outputs",
    "strength": "The picture",
    "lut": "Other outputs",
    "raw": "The problem",
    "eps": "The problem",
    "solver": "The solver",
    "config": "General",
}


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: list[tuple[str, list[tuple[str, str]]]] = [("Options", [])]
        for parameter in self.get_params(ctx):
            if parameter.name in SECTIONS and SECTIONS[parameter.name] != sections[-1][0]:
                sections.append((SECTIONS[parameter.name], []))
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                names, text = record
                sections[-1][1].append((names.split(" / ")[0], re.sub(r"default: \((.*)\)", r"default: \1", text)))
        for title, records in sections:
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)
