"""Reads what `uot solve` was pointed to."""

import os
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds import read_cloud_pair, read_weights
from uotcli.files.npy import load_npy
from uotcli.files.runs import read_run
from uotcli.options import CloudOptions


@dataclass(frozen=True)
class CloudInputs:
    x: np.ndarray
    y: np.ndarray
    a: np.ndarray | None
    b: np.ndarray | None
    init: np.ndarray | None
    streamed: bool  # x is a mapped file, to be drawn from in place
    columns: tuple[str, ...] | None
    notes: tuple[str, ...]


def read_inputs(flags: SimpleNamespace, options: CloudOptions, *, shared: bool) -> CloudInputs:
    columns = None if flags.columns is None else [name.strip() for name in flags.columns.split(",")]
    size = _mappable_size(flags.source)
    streamed = not (flags.map or flags.plan or flags.source_weights) and options.streams(size)
    source, target = read_cloud_pair(
        flags.source, flags.target, columns, map_source=streamed or (shared and size > 0 and not columns)
    )
    a, b = (
        None if path is None else read_weights(path, len(cloud.points))
        for path, cloud in ((flags.source_weights, source), (flags.target_weights, target))
    )
    init = None if flags.init is None else read_run(flags.init).array("g")
    if init is not None and init.shape != (len(target.points),):
        raise InputError(
            f"{flags.init}: was solved for {len(init):,} target points, but {flags.target} has {len(target.points):,}"
        )
    return CloudInputs(source.points, target.points, a, b, init, streamed, source.names, source.notes + target.notes)


def _mappable_size(path: Path) -> int:
    """How many numbers a plain .npy holds; 0 for any other file, which the reader then loads or explains."""
    if path.suffix.lower() != ".npy" or not os.path.isfile(path):
        return 0
    try:
        array = load_npy(path, mapped=True)
    except InputError:
        return 0
    return 0 if array.dtype.names else array.size
