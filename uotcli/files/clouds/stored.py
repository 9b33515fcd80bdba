"""Chosen rows and columns of a matrix that is read piece by piece, dense or sparse, from HDF5 or from memory."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.files.npy import check_size

VALUES_AT_ONCE = 1 << 22  # more take memory, and fewer more reads


def whole(dataset: Any) -> np.ndarray:
    """All of an HDF5 dataset, with its texts decoded."""
    check_size(Path(dataset.file.filename), dataset.size)
    return np.array(dataset.asstr("utf-8", "replace")[()], str) if dataset.dtype.kind in "OS" else dataset[()]


def dense_part(dataset: Any, rows: np.ndarray | None, columns: Sequence[int]) -> np.ndarray:
    rows = np.arange(len(dataset)) if rows is None else rows
    values = np.empty((len(rows), len(columns)))
    for places, first, end in _runs(rows, VALUES_AT_ONCE * len(dataset) // dataset.size):
        values[places] = dataset[first:end].reshape(end - first, -1)[np.ix_(rows[places] - first, np.asarray(columns))]
    return values


def sparse_part(
    group: Any, shape: tuple[int, int], by_rows: bool, rows: np.ndarray | None, columns: Sequence[int]
) -> np.ndarray:
    """`group` has the data, indices and indptr of a matrix that is compressed by rows, or else by columns."""
    if len(group["indptr"]) != shape[not by_rows] + 1:
        raise ValueError("its sparse matrix does not have the shape that it declares")
    wanted = [np.arange(shape[0]) if rows is None else rows, np.asarray(columns)]
    values, starts = np.zeros([len(side) for side in wanted]), group["indptr"][:].astype(np.int64)
    (lines, across), written = (wanted, values) if by_rows else (wanted[::-1], values.T)
    line_places, cross_places = np.full(len(starts) - 1, -1), np.full(shape[int(by_rows)], -1)
    line_places[lines], cross_places[across] = np.arange(len(lines)), np.arange(len(across))
    for _, first, end in _runs(np.sort(lines), VALUES_AT_ONCE * len(line_places) // max(starts[-1], 1)):
        entries = slice(starts[first], starts[end])
        down = line_places[first:end].repeat(np.diff(starts[first : end + 1]))
        right = cross_places[group["indices"][entries]]
        kept = (down >= 0) & (right >= 0)
        np.add.at(written, (down[kept], right[kept]), group["data"][entries][kept].astype(np.float64))
    return values


def _runs(lines: np.ndarray, length: int) -> list[tuple[slice, int, int]]:
    """Rising line numbers in groups that span at most `length`: their places, and the span."""
    edges = [0, *(np.flatnonzero(np.diff(lines // max(length, 1))) + 1), len(lines)]
    return [
        (slice(start, stop), int(lines[start]), int(lines[stop - 1]) + 1) for start, stop in itertools.pairwise(edges)
    ]
