"""Merges a TOML file under the flags, and turns both into checked settings."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from uotcli.cli.settings import Settings, settings_from
from uotcli.errors import InputError

TABLES = ("transfer", "match", "solve", "track", "distance", "barycenter")
LISTS = {"columns": (str, int), "shares": (int, float)}  # flags with commas, and what their TOML arrays may hold
# A flag also overrules the keys that would otherwise undo it.
OVERRULES = {
    "rho": ("rho_source", "rho_target", "mass"),
    "mass": ("rho", "rho_source", "rho_target", "source_penalty", "target_penalty"),
    "raw": ("smooth",),
    "run_dir": ("no_run_dir",),
    "no_run_dir": ("run_dir",),
}


def resolve(context: click.Context, kind: type[Settings]) -> Settings:
    values, path = context.params, context.params["config"]
    stored = read_config(path, context)[str(context.command.name)] if path else {}
    given = {name for name in values if context.get_parameter_source(name) != ParameterSource.DEFAULT}
    given.update(key for name in list(given) for key in OVERRULES.get(name, ()))
    stored = {key: value for key, value in stored.items() if key not in given}
    try:
        return settings_from({**values, **stored, "command": context.command.name}, kind)
    except InputError as error:
        if str(error).split()[0] in stored:
            raise InputError(f"{path}: [{context.command.name}] {error}") from error
        raise


def read_config(path: Path, context: click.Context) -> dict[str, dict[str, Any]]:
    """All tables, checked whichever command runs, so that a slip shows at once."""
    import tomli

    from uotcli.files.text import read_text

    try:
        document = tomli.loads(read_text(path))
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from error
    for name, table in document.items():
        if name not in TABLES or not isinstance(table, dict):
            raise InputError(f"{path}: unknown key or table {name!r}: options go under [{'], ['.join(TABLES)}]")
    group = context.find_root().command
    assert isinstance(group, click.Group)
    return {name: _checked(document.get(name, {}), group.commands[name], f"{path}: [{name}]") for name in TABLES}


def _checked(table: dict[str, Any], command: click.Command, where: str) -> dict[str, Any]:
    options = {
        str(p.name): p for p in command.params if isinstance(p, click.Option) and p.expose_value and p.name != "config"
    }
    checked = {}
    for key, value in table.items():
        if key not in options:
            from difflib import get_close_matches

            close = get_close_matches(key, options, 1)
            raise InputError(f"{where} unknown key {key!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
        if key in LISTS and isinstance(value, list) and all(type(item) in LISTS[key] for item in value):
            value = ",".join(map(str, value))
        option = options[key]
        several = value if isinstance(value, list) else [value]
        if option.multiple and all(type(item) in ((str, int, float) if key == "at" else (str,)) for item in several):
            checked[key] = tuple(map(str, several))
            continue
        types, words = _accepted(option)
        if (type(value) not in types and (float in types, value) != (True, "inf")) or "\0" in str(value):
            raise InputError(f"{where} {key} must be {words}, not {value!r}")
        try:
            checked[key] = option.type.convert(value, None, None)
        except (click.BadParameter, OverflowError) as error:
            raise InputError(f"{where} {key}: {error}") from error
    return checked


def _accepted(option: click.Option) -> tuple[tuple[type, ...], str]:
    if option.is_flag:
        return (bool,), "true or false"
    if isinstance(option.type, click.types.FloatParamType):
        return (float, int), "a number"
    if isinstance(option.type, click.types.IntParamType):
        return (int,), "a whole number"
    if option.name == "threads":
        return (int, str), 'a whole number or "auto"'
    return (str,), "a string"
