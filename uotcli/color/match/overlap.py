"""Finds the part of a scene that two shots share, by correlating their fine structure over shifts and zooms."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from uotcli.color.render.luminance import LUMA
from uotcli.color.render.pixels import to_unit

SIDE, SMALLEST_SIDE = 96, 16  # of a square with a thumbnail's area; a side
ZOOMS = 1.06 ** np.array([step * sign for step in range(1, 8) for sign in (1, -1)])
LEAST_SHARE = 0.2  # of the smaller shot
LIKELY, CERTAIN = 0.4, 0.7  # correlations

Box = tuple[slice, slice]


class Peak(NamedTuple):
    correlation: float
    shift: np.ndarray  # of the second thumbnail's corner within the first: rows, columns
    shapes: tuple[tuple[int, ...], tuple[int, ...]]


def shared_boxes(first: np.ndarray, second: np.ndarray) -> tuple[Box, Box] | None:
    """The rows and columns of each picture that show the same things; None unless that is plain."""
    lumas, areas = (_luma(first), _luma(second)), [rgb.shape[0] * rgb.shape[1] for rgb in (first, second)]
    scale, same_size = SIDE / math.sqrt(areas[0]), math.sqrt(areas[0] / areas[1])
    pattern, best = _pattern(lumas[0], first.shape, scale), None
    for zoom in dict.fromkeys([same_size, *([1.0] if 0.4 < same_size < 2.5 else []), *(same_size * ZOOMS)]):
        other = _pattern(lumas[1], second.shape, scale * zoom)
        if pattern is not None and other is not None:
            best = max(filter(None, (best, _peak(pattern, other))), key=lambda peak: peak.correlation)
            if best.correlation > CERTAIN:
                break
    if best is None or best.correlation < LIKELY:
        return None
    return _box(best.shift, *best.shapes, first.shape), _box(-best.shift, *best.shapes[::-1], second.shape)


def _luma(rgb: np.ndarray) -> Image.Image:
    stride = max(1, round(math.sqrt(rgb.shape[0] * rgb.shape[1]) / (4 * SIDE)))
    return Image.fromarray(to_unit(rgb[stride // 2 :: stride, stride // 2 :: stride]).clip(0, 1) @ LUMA)


def _pattern(luma: Image.Image, shape: tuple[int, ...], scale: float) -> np.ndarray | None:
    """Where a thumbnail is lighter or darker than its surroundings, which no grade changes."""
    size = round(shape[1] * scale), round(shape[0] * scale)
    if min(*size, *luma.size) < SMALLEST_SIDE:
        return None
    small = luma.resize(size, Image.Resampling.BICUBIC)
    around = small.resize((size[0] // 4, size[1] // 4), Image.Resampling.BILINEAR).resize(
        size, Image.Resampling.BICUBIC
    )
    detail = np.asarray(small) - np.asarray(around)
    detail[:2] = detail[-2:] = detail[:, :2] = detail[:, -2:] = 0  # the frame's own edge is no part of the scene
    return detail / np.hypot(detail, np.abs(detail).mean() / 2 + 1e-3)


def _peak(first: np.ndarray, second: np.ndarray) -> Peak:
    shape = [-(-(a + b) // 32) * 32 for a, b in zip(first.shape, second.shape, strict=True)]
    products = np.fft.irfft2(np.fft.rfft2(first, shape) * np.fft.rfft2(second, shape).conj(), shape)
    shifts = [(np.arange(size) + back) % size - back for size, back in zip(shape, second.shape, strict=True)]
    energies, area = _covered(first, second.shape, shifts)
    energies = energies * _covered(second, first.shape, [-shift for shift in shifts])[0]
    correlations = products / np.sqrt(energies.clip(0) + (0.05 * area) ** 2 + 1)
    allowed = np.where(area >= LEAST_SHARE * min(first.size, second.size), correlations, -1)
    row, column = np.unravel_index(allowed.argmax(), shape)
    found = []
    for line, at, shift in ((correlations[:, column], row, shifts[0]), (correlations[row], column, shifts[1])):
        before, top, after = line.take(at + np.arange(-1, 2), mode="wrap")
        found.append(shift[at] + np.clip((after - before) / max(2 * (2 * top - before - after), 1e-9), -0.5, 0.5))
    return Peak(float(allowed[row, column]), np.array(found), (first.shape, second.shape))


def _covered(pattern: np.ndarray, window: tuple[int, ...], shifts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The pattern's energy under a window at each shift, and the area that is."""
    sums, lengths = pattern**2, []
    for axis, shift in enumerate(shifts):
        start, end = (edge.clip(0, pattern.shape[axis]) for edge in (shift, shift + window[axis]))
        running = np.insert(sums.cumsum(axis), 0, 0, axis)
        sums = running.take(end, axis) - running.take(start, axis)
        lengths.append(end - start)
    return sums, np.outer(*lengths)


def _box(shift: np.ndarray, own: tuple[int, ...], other: tuple[int, ...], full: tuple[int, ...]) -> Box:
    edges = np.clip([shift, shift + other], 0, own)
    edges = np.where(edges < 0.25, 0, np.where(edges > np.subtract(own, 0.25), own, edges))  # as exact as it is known
    (top, left), (bottom, right) = np.rint(edges / own * full[:2]).astype(int)
    return slice(top, bottom), slice(left, right)
