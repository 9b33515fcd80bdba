"""Point clouds in .npy and .npz files."""

import lzma
import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.sheet import Sheet, Wanted, column_sheet, listing
from uotcli.files.npy import check_size, read_array, read_header
from uotcli.files.text import quote

_REAL = "biuf"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError)


def read_npz(path: Path, wanted: Wanted) -> Sheet:
    """One of the archive's arrays, or its 1-D arrays as columns to choose from."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}

            def load(name: str) -> np.ndarray:
                with archive.open(members[name]) as file:
                    return read_array(path, file, members[name].file_size)

            shapes = set()
            if wanted.key is None and wanted.preferred == "points" and "points" not in members and len(members) > 1:
                for info in members.values():
                    with archive.open(info) as file:
                        shapes.add(read_header(path, file, info.file_size)[0])
            if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
                return array_sheet(path, load(wanted.choose(path, members)))
            check_size(path, shape[0] * len(members))
            sheet = _named_sheet(path, {name: load(name) for name in members})
            held = listing(map(quote, members))
            sheet.doubt = f"holds several arrays ({held}); choose one with --key, or coordinates with --columns"
            return sheet
    except _ZIP_ERRORS as error:
        raise InputError(f"{path}: is truncated or damaged: the archive cannot be read") from error


def array_sheet(path: Path, array: np.ndarray) -> Sheet:
    """Rows of numbers, numbers on a line, or records with named fields."""
    names = array.dtype.names
    if array.ndim not in ((1,) if names else (1, 2)):
        raise InputError(f"{path}: holds an array of shape {array.shape}; reshape it to one row for each point")
    if not names:
        if array.dtype.kind not in _REAL:
            raise InputError(f"{path}: holds {array.dtype.name} values, not real numbers")
        return Sheet(path, array if array.ndim == 2 else array[:, None])
    if not isinstance(array, np.memmap):
        return _named_sheet(path, {name: array[name] for name in names})
    kind = array.dtype[0]
    if kind.kind not in _REAL or array.dtype != np.dtype([(name, kind) for name in names]):
        raise InputError(f"{path}: records of mixed types cannot be memory-mapped as points; save a plain 2-D array")
    return Sheet(path, array.view(kind).reshape(len(array), len(names)), names)


def _named_sheet(path: Path, fields: dict[str, np.ndarray]) -> Sheet:
    columns = {}
    for name, values in fields.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            parts = values.reshape(len(values), math.prod(values.shape[1:])).T
            columns.update({f"{name}{number}": part for number, part in enumerate(parts, 1)})
    texts = [column for column, part in enumerate(columns.values()) if part.dtype.kind not in _REAL]
    return column_sheet(path, len(values), [(name, part.view) for name, part in columns.items()], texts)


def vertex_sheet(path: Path, vertices: np.ndarray) -> Sheet:
    """Records of which x, y and z are the coordinates."""
    sheet = array_sheet(path, vertices)
    names = [name.lower() for name in sheet.names or ()]
    if "x" not in names or "y" not in names:
        sheet.doubt = "its vertices have no x and y; choose the coordinates with --columns"
    sheet.coordinates = [names.index(axis) for axis in "xyz" if axis in names]
    return sheet
