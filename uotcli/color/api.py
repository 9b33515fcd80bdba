"""`uotcli.transfer` and `uotcli.match`, on a caller's arrays."""

from typing import Unpack

import numpy as np

from uotcli.backend.arrays import Array, as_tensor, dtype_name, is_tensor, to_numpy
from uotcli.backend.guard import Guard
from uotcli.color.layers import fit_regions, fit_whole
from uotcli.color.palette import pixel_weights
from uotcli.color.render.finish import recolor
from uotcli.color.result import Transfer
from uotcli.color.shot import Shot
from uotcli.color.transfer.regions import region_shares
from uotcli.errors import InputError, warn
from uotcli.options import ColorOptions, GradeOptions, Keywords
from uotcli.problem.inputs import output_device_of
from uotcli.solvers.job import Job
from uotcli.solvers.progress import Callback

SIDES = ("source", "target")

Pair = tuple[Array, Array]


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
    everywhere: bool = False,
    source_regions: Array = None,
    target_regions: Array = None,
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> Transfer:
    """Give `source` the colours of `target`, by the problem that `solve` states, between their colours in [0,1]³.

    Images are H×W×3, or H×W×4 with straight alpha: uint8, uint16, or floats in [0, 1]. The result has the source's
    shape and type. Masks are H×W weights of the same types, or booleans; regions are images painted in flat
    colours. The keywords are the options of `uot transfer`.
    """
    settings = ColorOptions.of(
        transfer,
        options,
        eps=eps,
        rho=rho,
        tol=tol,
        raw=raw,
        smooth=smooth,
        strength=strength,
        keep_luminance=keep_luminance,
        everywhere=everywhere,
    )
    if (source_regions is None) != (target_regions is None):
        raise InputError("source_regions and target_regions go together")
    regions = None if source_regions is None else (source_regions, target_regions)
    result = _grade((source, target), (source_mask, target_mask), regions, settings, callback)
    warn(result.solution.warnings)
    return result


def match(
    source: Array,
    reference: Array,
    *,
    strength: float = 1.0,
    keep_luminance: bool = False,
    source_mask: Array = None,
    target_mask: Array = None,
    everywhere: bool = False,
    callback: Callback | None = None,
    backend: str = "auto",
    device: str = "auto",
    threads: int | str = "auto",
) -> Transfer:
    """Make `source` look like `reference`, another shot of the same scene, by one smooth grade.

    The grade is fitted to the spots that both show. Images and masks are as for `transfer`. The result tells how
    much was `shared`, and its `solution` is the transport from the graded source's colours to the reference's.
    """
    settings = GradeOptions(
        strength=strength,
        keep_luminance=keep_luminance,
        everywhere=everywhere,
        backend=backend,
        device=device,
        threads=threads,
    )
    result = _grade((source, reference), (source_mask, target_mask), None, settings, callback)
    warn(result.solution.warnings)
    return result


def _grade(
    images: Pair, masks: Pair, regions: Pair | None, options: GradeOptions, callback: Callback | None
) -> Transfer:
    with Guard(options) as guard:
        (source, alpha, mask), (target, _, _) = map(_shot, images, masks, SIDES)
        output_device = output_device_of(*images)
        job = Job(callback and guard.outside(callback), output_device=output_device)
        if regions and isinstance(options, ColorOptions):
            shares = (
                region_shares(_image(painted, f"{side}_regions")[..., :3], shot.rgb, f"{side}_regions")
                for painted, shot, side in zip(regions, (source, target), SIDES, strict=True)
            )
            grading = fit_regions(job, source, target, next(shares), next(shares), options)
        else:
            grading = fit_whole(job, source, target, options)
        result = recolor(source, grading, alpha, mask)
        if alpha is not None:
            result = np.dstack([result, alpha])
        if output_device.backend == "torch":
            result = as_tensor(result).to(output_device.name, images[0].dtype if is_tensor(images[0]) else None)
        return Transfer(result, grading)


def _shot(value: Array, mask: Array, name: str) -> tuple[Shot, np.ndarray | None, np.ndarray | None]:
    """With the alpha and the mask that its weights come from."""
    image = _image(value, name)
    alpha, mask = (
        image[..., 3] if image.shape[2] == 4 else None,
        None if mask is None else _pixels(mask, f"{name}_mask"),
    )
    return Shot(image[..., :3], pixel_weights(image.shape, alpha, mask, name)), alpha, mask


def _image(value: Array, name: str) -> np.ndarray:
    image = _pixels(value, name)
    if image.ndim != 3 or image.shape[2] not in (3, 4) or image.dtype == bool:
        raise InputError(f"{name} must be an H×W×3 or H×W×4 image, not {image.dtype} of shape {image.shape}")
    return image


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
