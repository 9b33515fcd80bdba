"""What is asked of files of points. It stands apart from their readers, so that it needs no array library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from uotcli.options import check_positive


@dataclass(frozen=True)
class Side:
    """What to take from one file."""

    path: Path
    where: Sequence[str] = ()  # conditions such as day=2
    weights: Path | None = None  # a file, or else the name of a column
    numbers: Mapping[str, str] = field(default_factory=dict)  # further columns to read, by what they hold, as "time"


@dataclass(frozen=True)
class Reading:
    """How all the files of a job are read. Each field is a flag of the same name."""

    columns: Sequence[str] | None = None  # names, numbers from 1, or ranges
    key: str | None = None
    labels: str | None = None
    compensate: bool = False
    arcsinh: float | None = None  # the cofactor
    standardize: bool = False
    normalize: bool = False

    def __post_init__(self) -> None:
        if self.arcsinh is not None:
            check_positive("arcsinh", self.arcsinh)

    @property
    def changes_points(self) -> bool:
        return self.compensate or self.arcsinh is not None or self.standardize
