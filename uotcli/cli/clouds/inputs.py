"""Reads what `uot solve` was pointed to."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uotcli.cli.clouds.settings import SolveSettings
from uotcli.errors import InputError
from uotcli.files.clouds import Cloud, Reading, Side, read_clouds, read_costs
from uotcli.files.npy import load_npy
from uotcli.files.runs import read_run

MOST_LABELS = 1000


@dataclass(frozen=True)
class CloudInputs:
    source: Cloud
    target: Cloud
    costs: np.ndarray | None  # with these, the clouds' points have no coordinates
    init: np.ndarray | None
    streamed: bool  # the source is a mapped file, to be drawn from in place

    @property
    def sides(self) -> dict[str, Cloud]:
        return {"source": self.source, "target": self.target}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.source.notes + self.target.notes))


def read_inputs(settings: SolveSettings, *, shared: bool) -> CloudInputs:
    reading, files, weights = settings.reading, settings.files, (settings.source_weights, settings.target_weights)
    if settings.cost_matrix:
        costs, (source, target) = read_costs(settings.cost_matrix, weights, reading)
        return CloudInputs(source, target, costs, _read_init(settings, target), False)
    size = 0 if settings.source_where or reading.labels or reading.changes_points else _mappable_size(files[0])
    streamed = not (settings.map or settings.plan or settings.source_weights) and settings.options.streams(size)
    sides = list(map(Side, files, (settings.source_where, settings.target_where), weights))
    source, target = read_clouds(sides, reading, map_first=streamed or (shared and size > 0 and not reading.columns))
    for path, cloud in zip(files, (source, target), strict=True):
        check_label_count(path, cloud, reading)
    return CloudInputs(source, target, None, _read_init(settings, target), streamed)


def check_label_count(path: Path, cloud: Cloud, reading: Reading) -> None:
    if cloud.labels is not None and (count := len(np.unique(cloud.labels[cloud.weighted]))) > MOST_LABELS:
        raise InputError(
            f"{path}: column {reading.labels!r} has {count:,} different labels, and the limit is {MOST_LABELS:,}"
        )


def _read_init(settings: SolveSettings, target: Cloud) -> np.ndarray | None:
    init = None if settings.resume.init is None else read_run(settings.resume.init).array("g")
    if init is not None and init.shape != (len(target.points),):
        raise InputError(
            f"{settings.resume.init}: was solved for {len(init):,} target points, "
            f"but {settings.files[-1]} has {len(target.points):,}"
        )
    return init


def _mappable_size(path: Path) -> int:
    """How many numbers a plain .npy holds; 0 for any other file, which the reader then loads or explains."""
    if path.suffix.lower() != ".npy" or not os.path.isfile(path):
        return 0
    try:
        array = load_npy(path, mapped=True)
    except InputError:
        return 0
    return 0 if array.dtype.names else array.size
