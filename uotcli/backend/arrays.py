"""The array library of an array, and the few operations that the array API standard lacks.

Everything above this layer is written once against the standard, and runs on NumPy or torch as its arrays dictate.
"""

import math
import sys
from functools import cache
from typing import Any

import numpy as np

from uotcli.backend import numpy_namespace
from uotcli.native import simd
from uotcli.threads import chunks, in_parallel, thread_count

Array = Any  # of NumPy or of torch
Namespace = Any

MPS_DIFFERENCES = 1 << 25  # at once: its cdist holds all n×m×d of them
THREADED_PRODUCT = 40_000_000  # multiply-adds: a millisecond or two


def is_tensor(value: object) -> bool:
    """It needs no import: nobody holds a tensor before torch is loaded."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def namespace(array: Array) -> Namespace:
    if isinstance(array, np.ndarray | np.generic):
        return numpy_namespace
    import array_api_compat.torch

    return array_api_compat.torch


def dtype_name(array: Array) -> str:
    return _name_of(array.dtype)


@cache
def _name_of(dtype: Any) -> str:
    return str(dtype).removeprefix("torch.")  # slow in NumPy, and asked several times an iteration


def roundoff(dtype: str) -> float:
    return float(np.finfo(dtype).eps)


def cast(array: Array, dtype: str) -> Array:
    xp = namespace(array)
    return xp.astype(array, getattr(xp, dtype), copy=False)


def copied(array: Array) -> Array:
    return array.clone() if is_tensor(array) else array.copy()


def to_numpy(array: Array) -> np.ndarray:
    """A view where the array is on the CPU."""
    return array.numpy(force=True) if is_tensor(array) else array


def contiguous(array: Array) -> np.ndarray:
    """As the C code takes it."""
    return np.ascontiguousarray(to_numpy(array))


def like(array: Array, model: Array) -> Array:
    """In the library and on the device of `model`, and if it holds floats in its precision. Copied only if need be."""
    if not is_tensor(model):
        array = to_numpy(array)
        return array.astype(model.dtype, copy=False) if array.dtype.kind == "f" else array
    tensor = as_tensor(array)
    # MPS takes no float64, so a tensor is narrowed before it goes there and widened after it has left.
    if tensor.is_floating_point() and model.device.type == "mps":
        tensor = tensor.to(model.dtype)
    tensor = tensor.to(model.device)
    return tensor.to(model.dtype) if tensor.is_floating_point() else tensor


def as_tensor(array: Array) -> Array:
    import torch

    return array if is_tensor(array) else torch.from_numpy(np.require(array, requirements=["C", "W"]))


def full(model: Array, shape: int | tuple[int, ...], value: float) -> Array:
    return namespace(model).full(shape, value, dtype=model.dtype, device=model.device)


def zeros(model: Array, *shape: int) -> Array:
    return namespace(model).zeros(shape, dtype=model.dtype, device=model.device)


def empty(model: Array, *shape: int) -> Array:
    return namespace(model).empty(shape, dtype=model.dtype, device=model.device)


def arange(model: Array, count: int) -> Array:
    return namespace(model).arange(count, dtype=model.dtype, device=model.device)


def finite_or_zero(values: Array) -> Array:
    xp = namespace(values)
    return xp.where(xp.isfinite(values), values, 0.0)


def scalars(*values: Array) -> list[float]:
    """Several numbers in one transfer to the host."""
    if is_tensor(values[0]):
        return namespace(values[0]).stack(values).tolist()
    return [float(value) for value in values]


def squared_norms(rows: Array) -> Array:
    return row_dots(rows, rows)


def row_dots(first: Array, second: Array) -> Array:
    return (first * second).sum(1) if is_tensor(first) else np.einsum("ij,ij->i", first, second)


def scatter_add(places: Array, values: Array, count: int) -> Array:
    """The total of the values at each of `count` places, the same from run to run."""
    if not is_tensor(values):
        return np.bincount(places, values, count)
    if values.is_cuda:  # index_add_ would sum in a different order each time
        return zeros(values, count).index_put_((places,), values, accumulate=True)
    return zeros(values, count).index_add_(0, places, values)


def column_range(rows: Array) -> tuple[Array, Array]:
    """The least and the largest of each column."""
    if is_tensor(rows):
        return rows.aminmax(dim=0)
    # NumPy reduces a tall, narrow table far faster column by column.
    if rows.shape[1] > 8:
        return rows.min(0), rows.max(0)
    return np.array([column.min() for column in rows.T]), np.array([column.max() for column in rows.T])


def largest_in_rows(matrix: Array, count: int) -> tuple[Array, Array]:
    """The places, in rising order, and the values of each row's `count` largest."""
    if is_tensor(matrix):
        places = matrix.topk(count, sorted=False).indices.sort().values
        return places, matrix.gather(1, places)
    places = np.sort(matrix.argpartition(-count, axis=1)[:, -count:], axis=1)
    return places, np.take_along_axis(matrix, places, 1)


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    begins = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=begins[1:])
    return np.flatnonzero(begins)


