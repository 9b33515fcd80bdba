"""A guided filter on the map: near each pixel, the new colour is a linear function of the old.

Where the map is steep it would turn noise into speckle and 8-bit steps into bands. The regulariser holds the local
slope to the map's `detail` across differences as small as those, and lets it follow real edges.
That costs some of the match, so at a large ρ only flat backgrounds are filtered: texture hides speckle.
"""

import itertools
import math

import numpy as np

from uotcli.color.colormap import ColorMap
from uotcli.color.render.pixels import to_unit
from uotcli.color.render.windows import box_sums, widened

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
        guide = to_unit(samples).transpose(2, 0, 1)
        shift = (color_map.for_pixels(samples)(samples) - to_unit(samples) @ detail).transpose(2, 0, 1)
        self._model, variance = _fit(guide - 0.5, shift, presence[None], pooled, radius, (NOISE * smooth) ** 2)
        self._model += np.append(detail, detail.sum(0) / 2)[:, None, None]
        rho = min(color_map.options.side(name)[1] or 0 for name in ("source", "target"))
        self._rgb, self._unfiltered = rgb, color_map.for_pixels(rgb) if rho > CLOSE_FROM else None
        if self._unfiltered:  # a thirteenth plane holds its share
            closeness = min(math.log(rho / CLOSE_FROM, CLOSE_AT / CLOSE_FROM), 1)
            self._model = np.concatenate([self._model, [closeness * _texture(variance, radius, FLAT * smooth)]])
        self._rows, self._columns = (
            _Ramp(size, stride // 2 + (pooled - 1) * stride / 2, stride * pooled, cells)
            for size, cells in zip((height, width), self._model.shape[1:], strict=True)
        )

    def recolor(self, colors: np.ndarray, rows: slice) -> np.ndarray:
        """The new colours of a strip of the image, whose own are `colors` in [0, 1]."""
        below, above, fraction = self._rows.below[rows], self._rows.above[rows], self._rows.fraction[rows]
        top, columns = int(below[0]), self._columns
        cells = self._model[:, top : int(above[-1]) + 1]
        wide = _between(cells.take(columns.below, axis=2), cells.take(columns.above, axis=2), columns.fraction)
        guide, result = np.subtract(colors.transpose(2, 0, 1), 0.5, order="C"), np.empty_like(colors)

        def at_pixels(planes: np.ndarray) -> np.ndarray:
            return _between(planes.take(below - top, axis=1), planes.take(above - top, axis=1), fraction[:, None])

        for channel in range(3):
            model = at_pixels(wide[channel:12:3])
            result[..., channel] = np.einsum("chw,chw->hw", model[:3], guide) + model[3]
        if self._unfiltered:
            result += at_pixels(wide[12:])[0, ..., None] * (self._unfiltered(self._rgb[rows]) - result)
        return result


def _texture(variance: np.ndarray, radius: int, flat: float) -> np.ndarray:
    """From 0 in a cell that any flat window covers, as it does right up to an edge, to 1."""
    busy = 1 - 1 / (1 + (widened(variance, radius, np.minimum) / max(flat**2, 1e-9)) ** 2)
    return box_sums(busy, 1) / box_sums(np.ones_like(busy), 1)


def _between(first: np.ndarray, second: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    second -= first
    second *= fraction
    second += first
    return second


class _Ramp:
    """For each pixel along an axis, the two cells that it lies between."""

    def __init__(self, size: int, first_centre: float, cell: int, cells: int) -> None:
        position = ((np.arange(size) - first_centre) / cell).clip(0, cells - 1)
        self.below = position.astype(np.intp)
        self.above = np.minimum(self.below + 1, cells - 1)
        self.fraction = (position - self.below).astype(np.float32)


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
    """Twelve planes, each guide channel's slope on the three outputs and then the intercepts; and the variance."""
    guide, shift, presence = (_cells(planes, pooled) for planes in (guide, shift, presence))
    weighted, moved = guide * presence, shift * presence
    factors = [*((weighted[i], guide[j]) for i, j in PAIRS), *itertools.product(weighted, shift)]
    sums = [plane.sum(0) for plane in (*presence, *weighted, *moved)]
    sums += [np.einsum("shw,shw->hw", *pair) for pair in factors]
    sums = [box_sums(plane, radius) for plane in (*sums, np.einsum("cshw,cshw->hw", moved, shift))]
    mass, means = sums[0], np.array(sums[1:])
    means /= np.maximum(mass, 1e-12)
    color, move = means[:3], means[3:6]
    ridge = max(ridge, 1e-5)  # float32 covariances are no finer
    a, b, c, d, e, f = (means[6 + n] - color[i] * color[j] + ridge * (i == j) for n, (i, j) in enumerate(PAIRS))
    cross = (means[12:21].reshape(3, *color.shape) - color[:, None] * move[None]).astype(np.float64)
    rows = np.array([(a, b, c), (b, d, e), (c, e, f)], np.float64)
    adjugate = [np.cross(rows[i - 2], rows[i - 1], axis=0) for i in range(3)]  # far faster than a solve for each cell
    determinant = (rows[0] * adjugate[0]).sum(0)
    slopes = np.array([(u * cross[0] + v * cross[1] + w * cross[2]) / determinant for u, v, w in adjugate], np.float32)
    model = np.concatenate([*slopes, move - (slopes * color[:, None]).sum(0)])
    # Windows count by their weight and by how well the line fits. One across an edge that it cannot follow would
    # otherwise spill onto the flat side as a halo.
    misfit = means[21] - (move * move).sum(0) - (slopes * cross.astype(np.float32)).sum((0, 1))
    trust = mass / (1 + np.maximum(misfit, 0) / NOISE**2)
    # One cell less than the fit: interpolation carries a model a cell further, and it must have seen those pixels.
    total = np.maximum(box_sums(trust, radius - 1), 1e-20)
    return np.array([box_sums(plane * trust, radius - 1) / total for plane in model]), (a + d + f) / 3 - ridge


def _cells(planes: np.ndarray, side: int) -> np.ndarray:
    """(channel, sample of the cell, row, column), with zeros where the last cells are cut short."""
    _, height, width = planes.shape
    cells = np.zeros((len(planes), side * side, -(-height // side), -(-width // side)), np.float32)
    for sample, (down, right) in enumerate(np.ndindex(side, side)):
        part = planes[:, down::side, right::side]
        cells[:, sample, : part.shape[1], : part.shape[2]] = part
    return cells
