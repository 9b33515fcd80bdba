"""A guided filter on the map: near each pixel, the new colour is a linear function of the old.

Where the map is steep it would turn noise into speckle and 8-bit steps into bands. The regulariser holds the local
slope to the map's `detail` across differences as small as those, and lets it follow real edges.
That costs some of the match, so at a large ρ only flat backgrounds are filtered: texture hides speckle.
"""

import math
from typing import NamedTuple

import numpy as np

from uotcli.color.colormap import ColorMap
from uotcli.color.render.pixels import to_unit
from uotcli.color.render.windows import box_sums, widened
from uotcli.native import simd

WINDOW = 17 / 1024  # of the side of a square with the image's area: fewer blotches, or less glow at edges
BLOCK_WINDOW = 17  # the least, in pixels, which spans the blocks of a JPEG; a thumbnail's is smaller
NOISE = 8 / 255  # smaller differences pass as they are: less speckle, or a closer match
FLAT = 4 / 255  # the deviation in a window that is background: clean skies, or a closer match
CLOSE_FROM, CLOSE_AT = 10, 100  # the ρ over which the filter withdraws to the backgrounds
PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


class LocalModel:
    """Fitted once for each cell of a coarse grid, from samples of the pixels, and applied at full resolution."""

    def __init__(self, rgb: np.ndarray, weights: np.ndarray | None, color_map: ColorMap) -> None:
        height, width, _ = rgb.shape
        smooth, detail = color_map.options.smoothing, color_map.detail
        side = math.sqrt(height * width)
        window = smooth ** (1 / 3) * max(WINDOW * side, min(side / 20, BLOCK_WINDOW))
        stride = max(1, round(window / 9))
        pooled = 2 if window >= 9 else 1
        radius = max(2, round((window / (stride * pooled) - 1) / 2))
        samples, presence = _sample(rgb, weights, stride)
        colors = to_unit(samples)
        shift = color_map.for_pixels(samples)(samples) - colors @ detail
        maps, variance = _fit(colors - 0.5, shift, presence, pooled, radius, (NOISE * smooth) ** 2)
        maps[3] -= maps[:3].sum(0) / 2  # they were fitted around the middle of the cube
        maps[:3] += detail[..., None, None]
        self._maps = np.zeros((*variance.shape, 4, 4), np.float32)  # each row padded to a vector
        self._maps[..., :3] = maps.transpose(2, 3, 0, 1)
        rho = min(color_map.options.side(name)[1] or 0 for name in ("source", "target"))
        self._rgb, self._unfiltered = rgb, color_map.for_pixels(rgb) if rho > CLOSE_FROM else None
        if self._unfiltered:
            closeness = min(math.log(rho / CLOSE_FROM, CLOSE_AT / CLOSE_FROM), 1)
            self._unfiltered_share = closeness * _texture(variance, radius, FLAT * smooth)
        self._rows, self._columns = (
            _Ramp.of(size, stride // 2 + (pooled - 1) * stride / 2, stride * pooled, cells)
            for size, cells in zip((height, width), variance.shape, strict=True)
        )

    def recolor(self, colors: np.ndarray, rows: slice) -> np.ndarray:
        """The new colours of a strip of the image, whose own are `colors` in [0, 1]."""
        ramps = _Ramp(*(part[rows] for part in self._rows)), self._columns
        if simd.instruction_set():
            result, axes = np.empty(colors.shape, np.float32), [(len(ramp.below), *ramp) for ramp in ramps]
            simd.extension.local_maps(self._maps.shape[1], self._maps, *axes, np.ascontiguousarray(colors), result)
        else:
            result = np.empty_like(colors)
            for channel in range(3):
                *slopes, new = (_at_pixels(self._maps[..., row, channel], *ramps) for row in range(4))
                result[..., channel] = new + sum(slope * colors[..., c] for c, slope in enumerate(slopes))
        if self._unfiltered:
            share = _at_pixels(self._unfiltered_share, *ramps)
            result += share[..., None] * (self._unfiltered(self._rgb[rows]) - result)
        return result


def _texture(variance: np.ndarray, radius: int, flat: float) -> np.ndarray:
    """From 0 in a cell that any flat window covers, as it does right up to an edge, to 1."""
    busy = 1 - 1 / (1 + (widened(variance, radius, np.minimum) / max(flat**2, 1e-9)) ** 2)
    return box_sums(busy, 1) / box_sums(np.ones_like(busy), 1)


class _Ramp(NamedTuple):
    """For each pixel along an axis, the two cells that it lies between."""

    below: np.ndarray
    above: np.ndarray
    fraction: np.ndarray

    @classmethod
    def of(cls, size: int, first_centre: float, cell: int, cells: int) -> "_Ramp":
        position = ((np.arange(size) - first_centre) / cell).clip(0, cells - 1)
        below = position.astype(np.int64)
        return cls(below, np.minimum(below + 1, cells - 1), (position - below).astype(np.float32))


def _at_pixels(plane: np.ndarray, rows: _Ramp, columns: _Ramp) -> np.ndarray:
    top = rows.below[0]
    cells = plane[top : rows.above[-1] + 1]
    wide = _between(cells.take(columns.below, axis=1), cells.take(columns.above, axis=1), columns.fraction)
    return _between(wide[rows.below - top], wide[rows.above - top], rows.fraction[:, None])


def _between(first: np.ndarray, second: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    second -= first
    second *= fraction
    second += first
    return second


def _sample(rgb: np.ndarray, weights: np.ndarray | None, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """One pixel of each square, with its weight. Averages would invent colours at edges and hide fine texture."""
    height, width, _ = rgb.shape
    tops, lefts = np.arange(0, height, stride)[:, None], np.arange(0, width, stride)

    def at(down: int, right: int) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(tops + down, height - 1), np.minimum(lefts + right, width - 1)

    middle = at(stride // 2, stride // 2)
    samples = rgb.take(middle[0][:, 0], axis=0).take(middle[1], axis=1)
    presence = np.ones(samples.shape[:2], np.float32) if weights is None else weights[middle]
    for offset in np.ndindex(stride, stride):  # a visible line may pass between the middles
        if weights is None or presence.all():
            break
        others = weights[at(*offset)]
        if (found := (presence == 0) & (others > 0)).any():
            samples[found], presence[found] = rgb[at(*offset)][found], others[found]
    return samples, presence


def _fit(
    guide: np.ndarray, shift: np.ndarray, presence: np.ndarray, pooled: int, radius: int, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """4×3 planes, each guide channel's slope on the three outputs and then the intercepts; and the variance."""
    guide, shift, (presence,) = (_cells(samples, pooled) for samples in (guide, shift, presence[..., None]))

    def window_sums(*factors: np.ndarray) -> np.ndarray:
        return box_sums(np.einsum(",".join(["shw"] * len(factors)) + "->hw", *factors), radius)

    mass = window_sums(presence)
    weighted, moved, scale = guide * presence, shift * presence, 1 / np.maximum(mass, 1e-12)
    color, move = ([window_sums(plane) * scale for plane in planes] for planes in (weighted, moved))
    ridge = max(ridge, 1e-5)  # float32 covariances are no finer
    a, b, c, d, e, f = (
        (window_sums(weighted[i], guide[j]) * scale - color[i] * color[j] + ridge * (i == j)).astype(np.float64)
        for i, j in PAIRS
    )
    # The inverse by cofactors is far faster than a solve for each cell.
    cofactors = [d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b]
    determinant = a * cofactors[0] + b * cofactors[1] + c * cofactors[2]
    inverse = np.array(cofactors) / determinant
    maps = np.empty((4, 3, *mass.shape), np.float32)
    misfit = box_sums(np.einsum("cshw,cshw->hw", moved, shift), radius) * scale
    for out in range(3):
        cross = np.array([window_sums(weighted[i], shift[out]) * scale - color[i] * move[out] for i in range(3)])
        u, v, w = cross.astype(np.float64)
        for row, (i, j, k) in enumerate(((0, 1, 2), (1, 3, 4), (2, 4, 5))):
            maps[row, out] = inverse[i] * u + inverse[j] * v + inverse[k] * w
        maps[3, out] = move[out] - sum(maps[row, out] * color[row] for row in range(3))
        misfit -= move[out] ** 2 + np.einsum("chw,chw->hw", maps[:3, out], cross)
    # Windows count by their weight and by how well the line fits. One across an edge that it cannot follow would
    # otherwise spill onto the flat side as a halo.
    trust = mass / (1 + np.maximum(misfit, 0) / NOISE**2)
    # One cell less than the fit: interpolation carries a model a cell further, and it must have seen those pixels.
    total = np.maximum(box_sums(trust, radius - 1), 1e-20)
    for plane in maps.reshape(12, *mass.shape):
        np.divide(box_sums(plane * trust, radius - 1), total, out=plane)
    return maps, ((a + d + f) / 3 - ridge).astype(np.float32)


def _cells(samples: np.ndarray, side: int) -> np.ndarray:
    """(channel, sample of the cell, row, column), with zeros where the last cells are cut short."""
    height, width, channels = samples.shape
    cells = np.zeros((channels, side * side, -(-height // side), -(-width // side)), np.float32)
    for sample, (down, right) in enumerate(np.ndindex(side, side)):
        part = samples[down::side, right::side].transpose(2, 0, 1)
        cells[:, sample, : part.shape[1], : part.shape[2]] = part
    return cells
