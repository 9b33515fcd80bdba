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
from uotcli.files.clouds.sheet import Sheet, Wanted
from uotcli.files.npy import MAX_VALUES, check_size

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
_UNSTORED = "is sparse, so it cannot tell a cost of zero from a forbidden pair; save it dense, with inf for those"


def read_mat(path: Path, head: bytes, wanted: Wanted) -> Sheet:
    with parsing(path, "a MATLAB file"):
        if head.startswith(b"MATLAB 7.3"):
            with library(path, "h5py", ".mat").File(path, "r") as file:
                name = wanted.choose(path, (name for name, item in file.items() if _holds_numbers(item)))
                check_size(path, file[name].size)
                array = file[name][()].T  # MATLAB stores by columns
        else:
            scipy_io = library(path, "scipy.io", ".mat")
            held = scipy_io.whosmat(path, appendmat=False)
            shapes = {name: shape for name, shape, kind in held if kind.startswith(_MATLAB_NUMBERS)}
            name = wanted.choose(path, shapes)
            check_size(path, math.prod(map(int, shapes[name])))
            array = _dense(path, scipy_io.loadmat(path, appendmat=False, variable_names=[name])[name], wanted.is_matrix)
    # MATLAB has no 1-D arrays, and saves a list of numbers as a row.
    if len(array) == 1 and array.size > 3 and not wanted.is_matrix:
        wanted.notes.add("took its one row for points on a line")
        array = array.T
    return array_sheet(path, array)


def _holds_numbers(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class", b"double") if hasattr(item, "shape") else ""
    return np.array(kind).astype(str).item().startswith(_MATLAB_NUMBERS)


def read_matrix_market(path: Path, text: str, wanted: Wanted) -> Sheet:
    scipy_io = library(path, "scipy.io", "Matrix Market")
    with parsing(path, "a Matrix Market file"):
        rows, columns, entries, *_ = scipy_io.mminfo(io.StringIO(text))
        check_size(path, max(rows * columns, entries))
        if not wanted.is_matrix:
            wanted.notes.add(
                f"took its {rows:,} rows for the points; for 10x Genomics' cells, keep the barcodes beside it"
            )
        return array_sheet(path, _dense(path, scipy_io.mmread(io.StringIO(text)), wanted.is_matrix))


def read_torch(path: Path, wanted: Wanted) -> Sheet:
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
        if not isinstance(held, dict):
            held = dict(enumerate(held)) if isinstance(held, list | tuple) else {wanted.key or wanted.preferred: held}
        tensors = {str(name): value for name, value in held.items() if isinstance(value, torch.Tensor)}
        name = wanted.choose(path, tensors)
        tensor = tensors[name].detach()
        check_size(path, tensor.numel())
        if wanted.is_matrix and tensor.layout != torch.strided:
            raise InputError(f"{path}: {_UNSTORED}")
        is_narrow = tensor.is_floating_point() and tensor.element_size() < 4
        return array_sheet(path, (tensor.float() if is_narrow else tensor).to_dense().numpy())


def _dense(path: Path, array: Any, is_matrix: bool) -> np.ndarray:
    if is_matrix and hasattr(array, "toarray"):
        raise InputError(f"{path}: {_UNSTORED}")
    return array.toarray() if hasattr(array, "toarray") else array
