"""AnnData's .h5ad files, read through h5py one element at a time, so that the rest of a large file is never touched."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.libraries import library, parsing
from uotcli.files.clouds.sheet import Sheet, Unread, chosen_key, column_sheet, listing
from uotcli.files.npy import check_size
from uotcli.files.text import quote

VALUES_AT_ONCE = 1 << 22


def read_h5ad(path: Path, key: str | None) -> Sheet:
    """`key` is X, a key of obsm, or a layer; the last two also as obsm/NAME and layers/NAME."""
    h5py = library(path, "h5py", ".h5ad")

    def guarded(read: Callable[..., np.ndarray], *first: Any) -> Callable[..., np.ndarray]:
        return parsing(path, "an .h5ad file")(partial(read, *first))

    with parsing(path, "an .h5ad file"):
        file = h5py.File(path, "r")  # it closes with the last of the sheet's readers
        if not isinstance(file.get("obs"), h5py.Group):
            raise InputError(
                f"{path}: is HDF5 but no AnnData file of version 0.7 or later; save it with anndata, or as .npy"
            )
        places = {name: f"{group}/{name}" for group in ("layers", "obsm") for name in file.get(group, ())}
        places |= {"X": "X"} if "X" in file and getattr(file["X"], "shape", True) else {}
        place = key if key and key in places.values() else places[chosen_key(path, sorted(places), key, "X")]
        matrix, obs = file[place], file["obs"]
        if matrix.attrs.get("encoding-type") == "dataframe":
            columns = [(name, guarded(_column, matrix, name)) for name in matrix.attrs["column-order"]]
            texts = [number for number, (_, read) in enumerate(columns) if read().dtype.kind not in "biuf"]
            sheet = column_sheet(path, len(columns[0][1]()), columns, texts)
        else:
            is_dense = isinstance(matrix, h5py.Dataset)
            n, *rest = map(int, matrix.shape if is_dense else matrix.attrs["shape"])
            if len(rest) > 1 or (matrix if is_dense else matrix["data"]).dtype.kind not in "biuf":
                raise InputError(f"{path}: {place} is not a matrix of real numbers")
            check_size(path, max(n, *rest, 0 if is_dense else len(matrix["data"]) // 8))
            sheet = Sheet(path, Unread((n, rest[0] if rest else 1), guarded(_dense if is_dense else _sparse, matrix)))
            if not place.startswith("obsm/"):
                sheet.names = tuple(_column(file["var"], file["var"].attrs["_index"]).astype(str).tolist())
        sheet.annotations = {name: guarded(_column, obs, name) for name in obs.attrs["column-order"]}
        sheet.row_names = guarded(_column, obs, obs.attrs["_index"])
        if key is None and place == "X" and (others := listing(map(quote, file.get("obsm", ())))):
            sheet.notes.append(f"used X, with {sheet.values.shape[1]:,} columns; --key takes {others} instead")
        return sheet


def _column(frame: Any, name: str) -> np.ndarray:
    """A missing number is NaN, and a missing text empty."""
    element = frame[name]
    if hasattr(element, "dtype"):
        if "categories" not in element.attrs:
            return _values(element)
        categories, codes = _values(frame.file[element.attrs["categories"]]), element[()]  # as version 0.7 wrote them
    elif "codes" in element:
        categories, codes = _column(element, "categories"), _values(element["codes"])
    else:
        categories = _values(element["values"])
        codes = np.where(_values(element["mask"]), -1, np.arange(len(categories)))
    if (codes >= 0).all():
        return categories[codes]
    return np.append(*((categories, np.nan) if categories.dtype.kind in "iuf" else (categories.astype(str), "")))[codes]


def _values(dataset: Any) -> np.ndarray:
    check_size(Path(dataset.file.filename), dataset.size)
    return dataset.asstr(errors="replace")[()].astype(str) if dataset.dtype.kind in "OS" else dataset[()]


def _dense(dataset: Any, rows: np.ndarray | None, columns: Sequence[int]) -> np.ndarray:
    rows = np.arange(len(dataset)) if rows is None else rows
    values = np.empty((len(rows), len(columns)))
    for places, first, end in _runs(rows, VALUES_AT_ONCE * len(dataset) // dataset.size):
        values[places] = dataset[first:end].reshape(end - first, -1)[np.ix_(rows[places] - first, np.asarray(columns))]
    return values


def _sparse(group: Any, rows: np.ndarray | None, columns: Sequence[int]) -> np.ndarray:
    shape, by_rows = group.attrs["shape"], group.attrs["encoding-type"] == "csr_matrix"
    wanted = [np.arange(shape[0]) if rows is None else rows, np.asarray(columns)]
    values, starts = np.zeros([len(side) for side in wanted]), _values(group["indptr"]).astype(np.int64)
    lines, across, written = (*wanted, values) if by_rows else (*wanted[::-1], values.T)
    line_places, cross_places = np.full(len(starts) - 1, -1), np.full(shape[int(by_rows)], -1)
    line_places[lines], cross_places[across] = np.arange(len(lines)), np.arange(len(across))
    for _, first, end in _runs(np.sort(lines), VALUES_AT_ONCE * len(line_places) // max(starts[-1], 1)):
        entries = slice(starts[first], starts[end])
        down, right = (
            line_places[first:end].repeat(np.diff(starts[first : end + 1])),
            cross_places[group["indices"][entries]],
        )
        kept = (down >= 0) & (right >= 0)
        np.add.at(written, (down[kept], right[kept]), group["data"][entries][kept].astype(np.float64))
    return values


def _runs(lines: np.ndarray, length: int) -> list[tuple[slice, int, int]]:
    """Rising line numbers in groups that span at most `length`: their places, and the span."""
    edges = [0, *(np.flatnonzero(np.diff(lines // max(length, 1))) + 1), len(lines)]
    return [
        (slice(start, stop), int(lines[start]), int(lines[stop - 1]) + 1) for start, stop in itertools.pairwise(edges)
    ]
