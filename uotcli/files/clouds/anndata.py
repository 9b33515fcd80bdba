"""AnnData's .h5ad files, read through h5py one element at a time, so that the rest of a large file is never touched.

Before version 0.7, tables and obsm were arrays of records, and the names of categories were kept in uns.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.annotations import as_texts
from uotcli.files.clouds.arrays import array_sheet
from uotcli.files.clouds.libraries import parsing
from uotcli.files.clouds.sheet import Annotation, Sheet, Unread, Wanted, column_sheet, listing
from uotcli.files.clouds.stored import dense_part, sparse_part, whole
from uotcli.files.npy import check_size
from uotcli.files.text import quote

FORMAT = "an .h5ad file"


def read_h5ad(path: Path, file: Any, wanted: Wanted) -> Sheet:
    """The key is X, raw, a key of obsm, or a layer; the last three also as raw/X, obsm/NAME and layers/NAME."""
    key, raw = wanted.key, next((place for place in ("raw/X", "raw.X") if place in file), None)
    places = {"raw": "raw/X"} if raw else {}
    places |= {name: f"{group}/{name}" for group in ("layers", "obsm") for name in _members(file.get(group, ()))}
    places |= {"X": "X"} if "X" in file and getattr(file["X"], "shape", True) else {}
    place = "X" if key is None else key
    if place not in places.values():
        place = place if raw and key == "raw/X" else places[wanted.choose(path, sorted(places), "X")]
    is_embedding = place.startswith("obsm/")
    if is_embedding and hasattr(file["obsm"], "dtype"):
        sheet = array_sheet(path, _field(file["obsm"], place.removeprefix("obsm/")))
    else:
        sheet = _matrix_sheet(path, file[raw if place == "raw/X" else place], place)
    if not is_embedding:
        genes = file[raw[:-1] + "var" if raw and place == "raw/X" else "var"]
        sheet.names = tuple(as_texts(_table(path, genes)[0]()).tolist())
    sheet.is_embedding = is_embedding
    sheet.row_names, sheet.annotations = _table(path, file["obs"])
    if key is None and place == "X" and (others := listing(quote(name) for name in places if name != "X")):
        sheet.notes.add(f"used X, with {sheet.values.shape[1]:,} columns; --key takes {others} instead")
    if key == "raw" and raw and place != "raw/X":
        sheet.notes.add(f"used {place}; --key raw/X takes the raw matrix instead")
    return sheet


def _matrix_sheet(path: Path, matrix: Any, place: str) -> Sheet:
    attributes = matrix.attrs
    if attributes.get("encoding-type") == "dataframe":
        index, columns = _table(path, matrix)
        texts = [number for number, read in enumerate(columns.values()) if read().dtype.kind not in "biuf"]
        return column_sheet(path, len(index()), list(columns.items()), texts)
    is_dense = hasattr(matrix, "dtype")
    n, *rest = map(int, matrix.shape if is_dense else attributes.get("shape", attributes.get("h5sparse_shape")))
    if len(rest) > 1 or (matrix if is_dense else matrix["data"]).dtype.kind not in "biuf":
        raise InputError(f"{path}: {place} is not a matrix of real numbers")
    check_size(path, max(n, *rest, 0 if is_dense else len(matrix["data"]) // 8))
    shape = (n, rest[0] if rest else 1)
    if is_dense:
        return Sheet(path, Unread(shape, _guarded(path, dense_part, matrix)))
    layout = as_texts(np.array([attributes.get("encoding-type", attributes.get("h5sparse_format"))])).item()
    return Sheet(path, Unread(shape, _guarded(path, sparse_part, matrix, shape, layout.startswith("csr"))))


def _guarded(path: Path, read: Callable[..., np.ndarray], *first: Any) -> Callable[..., np.ndarray]:
    return parsing(path, FORMAT)(partial(read, *first))


def _members(element: Any) -> list[str]:
    return list(element.dtype.names if hasattr(element, "dtype") else element)


def _table(path: Path, frame: Any) -> tuple[Annotation, dict[str, Annotation]]:
    """Readers of its index, and of its columns by name."""
    is_old = hasattr(frame, "dtype")
    index, *names = _members(frame) if is_old else [frame.attrs["_index"], *frame.attrs["column-order"]]
    read = _old_column if is_old else _column
    return _guarded(path, read, frame, index), {name: _guarded(path, read, frame, name) for name in names}


def _column(frame: Any, name: str) -> np.ndarray:
    element = frame[name]
    if hasattr(element, "dtype"):
        if "categories" not in element.attrs:
            return whole(element)
        return _decoded(whole(frame.file[element.attrs["categories"]]), element[()])  # as version 0.7 wrote them
    if "codes" in element:
        return _decoded(_column(element, "categories"), whole(element["codes"]))
    values = whole(element["values"])
    return _decoded(values, np.where(whole(element["mask"]), -1, np.arange(len(values))))


def _old_column(records: Any, name: str) -> np.ndarray:
    values, categories = _field(records, name), records.file.get(f"uns/{name}_categories")
    if categories is not None and values.dtype.kind in "iu":
        return _decoded(np.atleast_1d(whole(categories)), values)
    return as_texts(values.astype(bytes)) if values.dtype.kind in "OS" else values


def _field(records: Any, name: str) -> np.ndarray:
    check_size(Path(records.file.filename), records.size * max(1, records.dtype[name].itemsize // 8))
    return records[name]


def _decoded(categories: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """A missing number is NaN, and a missing text empty."""
    if (codes >= 0).all():
        return categories[codes]
    return np.append(*((categories, np.nan) if categories.dtype.kind in "iuf" else (categories.astype(str), "")))[codes]
