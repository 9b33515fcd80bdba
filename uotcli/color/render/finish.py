"""From colour maps to the finished picture."""

from collections.abc import Callable
from functools import partial

import numpy as np

from uotcli.color.colormap import ColorMap, TabledMap
from uotcli.color.layers import Grading
from uotcli.color.palette import pixel_weights
from uotcli.color.render.pixels import from_unit, strips, to_unit
from uotcli.color.render.ranges import beyond_cube
from uotcli.color.render.smoothing import LocalModel
from uotcli.color.shot import Shot
from uotcli.color.transfer.feathering import feathered
from uotcli.threads import in_parallel

NewColors = Callable[[slice], np.ndarray]  # of a strip of rows, in [0, 1]


def recolor(shot: Shot, grading: Grading, alpha: np.ndarray | None, mask: np.ndarray | None) -> np.ndarray:
    """Pixels change as far as the mask covers them, unless the grade goes everywhere. Transparent ones stay."""
    rgb, weights = shot.rgb, shot.weights
    if grading.layers[0].color_map.options.everywhere:
        weights, mask = pixel_weights(rgb.shape, alpha, None, "source"), None
    result = beyond_cube(partial(_in_cube, grading=grading, weights=weights, mask=mask), rgb)
    if weights is not None:
        np.copyto(result, rgb, where=weights[..., None] == 0)
    return result


def _in_cube(rgb: np.ndarray, grading: Grading, weights: np.ndarray | None, mask: np.ndarray | None) -> np.ndarray:
    first = grading.layers[0].color_map
    if isinstance(first, TabledMap) and not (first.options.smoothing or grading.regions) and mask is None:
        return first.lut(rgb).astype(rgb.dtype, copy=False)
    new_colors = _blended(rgb, grading, weights) if grading.regions else _new_colors(rgb, first, weights)
    result = np.empty_like(rgb)

    def recolor_strip(rows: slice) -> None:
        new = new_colors(rows)
        if mask is not None:
            old = to_unit(rgb[rows])
            new = old + to_unit(mask[rows])[..., None] * (new.clip(0, 1) - old)
        result[rows] = from_unit(new, rgb.dtype)

    list(in_parallel(recolor_strip, strips(rgb)))
    return result


def _new_colors(rgb: np.ndarray, color_map: ColorMap, weights: np.ndarray | None) -> NewColors:
    if not color_map.options.smoothing:
        look_up = color_map.for_pixels(rgb)
        return lambda rows: look_up(rgb[rows])
    model = LocalModel(rgb, weights, color_map)

    def new_colors(rows: slice) -> np.ndarray:
        old = to_unit(rgb[rows])
        return color_map.constrained(old, model.recolor(old, rows))

    return new_colors


def _blended(rgb: np.ndarray, grading: Grading, weights: np.ndarray | None) -> NewColors:
    """Each region is filtered on its own pixels, so nothing spills over a seam."""
    shares = feathered([layer.share for layer in grading.layers if layer.share is not None])
    parts = [
        (share, _new_colors(rgb, layer.color_map, to_unit(share) if weights is None else to_unit(share) * weights))
        for layer, share in zip(grading.layers, shares, strict=True)
    ]

    def new_colors(rows: slice) -> np.ndarray:
        total, sums = np.float32(1e-6), np.zeros(rgb[rows].shape, np.float32)
        for share, region in parts:
            if share[rows].any():
                total = total + share[rows, :, None]
                sums += region(rows).clip(0, 1) * share[rows, :, None]
        return sums / total

    return new_colors