def logsumexp(values: Array) -> Array:
    """Over the first axis."""
    if is_tensor(values):
        return values.logsumexp(0)
    top = np.maximum(values.max(0), -np.finfo(values.dtype).max)  # −∞ less itself would be NaN
    return np.log(numpy_namespace.exp(values - top).sum(0)) + top


def exp_above(exponents: Array, lowest: float) -> Array:
    """exp(max(exponents, lowest)), in place. The floor keeps clear of denormals, which are slow."""
    xp = namespace(exponents)
    return xp.exp(xp.clip(exponents, lowest, None, out=exponents), out=exponents)


def flushed_exp(exponents: Array, shift: float | Array, lowest: float) -> Array:
    """exp(exponents + shift), or zero where that sum is at most `lowest`."""
    if simd.takes("flushed exp", exponents):
        return simd.elementwise("flushed exp", (1.0, exponents), constant=float(shift), parameter=lowest)
    exponents = exponents + shift
    kept = exponents > lowest
    return exp_above(exponents, lowest) * kept


def combination(*terms: tuple[float, Array], constant: float = 0.0, cap: float = math.inf) -> Array:
    """min(constant + Σ factor·array, cap) for up to three terms, in few trips through memory."""
    (factor, array), *rest = terms
    if simd.takes("capped", *(array for _, array in terms)):
        return simd.elementwise("capped", *terms, constant=constant, parameter=cap)
    total = array * factor
    for factor, array in rest:
        if is_tensor(total):
            total.add_(array, alpha=factor)
        else:
            total += array if factor == 1 else factor * array
    if constant:
        total += constant
    return total if cap == math.inf else namespace(total).clip(total, None, cap)


def multiply_into(out: Array, left: Array, right: Array) -> Array:
    """left @ right. BLAS is kept to one thread, so the rows of a large product are split over ours."""
    if is_tensor(out) or out.size * len(right) < THREADED_PRODUCT:
        return namespace(out).matmul(left, right, out=out)
    parts = chunks(len(out), -(-len(out) // thread_count()))
    list(in_parallel(lambda rows: np.matmul(left[rows], right, out=out[rows]), parts))
    return out


def solve_linear(matrix: Array, right: Array) -> Array:
    """A singular matrix gives values that are not finite, and neither an error nor a wait for the device."""
    if is_tensor(matrix):
        return sys.modules["torch"].linalg.solve_ex(matrix, right).result
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)


def distances(x: Array, y: Array) -> Array:
    """Euclidean distances by differences: the matrix-product form loses half the digits of a short one."""
    if is_tensor(x):
        torch, height = sys.modules["torch"], max(1, MPS_DIFFERENCES // y.numel() if x.is_mps else len(x))
        parts = [torch.cdist(rows, y, compute_mode="donot_use_mm_for_euclid_dist") for rows in x.split(height)]
        return torch.cat(parts) if len(parts) > 1 else parts[0]
    if len(x) < x.shape[1]:
        return np.sqrt([squared_norms(y - point) for point in x])
    squares = np.zeros((len(x), len(y)), x.dtype)
    for first, second in zip(x.T, np.ascontiguousarray(y.T), strict=True):
        step = first[:, None] - second
        squares += np.square(step, out=step)
    return np.sqrt(squares, out=squares)
