"""A 3-D look-up table over the colour cube, applied to RGB pixels or straight to the planes of a video frame."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uotcli.color.render.lookup import interpolate
from uotcli.color.render.pixels import full_scale
from uotcli.native import simd

PIXEL_WORK = 20  # a pixel's time, in the kernels' pairs of points; it sets the number of threads


class Coding(NamedTuple):
    """How samples stand for colours."""

    to_rgb: np.ndarray  # 3×4, affine, to [0, 1]
    top: int | None  # the largest sample; None for floats, which are not clipped


def even_grid(size: int, curve: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
    """The entries of the table that changes nothing, or that puts each channel through a curve."""
    return np.stack(np.meshgrid(*[curve(np.linspace(0, 1, size, dtype=np.float32))] * 3, indexing="ij"), -1)


class Table:
    def __init__(self, entries: np.ndarray) -> None:
        """`entries` is N×N×N×3, indexed [r, g, b]."""
        self.size = len(entries)
        self._entries = np.zeros((self.size**3, 4), np.float32)  # padded to a vector each
        self._entries[:, :3] = entries.reshape(-1, 3)

    def __call__(self, rgb: np.ndarray) -> np.ndarray:
        """Integers keep their type; floats become float32."""
        rgb = np.ascontiguousarray(rgb, rgb.dtype if rgb.dtype.kind == "u" else np.float32)
        result, top = np.empty_like(rgb), full_scale(rgb.dtype)
        old, new = (np.moveaxis(image.reshape(-1, rgb.shape[-2], 3), 2, 0) for image in (rgb, result))
        self.on_planes(list(old), list(new), Coding(np.eye(3, 4) / top, top if top > 1 else None))
        return result

    def on_planes(self, old: Sequence[np.ndarray], new: Sequence[np.ndarray], coding: Coding) -> None:
        """The last two planes may have half the first one's width or height."""
        halved = [few < many for few, many in zip(old[1].shape, old[0].shape, strict=True)]
        encode = np.linalg.inv(np.vstack([coding.to_rgb, [0, 0, 0, 1]]))[:3]
        encode[:, 3] += 0.5 if coding.top else 0  # samples are cut off, not rounded
        limits = (0, coding.top + 0.5) if coding.top else (-np.inf, np.inf)
        if not simd.instruction_set():
            colors = interpolate(decoded(old, coding), self.size, lambda codes: self._entries[codes, :3])
            samples = np.moveaxis((colors @ encode[:, :3].T + encode[:, 3]).clip(*limits), 2, 0)
            for plane, values in zip(new, samples, strict=True):
                plane[...] = pooled(values, plane.shape)
            return
        matrices = (matrix.astype(np.float32) for matrix in (coding.to_rgb * (self.size - 1), encode))
        layout = self.size, old[0].itemsize, halved, old[0].shape, limits
        simd.extension.table(simd.threads_for(old[0].size * PIXEL_WORK), *layout, self._entries, *matrices, old, new)


def decoded(planes: Sequence[np.ndarray], coding: Coding, stride: int = 1) -> np.ndarray:
    """Every `stride`-th pixel, as float32 RGB in [0, 1]."""
    height, width = planes[0].shape
    return decoded_at(planes, coding, np.arange(0, height, stride), np.arange(0, width, stride))


def decoded_at(planes: Sequence[np.ndarray], coding: Coding, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    height, width = planes[0].shape
    samples = [p[np.ix_(rows >> (len(p) < height), columns >> (p.shape[1] < width))] for p in planes]
    matrix = coding.to_rgb.astype(np.float32)
    return (np.stack(samples, -1) @ matrix[:, :3].T + matrix[:, 3]).clip(0, 1)


def pooled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Averaged in pairs along each axis on which `shape` is halved."""
    for axis, count in enumerate(shape):
        if count < values.shape[axis]:
            first = 2 * np.arange(count)
            values = (values.take(first, axis) + values.take(first + 1, axis, mode="clip")) / 2
    return values
