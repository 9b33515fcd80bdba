"""From a colour map to the finished picture."""

from collections.abc import Callable

import numpy as np

from uotcli.backend.threads import in_parallel
from uotcli.color.colormap import ColorMap
from uotcli.color.pixels import from_unit, strips, to_unit
from uotcli.color.smoothing import LocalModel

NewColors = Callable[[slice], np.ndarray]  # of a strip of rows, in [0, 1]


def recolor(rgb: np.ndarray, color_map: ColorMap, weights: np.ndarray | None, mask: np.ndarray | None) -> np.ndarray:
    """Pixels change as far as the mask covers them. Those without weight, transparent ones too, stay as they are."""
    new_colors = _smoothed(rgb, color_map, weights) if color_map.options.smoothing else _per_color(rgb, color_map)
    result = np.empty_like(rgb)

    def recolor_strip(rows: slice) -> None:
        new = new_colors(rows)
        if mask is not None:
            old = to_unit(rgb[rows])
            new = old + to_unit(mask[rows])[..., None] * (new.clip(0, 1) - old)
        result[rows] = from_unit(new, rgb.dtype)
        if weights is not None:
            np.copyto(result[rows], rgb[rows], where=weights[rows, :, None] == 0)

    list(in_parallel(recolor_strip, strips(rgb)))
    return result


def _per_color(rgb: np.ndarray, color_map: ColorMap) -> NewColors:
    look_up = color_map.for_pixels(rgb)
    return lambda rows: look_up(rgb[rows])


def _smoothed(rgb: np.ndarray, color_map: ColorMap, weights: np.ndarray | None) -> NewColors:
    model = LocalModel(rgb, weights, color_map)

    def new_colors(rows: slice) -> np.ndarray:
        old = to_unit(rgb[rows])
        return color_map.constrained(old, model.recolor(old, rows))

    return new_colors
