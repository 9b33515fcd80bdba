from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import get_args, get_origin

import click
import pytest

from uotcli.cli.clouds.settings import BarycenterSettings, DistanceSettings, SolveSettings, TrackSettings
from uotcli.cli.main import uot as group
from uotcli.cli.pictures.settings import ApplySettings, GradeSettings, TransferSettings

SETTINGS = {
    "transfer": TransferSettings,
    "match": GradeSettings,
    "apply": ApplySettings,
    "distance": DistanceSettings,
    "barycenter": BarycenterSettings,
    "solve": SolveSettings,
    "track": TrackSettings,
}
TAKE_TYPED_PARAMETERS = {"plot", "info"}


def leaves(kind):
    for field in fields(kind):
        yield from leaves(field.type) if is_dataclass(field.type) else [field]


def allows(kind, value):
    if isinstance(kind, UnionType):
        return any(allows(one, value) for one in get_args(kind))
    if container := get_origin(kind):
        return isinstance(value, container) and all(allows(get_args(kind)[0], item) for item in value)
    return isinstance(value, kind) if kind in (Path, NoneType) else type(value) is kind


def parsed(command, *, with_options):
    """The values when nothing that can be left out is given, or when everything is."""
    line = []
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            line += ["a"] * (parameter.required or with_options)
        elif with_options and parameter.expose_value:
            line += [parameter.opts[0]] + [getattr(parameter.type, "choices", "2")[0]] * (not parameter.is_flag)
    return command.make_context(command.name, line).params | {"command": command.name}


@pytest.mark.parametrize("name", sorted(group.commands.keys() - TAKE_TYPED_PARAMETERS))
@pytest.mark.parametrize("with_options", [False, True])
def test_a_commands_flags_and_its_settings_agree(name, with_options):
    values, known = parsed(group.commands[name], with_options=with_options), list(leaves(SETTINGS[name]))
    assert not values.keys() - {field.name for field in known} - {"command"}, "flags that nothing reads"
    assert not {field.name for field in known if field.default is MISSING} - values.keys(), "settings without a flag"
    assert not [field.name for field in known if field.name in values and not allows(field.type, values[field.name])]
