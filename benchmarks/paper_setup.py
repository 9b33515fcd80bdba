"""What the paper's experiments share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

import uotcli

T = TypeVar("T")


@dataclass(frozen=True)
class Setup:
    quick: bool
    repeats: int
    figures: Path
    photos: list[Path]

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    @contextmanager
    def figure(self, name: str, panels: int, xlabel: str) -> Iterator[Any]:
        figure = Figure((max(4.4 * panels, 6), 3.6), dpi=100, layout="constrained")
        row = figure.subplots(1, panels, squeeze=False)[0]
        yield row
        for axes in row:
            axes.set_xlabel(xlabel)
            axes.grid(alpha=0.3)
            axes.legend(fontsize=8)
        figure.savefig(self.figures / f"paper_{name}.png")


def value_at(g: np.ndarray, x: np.ndarray, y: np.ndarray, **problem: Any) -> float:
    """The dual value of a potential: the first iteration of a solve evaluates its start."""
    solver = "anag" if problem.get("target_penalty") == "kl" else "anag-paper"
    return uotcli.solve(x, y, init=g, solver=solver, max_iter=1, dtype="float64", **problem).objective
