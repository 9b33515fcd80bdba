"""What the search needs of one picture: a small copy, and its features. Each is computed once."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uotcli.color.match.opencv import cv2, opencv_threads, picked, shrunk
from uotcli.color.render.pixels import from_unit, to_unit
from uotcli.color.render.ranges import into_cube
from uotcli.problem.measure import Measure

PIXELS = 1 << 18  # of the copy: enough for a thing that fills a quarter of the frame's width
FEATURES = 2000  # bounds the time that pairing them takes
COLORS = 30_000  # pixels that stand for its colours
GLIMPSE = 48  # the side of a thumbnail that tells whether two frames coincide
PLAIN = 6  # the levels that a border may vary by, after lossy coding


class Features(NamedTuple):
    places: np.ndarray  # n×2: x and y in the view
    descriptors: np.ndarray  # n×128, of length 1

    def mirrored(self) -> "Features":
        """A mirror reverses a descriptor's rows and its eight directions, so nothing need be detected again."""
        cells = self.descriptors.reshape(-1, 4, 4, 8)
        return Features(self.places, cells[:, ::-1, :, -np.arange(8)].reshape(-1, 128))


class View:
    """It keeps no hold on the picture, so that many fit in memory."""

    def __init__(self, rgb: np.ndarray, weights: np.ndarray | None = None) -> None:
        size = size_within(rgb.shape, PIXELS)
        step = max(1, min(rgb.shape[1] // size[0], rgb.shape[0] // size[1]) // 2)
        thinned = into_cube(rgb[step // 2 :: step, step // 2 :: step])
        thinned = np.ascontiguousarray(thinned, np.float32 if rgb.dtype.kind == "f" else None)
        with opencv_threads():
            self.rgb = shrunk(thinned, size)
            self.samples = picked(thinned, size)  # single pixels keep the extreme colours that averages lose
            self.inside = _within_border(_as_bytes(self.rgb))
            self.weights = np.zeros(size[::-1], np.float32)
            self.weights[self.inside] = 1
            self.colors = _colors(rgb, weights, self.weights > 0)
            if weights is not None:
                self.weights *= _pure(np.ascontiguousarray(weights, np.float32), size)
        self._features: dict[int, Features] = {}

    @property
    def size(self) -> tuple[int, int]:
        return self.rgb.shape[1], self.rgb.shape[0]

    @cached_property
    def glimpse(self) -> np.ndarray:
        """Where a thumbnail is lighter or darker than its surroundings, which no grade changes; of length 1."""
        small = shrunk(self._grey, (GLIMPSE, GLIMPSE)).astype(np.float32)
        detail = np.tanh((small - cv2.blur(small, (5, 5))) / 4).ravel()
        return detail / max(float(np.linalg.norm(detail)), 1e-6)

    @cached_property
    def shading(self) -> np.ndarray:
        """A thumbnail's greys about their mean, of length 1. The last entry is all that a picture in one colour has."""
        small = shrunk(to_unit(self.rgb[self.inside]), (GLIMPSE // 4, GLIMPSE // 4)).mean(2)
        shades = np.append((small - small.mean()) / len(small), 1 / 255)
        return shades / np.linalg.norm(shades)

    def features(self, pixels: int) -> Features:
        """Those that show in a copy of this size."""
        if pixels not in self._features:
            grey = shrunk(self._grey, size_within(self._grey.shape, pixels))
            grey = cv2.createCLAHE(2.0, (4, 4)).apply(grey)
            points, found = cv2.SIFT.create(FEATURES, contrastThreshold=0.03).detectAndCompute(grey, None)
            found = np.zeros((0, 128), np.float32) if found is None else found
            # SIFT reports places a quarter of a pixel too far right and down.
            places = np.reshape([point.pt for point in points], (-1, 2)) + 0.25
            places = places * np.divide(self._grey.shape, grey.shape)[::-1] - 0.5
            corner = [span.start for span in self.inside[::-1]]
            self._features[pixels] = Features(places + corner, np.sqrt(found / found.sum(1, keepdims=True).clip(1)))
        return self._features[pixels]

    @cached_property
    def _grey(self) -> np.ndarray:
        """Equalised, to be much the same under any grade; but a plain backdrop must not take up all the levels."""
        grey = cv2.cvtColor(_as_bytes(self.rgb[self.inside]), cv2.COLOR_RGB2GRAY)
        ranks = np.sqrt(np.bincount(grey.ravel(), minlength=256)).cumsum()
        return cv2.LUT(grey, (255 * ranks / ranks[-1]).astype(np.uint8))


def size_within(shape: tuple[int, ...], pixels: int) -> tuple[int, int]:
    scale = min(1, math.sqrt(pixels / (shape[0] * shape[1])))
    return max(1, round(shape[1] * scale)), max(1, round(shape[0] * scale))


def _as_bytes(rgb: np.ndarray) -> np.ndarray:
    return rgb if rgb.dtype == np.uint8 else from_unit(to_unit(rgb), np.dtype(np.uint8))


def _colors(rgb: np.ndarray, weights: np.ndarray | None, allowed: np.ndarray) -> Measure:
    """Of pixels spread over the part that counts, and over what a smaller map allows, if that leaves any."""
    counting = None if weights is None else np.flatnonzero(weights)
    count = rgb.shape[0] * rgb.shape[1] if counting is None else len(counting)
    chosen = np.arange(count) if count <= COLORS else np.sort(np.random.default_rng(0).integers(count, size=COLORS))
    rows, columns = np.divmod(chosen if counting is None else counting[chosen], rgb.shape[1])
    kept = allowed[rows * allowed.shape[0] // rgb.shape[0], columns * allowed.shape[1] // rgb.shape[1]]
    at = (rows[kept], columns[kept]) if kept.any() else (rows, columns)
    amounts = np.ones(len(at[0])) if weights is None else weights[at].astype(float)
    return Measure(to_unit(into_cube(rgb[at])).astype(float), amounts / amounts.sum())


def _pure(weights: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Mean weights, but far less wherever an average of colours takes in pixels that do not count."""
    return shrunk(weights, size) * shrunk((weights > 0).astype(np.float32), size) ** 8


def _within_border(rgb: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns inside any letterbox or frame, which no grade has touched."""
    box = [slice(0, length) for length in rgb.shape[:2]]
    for axis in (0, 1, 0):  # a frame's edge is straight across only once the other two sides are off
        lines = np.moveaxis(rgb, axis, 0)[:, box[1 - axis]]
        lines = lines[:, :: max(1, lines.shape[1] // 48)].astype(np.int16)
        first, last = _depth(lines), _depth(lines[::-1])
        if first + last < 0.9 * len(lines):
            box[axis] = slice(first, len(lines) - last)
    return box[0], box[1]


def _depth(lines: np.ndarray) -> int:
    """Of lines in one plain colour that end at a straight edge, as a sky's or a backdrop's do not."""
    differing = (np.abs(lines - lines[0, 0]) > PLAIN).any(2).mean(1)
    depth = int((differing > 0.1).argmax())
    if not 1 < depth < len(lines) - 2 or differing[depth + 1] < 0.5:
        return 0
    is_sharp = np.abs(lines[depth + 1] - lines[depth - 2]).max(1).mean() > 2 * PLAIN
    return depth + 1 if is_sharp else 0
