"""Arrays as other numerical programs save them: MATLAB, Matrix Market and torch."""

import io
import math
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.arrays import array_sheet
from uotcli.files.clouds.libraries import check_unpacked_size, library, parsing
from uotcli.files.clouds.sheet import Sheet, chosen_key, notes_on_others
from uotcli.files.npy import MAX_VALUES, check_size

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
_UNSTORED = "is sparse, so it cannot tell a cost of zero from a forbidden pair; save it dense, with inf for those"


def read_mat(path: Path, head: bytes, key: str | None, preferred: str, *, is_matrix: bool) -> Sheet:
    with parsing(path, "a MATLAB file"):
        if head.startswith(b"MATLAB 7.3"):
            with library(path, "h5py", ".mat").File(path, "r") as file:
                kinds = {
                    name: item.attrs.get("MATLAB_class", b"double")
                    for name, item in file.items()
                    if hasattr(item, "shape")
                }
                names = [
                    name
                    for name, kind in kinds.items()
                    if np.array(kind).astype(str).item().startswith(_MATLAB_NUMBERS)
                ]
                check_size(path, file[name := chosen_key(path, names, key, preferred)].size)
                array = file[name][()].T  # MATLAB stores by columns
        else:
            scipy_io = library(path, "scipy.io", ".mat")
            shapes = {
                name: shape
                for name, shape, kind in scipy_io.whosmat(path, appendmat=False)
                if kind.startswith(_MATLAB_NUMBERS)
            }
            names = list(shapes)
            check_size(path, math.prod(map(int, shapes[name := chosen_key(path, names, key, preferred)])))
            array = _dense(path, scipy_io.loadmat(path, appendmat=False, variable_names=[name])[name], is_matrix)
    # MATLAB has no 1-D arrays, and saves a list of numbers as a row.
    is_list = len(array) == 1 and array.size > 3 and not is_matrix
    sheet = array_sheet(path, array.T if is_list else array)
    sheet.notes += notes_on_others(names, name, key) + ["took its one row for points on a line"] * is_list
    return sheet


def read_matrix_market(path: Path, text: str, *, is_matrix: bool) -> Sheet:
    scipy_io = library(path, "scipy.io", "Matrix Market")
    with parsing(path, "a Matrix Market file"):
        rows, columns, entries, *_ = scipy_io.mminfo(io.StringIO(text))
        check_size(path, max(rows * columns, entries))
        sheet = array_sheet(path, _dense(path, scipy_io.mmread(io.StringIO(text)), is_matrix))
    sheet.notes += [f"took its {rows:,} rows for the points; for 10x Genomics' cells, keep the barcodes beside it"] * (
        not is_matrix
    )
    return sheet


def read_torch(path: Path, key: str | None, preferred: str, *, is_matrix: bool) -> Sheet:
    """A tensor, or a dictionary of them. torch's restricted loader runs none of a file's code."""
    import torch

    with parsing(path, "a torch file"):
        check_unpacked_size(path, 8 * MAX_VALUES)
        try:
            held = torch.load(path, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            raise InputError(
                f"{path}: holds Python objects other than tensors, which uot never loads; save only tensors"
            ) from error
        named = (
            held
            if isinstance(held, dict)
            else dict(enumerate(held))
            if isinstance(held, list | tuple)
            else {key or preferred: held}
        )
        tensors = {str(name): value for name, value in named.items() if isinstance(value, torch.Tensor)}
        tensor = tensors[name := chosen_key(path, list(tensors), key, preferred)].detach()
        check_size(path, tensor.numel())
        if is_matrix and tensor.layout != torch.strided:
            raise InputError(f"{path}: {_UNSTORED}")
        is_narrow = tensor.is_floating_point() and tensor.element_size() < 4
        sheet = array_sheet(path, (tensor.float() if is_narrow else tensor).to_dense().numpy())
    sheet.notes += notes_on_others(list(tensors), name, key)
    return sheet


def _dense(path: Path, array: Any, is_matrix: bool) -> np.ndarray:
    if is_matrix and hasattr(array, "toarray"):
        raise InputError(f"{path}: {_UNSTORED}")
    return array.toarray() if hasattr(array, "toarray") else array
