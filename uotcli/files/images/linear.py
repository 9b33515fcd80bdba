"""Linear light. It is graded as sRGB-encoded floats, which go beyond [0, 1] where the file's range or gamut does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

SRGB = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)  # x and y of red, green, blue and white
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_ROWS = 64  # at once; more leave the cache, and fewer spend longer in Python


@dataclass(frozen=True, eq=False)
class LinearLight:
    """How a file stored its light, so that it can be written back alike."""

    to_srgb: np.ndarray  # 3×3, to linear sRGB
    dtype: np.dtype
    icc: bytes | None = None
    named: tuple[float, ...] | None = None  # the chromaticities that the file gave

    @classmethod
    def of(cls, chromaticities: tuple[float, ...], dtype: np.dtype) -> "LinearLight":
        if np.allclose(chromaticities, SRGB, atol=1e-4):
            return cls(np.eye(3), dtype, None, SRGB)
        own, srgb = to_xyz(chromaticities), to_xyz(SRGB)
        adapted = np.linalg.solve(_BRADFORD, (_BRADFORD @ srgb.sum(1) / (_BRADFORD @ own.sum(1)))[:, None] * _BRADFORD)
        return cls(np.linalg.solve(srgb, adapted @ own), dtype, None, chromaticities)

    @property
    def chromaticities(self) -> tuple[float, ...]:
        """Under sRGB's white."""
        xyz = to_xyz(SRGB) @ self.to_srgb
        return (*(xyz[:2] / xyz.sum(0)).T.ravel().tolist(), *SRGB[6:])

    def encoded(self, samples: np.ndarray) -> np.ndarray:
        matrix = (self.to_srgb.T / white_of(samples.dtype)).astype(np.float32)
        return by_rows(lambda part: srgb_encoded(part.astype(np.float32) @ matrix), samples, np.dtype("f4"))

    def stored(self, rgb: np.ndarray) -> np.ndarray:
        matrix = np.linalg.inv(self.to_srgb).T.astype(np.float32)
        dtype, floats = self.dtype, np.dtype("f4")
        return by_rows(lambda part: retyped(srgb_decoded(retyped(part, floats)) @ matrix, dtype), rgb, dtype)


def strips(image: np.ndarray) -> list[slice]:
    """A few rows at a time, which keeps the temporaries small."""
    return [slice(row, row + _ROWS) for row in range(0, len(image), _ROWS)]


def by_rows(change: Callable[[np.ndarray], np.ndarray], values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    result = np.empty(values.shape, dtype)
    for rows in strips(values):
        result[rows] = change(values[rows])
    return result


def srgb_encoded(light: np.ndarray) -> np.ndarray:
    """Mirrored below zero."""
    size = np.abs(light)
    return np.copysign(np.where(size <= 0.0031308, 12.92 * size, 1.055 * size ** (1 / 2.4) - 0.055), light)


def srgb_decoded(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.copysign(np.where(size <= 0.04045, size / 12.92, ((size + 0.055) / 1.055) ** 2.4), values)


def white_of(dtype: np.dtype) -> int:
    return int(np.iinfo(dtype).max) if dtype.kind == "u" else 1


def retyped(samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The same shares of white in another type, as far as it holds them."""
    if samples.dtype == dtype:
        return samples
    values = np.multiply(samples, white_of(dtype) / white_of(samples.dtype), dtype=np.float32)
    if dtype.kind == "u":
        return np.rint(values.clip(0, white_of(dtype))).astype(dtype)
    return values.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)


def to_xyz(chromaticities: tuple[float, ...]) -> np.ndarray:
    x, y = np.reshape(chromaticities, (4, 2)).T
    primaries, white = np.stack([x, y, 1 - x - y])[:, :3], np.array([x[3], y[3], 1 - x[3] - y[3]]) / y[3]
    return primaries * np.linalg.solve(primaries, white)
