"""What comes back from a file of points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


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
