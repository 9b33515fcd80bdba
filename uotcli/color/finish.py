"""From a colour map to the finished picture."""

import numpy as np

from uotcli.color.colormap import ColorMap
from uotcli.color.lookup import tabulate
from uotcli.color.luminance import with_luminance_of
from uotcli.color.pixels import from_unit, strips, to_unit
from uotcli.color.smoothing import LocalModel


def recolor(rgb: np.ndarray, color_map: ColorMap, weights: np.ndarray | None, mask: np.ndarray | None) -> np.ndarray:
    """Pixels change as far as the mask covers them. Those without weight, transparent ones too, stay as they are."""
    options = color_map.options
    model = LocalModel(rgb, weights, color_map.at_codes, options.smoothing) if options.smoothing else None
    by_color = None if model else tabulate(rgb, color_map.at_codes)
    result = np.empty_like(rgb)
    for rows in strips(rgb):
        old = to_unit(rgb[rows])
        new = model.recolor(old, rows) if model else by_color(rgb[rows])  # type: ignore[misc]
        if model and options.keep_luminance:
            new = with_luminance_of(old, new)
        if mask is not None:
            new = old + to_unit(mask[rows])[..., None] * (new.clip(0, 1) - old)
        result[rows] = from_unit(new, rgb.dtype)
        if weights is not None:
            np.copyto(result[rows], rgb[rows], where=weights[rows, :, None] == 0)
    return result
