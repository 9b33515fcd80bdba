"""A caller's arrays, checked and in float64."""

import numpy as np

from uotcli.backend.arrays import Array, copied, full, is_tensor, like, namespace, to_numpy
from uotcli.backend.devices import Device
from uotcli.errors import InputError

RowNumbers = int | np.ndarray  # for messages about part of a cloud: that of its first row, or of each


def as_real(value: Array, name: str) -> Array:
    """In float64: on the value's GPU if that has float64, else in NumPy. It may share the caller's memory."""
    if hasattr(value, "toarray") or (is_tensor(value) and str(value.layout) != "torch.strided"):
        advice = "with inf, not 0, for forbidden pairs" if "cost" in name else "or reduce it first, as by a PCA"
        raise InputError(
            f"{name} is sparse; make it dense with .{'to_dense' if is_tensor(value) else 'toarray'}(), {advice}"
        )
    if is_tensor(value):
        if value.is_complex():
            raise InputError(f"{name} must hold real numbers, not {value.dtype}")
        device = Device.of(value)
        if not device.is_cpu and device.widest_float == "float64":
            return value.detach().double().contiguous()
        value = to_numpy(value.detach().cpu().double())
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return np.asarray(array, dtype=np.float64, order="C")


def as_points(value: Array, name: str) -> Array:
    points = as_real(value, name)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or 0 in points.shape:
        raise InputError(f"{name} must be a non-empty n×d array, not one of shape {tuple(points.shape)}")
    return points


def as_vector(value: Array, name: str, count: int, used: Array = None) -> Array:
    """Only the `used` values need be finite."""
    vector = as_real(value, name)
    if vector.shape != (count,):
        raise InputError(f"{name} must have one value for each of {count} points, not shape {tuple(vector.shape)}")
    bad = ~namespace(vector).isfinite(vector)
    refuse_rows(bad if used is None else bad & like(used, bad), f"{name} has NaN or infinity")
    return copied(vector)


def checked_weights(weights: Array, count: int, model: Array, name: str, normalize: bool) -> tuple[Array, Array | None]:
    """The positive ones, and which those are unless it is all."""
    if weights is None:
        return full(model, (count,), 1 / count), None
    masses = like(as_vector(weights, f"the {name}'s weights", count), model)
    refuse_rows(masses < 0, f"the {name}'s weights are negative")
    if not masses.any():
        raise InputError(f"the {name}'s weights are all zero")
    if normalize:
        masses /= masses.max()  # their sum might overflow
        masses /= masses.sum()
    has_weight = masses > 0
    return (masses, None) if has_weight.all() else (masses[has_weight], has_weight)


def refuse_rows(bad: Array, complaint: str, numbers: RowNumbers = 0) -> None:
    if bad.any():
        place = int(namespace(bad).nonzero(bad)[0][0])
        index = numbers + place if isinstance(numbers, int) else numbers[place]
        raise InputError(f"{complaint} in row {index + 1} (index {index})")
