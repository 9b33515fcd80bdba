"""What is asked of files of points, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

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


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # n×d; finite, except in rows of zero weight
    names: tuple[str, ...] | None = None  # of the coordinates
    notes: tuple[str, ...] = ()  # what was left out or assumed, each as "<path>: note"
    weights: np.ndarray | None = None
    rows: np.ndarray | None = None  # of the file, from 0; None where all are used
    row_names: np.ndarray | None = None
    labels: np.ndarray | None = None
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)  # those of its `Side`; NaN where one is missing

    @property
    def weighted(self) -> np.ndarray | slice:
        """An index of the rows that have weight."""
        return slice(None) if self.weights is None else self.weights > 0
