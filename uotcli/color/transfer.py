"""`uotcli.transfer`: colour transfer between a caller's arrays."""

from typing import Unpack

import numpy as np

from uotcli.backend.arrays import Array, as_tensor, dtype_name, is_tensor, to_numpy
from uotcli.backend.guard import Guard
from uotcli.color.finish import recolor
from uotcli.color.fitting import Fitter
from uotcli.color.palette import Palette, pixel_weights
from uotcli.color.result import Transfer
from uotcli.errors import InputError, warn
from uotcli.options import ColorOptions, Keywords
from uotcli.problem.inputs import output_device_of
from uotcli.solvers.progress import Callback


def transfer(
    source: Array,
    target: Array,
    *,
    eps: float | None = None,
    rho: float | None = None,
    tol: float | None = None,
    raw: bool = False,
    strength: float = 1.0,
    smooth: float | None = None,
    keep_luminance: bool = False,
    source_mask: Array = None,
    target_mask: Array = None,
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> Transfer:
    """Give `source` the colours of `target`, by the problem that `solve` states, between their colours in [0,1]³.

    Images are H×W×3, or H×W×4 with straight alpha: uint8, uint16, or floats in [0, 1]. The result has the source's
    shape and type. Masks are H×W weights of the same types, or booleans. The keywords are the options of
    `uot transfer`.
    """
    settings = ColorOptions(
        eps=eps, rho=rho, tol=tol, raw=raw, strength=strength, smooth=smooth, keep_luminance=keep_luminance, **options
    )
    with Guard(settings) as guard:
        callback = callback and guard.outside(callback)
        result = _transfer_arrays(source, target, source_mask, target_mask, settings, callback)
    warn(result.solution.warnings)
    return result


def _transfer_arrays(
    source: Array,
    target: Array,
    source_mask: Array,
    target_mask: Array,
    options: ColorOptions,
    callback: Callback | None,
) -> Transfer:
    image, mask, weights = _weighted(source, source_mask, "source")
    target_image, _, target_weights = _weighted(target, target_mask, "target")
    colors = Palette.of(target_image[..., :3], target_weights)
    output_device, rgb = output_device_of(source, target), image[..., :3]
    color_map = Fitter(callback, output_device).transfer(Palette.of(rgb, weights), colors, options)
    result = recolor(rgb, color_map, weights, mask)
    if image.shape[2] == 4:
        result = np.dstack([result, image[..., 3]])
    if output_device.backend == "numpy":
        return Transfer(result, color_map)
    return Transfer(as_tensor(result).to(output_device.name, source.dtype if is_tensor(source) else None), color_map)


def _weighted(value: Array, mask: Array, name: str) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    image = _pixels(value, name)
    if image.ndim != 3 or image.shape[2] not in (3, 4) or image.dtype == bool:
        raise InputError(f"{name} must be an H×W×3 or H×W×4 image, not {image.dtype} of shape {image.shape}")
    mask = None if mask is None else _pixels(mask, f"{name}_mask")
    return image, mask, pixel_weights(image.shape, image[..., 3] if image.shape[2] == 4 else None, mask, name)


def _pixels(value: Array, name: str) -> np.ndarray:
    if is_tensor(value):
        value = to_numpy(value.float() if dtype_name(value) == "bfloat16" else value)
    array = np.asarray(value)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if array.size == 0 or not (array.dtype in (np.uint8, np.uint16, bool) or array.dtype.kind == "f"):
        raise InputError(
            f"{name} must hold uint8, uint16 or floats in [0, 1], not {array.dtype} of shape {array.shape}"
        )
    # Resampling and colour conversions overshoot by a rounding error.
    if array.dtype.kind == "f" and not (array.min() >= -1e-5 and array.max() <= 1 + 1e-5):
        raise InputError(f"{name} holds floats from {array.min():g} to {array.max():g}; they must lie in [0, 1]")
    return array.clip(0, 1) if array.dtype.kind == "f" else array
