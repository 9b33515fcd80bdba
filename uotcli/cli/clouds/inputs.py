"""Reads what `uot solve` was pointed to."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds import Cloud, Reading, Side, read_clouds, read_costs
from uotcli.files.npy import load_npy
from uotcli.files.runs import read_run
from uotcli.options import CloudOptions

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


def reading_of(flags: SimpleNamespace) -> Reading:
    """What the flags of any command on clouds say about its files."""
    given = {field.name: getattr(flags, field.name) for field in fields(Reading) if hasattr(flags, field.name)}
    given["columns"] = None if flags.columns is None else [name.strip() for name in flags.columns.split(",")]
    return Reading(**given)


def read_inputs(flags: SimpleNamespace, options: CloudOptions, *, shared: bool) -> CloudInputs:
    reading = reading_of(flags)
    if flags.cost_matrix:
        costs, (source, target) = read_costs(flags.cost_matrix, (flags.source_weights, flags.target_weights), reading)
        return CloudInputs(source, target, costs, _read_init(flags, target), False)
    size = 0 if flags.source_where or flags.labels or reading.changes_points else _mappable_size(flags.source)
    streamed = not (flags.map or flags.plan or flags.source_weights) and options.streams(size)
    sides = (
        Side(flags.source, flags.source_where, flags.source_weights),
        Side(flags.target, flags.target_where, flags.target_weights),
    )
    source, target = read_clouds(sides, reading, map_first=streamed or (shared and size > 0 and not reading.columns))
    for path, cloud in ((flags.source, source), (flags.target, target)):
        if cloud.labels is not None and (count := len(np.unique(cloud.labels[cloud.weighted]))) > MOST_LABELS:
            raise InputError(
                f"{path}: column {flags.labels!r} has {count:,} different labels, and the limit is {MOST_LABELS:,}"
            )
    return CloudInputs(source, target, None, _read_init(flags, target), streamed)


def _read_init(flags: SimpleNamespace, target: Cloud) -> np.ndarray | None:
    init = None if flags.init is None else read_run(flags.init).array("g")
    if init is not None and init.shape != (len(target.points),):
        raise InputError(
            f"{flags.init}: was solved for {len(init):,} target points, "
            f"but {flags.cost_matrix or flags.target} has {len(target.points):,}"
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
