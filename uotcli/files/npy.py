"""NumPy's array format, with the header checked before anything is allocated."""

import io
import math
import warnings
from pathlib import Path
from typing import IO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.text import reading

MAX_VALUES = 10**9
LONGEST_HEADER = 1 << 20  # bytes; it names every field of a record


def check_size(path: Path, values: int) -> None:
    """Refuse a declared number of values that is beyond the limit."""
    if values > MAX_VALUES:
        raise InputError(f"{path}: declares {values:,} values, more than the limit of {MAX_VALUES:,}")


def load_npy(path: Path, *, mapped: bool = False) -> np.ndarray:
    """The array in a .npy file. If `mapped` it stays on disk, and may be of any size."""
    with reading(path), open(path, "rb") as file:
        size = path.stat().st_size
        if not mapped:
            return read_array(path, file, size)
        shape, fortran, dtype = read_header(path, file, size)
        return np.memmap(file, dtype, "r", file.tell(), shape, "F" if fortran else "C")


def read_array(path: Path, file: IO[bytes], size: int) -> np.ndarray:
    """The array in an open .npy stream of `size` bytes."""
    shape, _, dtype = read_header(path, file, size)
    check_size(path, math.prod(shape) * max(len(dtype.names or ()), dtype.itemsize // 8, 1))
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            return np.lib.format.read_array(file, allow_pickle=False, max_header_size=LONGEST_HEADER)
    except ValueError as error:
        raise InputError(f"{path}: is truncated or damaged: its array cannot be read") from error


def read_header(path: Path, file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, Fortran order and dtype, leaving `file` at the first value."""
    head = io.BytesIO(file.read(LONGEST_HEADER))  # the header's own length is not to be trusted either
    try:
        with warnings.catch_warnings(action="ignore"):
            first = np.lib.format.read_magic(head) == (1, 0)
            parse = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            shape, fortran, dtype = parse(head, max_header_size=LONGEST_HEADER)
            np.broadcast_to(0, shape)  # refuses negative and absurd shapes
    except Exception as error:  # NumPy lets the errors of Python's tokenizer and parser through
        raise InputError(f"{path}: is truncated or damaged: its .npy header cannot be read") from error
    if dtype.hasobject:
        raise InputError(f"{path}: holds pickled Python objects, which uot never loads; save an array of numbers")
    declared, held = math.prod(shape) * dtype.itemsize, size - head.tell()
    if declared > held:
        raise InputError(
            f"{path}: is truncated: its header declares {declared:,} bytes of values and it holds {held:,}"
        )
    if declared < held:
        raise InputError(f"{path}: holds more than its header declares; were several arrays saved into one file?")
    file.seek(head.tell())
    return shape, fortran, dtype
