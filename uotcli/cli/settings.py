"""The typed form of a command line. A field has its flag's name, or else is a group of such fields."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from uotcli.options import check_positive

Settings = TypeVar("Settings")


@dataclass(frozen=True)
class ReportSettings:
    json: bool
    quiet: bool


@dataclass(frozen=True)
class ResumeSettings:
    init: Path | None = None
    checkpoint_every: float = math.inf

    def __post_init__(self) -> None:
        check_positive("checkpoint_every", self.checkpoint_every, infinite=True)


def settings_from(values: Mapping[str, Any], kind: type[Settings]) -> Settings:
    """A field keeps its default if the command has no such flag."""
    assert is_dataclass(kind)
    given = {field.name: values[field.name] for field in fields(kind) if field.name in values}
    for field in fields(kind):
        if isinstance(field.type, type) and is_dataclass(field.type):
            given[field.name] = settings_from(values, field.type)
    return kind(**given)
