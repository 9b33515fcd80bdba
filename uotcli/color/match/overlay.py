"""Lays a reference over a source, lets optical flow take up the parallax, and checks where the two agree."""

import math
from typing import NamedTuple

import numpy as np

from uotcli.color.match.opencv import cv2, picked, shrunk
from uotcli.color.match.placing import from_box
from uotcli.color.match.spots import Spots
from uotcli.color.match.view import View
from uotcli.color.render.pixels import to_unit

PIXELS = 100_000  # at which the views are compared
CELL = 3  # the side of a spot in those pixels, over which noise and small misalignments average out
WINDOW = 9  # the side over which their structure is compared
LEAST_SIDE, MOST_ZOOM = 24, 10
SMALL = 100  # a side above which the flow is found at half the size
ALIKE, EXACT = 0.75, 0.97  # correlations: of the same detail, and of detail that needs no flow
FLAT = 2.5  # the standard deviation, in levels, below which there is no detail to compare


class Overlay(NamedTuple):
    """The part of the source that the reference covers, as a grid of cells."""

    box: tuple[slice, slice]  # in the source's view
    cells: Spots  # in rows and columns; those that show different things have no weight
    agreement: float  # the share of all detail that is confirmed
    extent: float  # the larger of the shares of the two frames that it covers
    flatness: float  # the share of the cells in which no detail differs


def overlay(source: View, reference: View, homography: np.ndarray) -> Overlay | None:
    if not (frame := _frame(source, reference, homography)):
        return None
    box, size, zoom = frame
    # The reference is first shrunk to the same scale, since warping only samples it.
    whole = slice(0, reference.size[1]), slice(0, reference.size[0])
    width, height = (max(1, round(length / max(1, zoom))) for length in reference.size)
    warp = np.linalg.inv(from_box(whole, (width, height))) @ homography @ from_box(box, size)

    def warped(plane: np.ndarray, border: int = cv2.BORDER_CONSTANT) -> np.ndarray:
        return cv2.warpPerspective(plane, warp, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderMode=border)

    here, own = shrunk(to_unit(source.rgb[box]), size), shrunk(source.weights[box], size)
    there = warped(shrunk(to_unit(reference.rgb), (width, height)), cv2.BORDER_REPLICATE)
    other, covered = warped(shrunk(reference.weights, (width, height))), warped(np.ones((height, width), np.float32))
    seen = covered > 0.99
    if seen.sum() < LEAST_SIDE**2:
        return None
    first, second = _comparable(here, there, seen)
    correlation, detail = _compare(first, second)
    steady = np.ones_like(seen)
    is_exact = correlation[seen & (detail > FLAT)] > EXACT
    if is_exact.sum() < 0.9 * is_exact.size:
        second = np.where(seen, second, first)  # the reference's frame must not drag the flow
        places, steady = _flow(first, second)
        there, second, other, covered = (_at(plane, places) for plane in (there, second, other, covered))
        seen &= covered > 0.99
        correlation, detail = _compare(first, second)
    # An outline that masks or borders draw in both is no evidence.
    counted, window = ((own > 0) & (other > 0) & seen).astype(np.uint8), np.ones((WINDOW, WINDOW), np.uint8)
    telling = seen & (detail > FLAT) & (cv2.morphologyEx(counted, cv2.MORPH_GRADIENT, window) == 0)
    grid = size[0] // CELL, size[1] // CELL
    alike, unlike, plain = (
        shrunk(pixels.astype(np.float32), grid)
        for pixels in (
            telling & steady & (correlation > ALIKE),
            telling & ~(steady & (correlation > ALIKE)),
            seen & (detail <= FLAT),
        )
    )
    # Chance confirms a few scattered cells between any two pictures.
    confirmed = (alike > 0.5) & (_around(alike, 2) > _around(unlike, 2))
    reach, agreement = max(grid) / 12, float(confirmed.sum() / max((alike + unlike > 0.5).sum(), 1))
    flat = (alike + plain > 0.9) & ~confirmed & (_around(confirmed, reach) + agreement / 8 >= _around(unlike, reach))
    samples = to_unit(picked(source.samples[box], size))
    samples = samples.reshape(grid[1], CELL, grid[0], CELL, 3).swapaxes(1, 2).reshape(*grid[::-1], -1, 3)
    weights = shrunk(own * other, grid) * (shrunk(counted.astype(np.float32), grid) > 0.99) * (confirmed | flat)
    extent = seen.mean() * max(
        source.weights[box].size / source.weights.size, seen.size * zoom**2 / reference.weights.size
    )
    cells = Spots(shrunk(here, grid), shrunk(there, grid), samples, weights, confirmed)
    return Overlay(box, cells, agreement, float(extent), float((unlike < 0.5).mean()))


def _frame(
    source: View, reference: View, homography: np.ndarray
) -> tuple[tuple[slice, slice], tuple[int, int], float] | None:
    """The source's box to compare, the size to compare it at, and the reference's pixels to one of those."""
    step = 4
    xs, ys = np.meshgrid(*(np.arange(0, length, step) for length in source.size))
    x, y, depth = np.tensordot(homography, [xs, ys, np.ones_like(xs)], 1)
    lands = (
        (depth > 0) & (x > -depth) & (y > -depth) & (x < reference.size[0] * depth) & (y < reference.size[1] * depth)
    )
    if not lands.any():
        return None
    zoom = math.sqrt(abs(np.linalg.det(homography)) / np.median(depth[lands]) ** 3)
    rows, columns = (
        slice(max(within.start, int(at[lands].min())), min(within.stop, int(at[lands].max()) + step))
        for at, within in zip((ys, xs), source.inside, strict=True)
    )
    width, height = columns.stop - columns.start, rows.stop - rows.start
    if not (1 / MOST_ZOOM < zoom < MOST_ZOOM and min(width, height) * min(1, zoom) >= LEAST_SIDE):
        return None
    scale = min(1, zoom, math.sqrt(PIXELS / (width * height)))
    width, height = (CELL * round(max(length * scale, LEAST_SIDE) / CELL) for length in (width, height))
    return (rows, columns), (width, height), zoom / scale


def _comparable(here: np.ndarray, there: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    """Greys, after each channel's histogram in both has been moved to one between them."""
    images, mask = [cv2.convertScaleAbs(image, alpha=255) for image in (here, there)], seen.astype(np.uint8)
    curves = np.empty((2, 256, 1, 3), np.uint8)
    for channel in range(3):
        counts = [cv2.calcHist([image], [channel], mask, [256], [0, 256]).ravel() + 1e-2 for image in images]
        ranks = [count.cumsum() - count / 2 for count in counts]
        for side in (0, 1):
            curves[side, :, 0, channel] = (np.arange(256) + np.interp(ranks[side], ranks[1 - side], range(256)) + 1) / 2
    return [
        cv2.cvtColor(cv2.LUT(image, curve), cv2.COLOR_RGB2GRAY) for image, curve in zip(images, curves, strict=True)
    ]


def _compare(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Around each pixel: their correlation, and the larger of their standard deviations."""
    a, b = (cv2.GaussianBlur(grey.astype(np.float32) - 128, (3, 3), 0) for grey in (first, second))
    mean_a, mean_b, aa, bb, ab = (cv2.blur(plane, (WINDOW, WINDOW)) for plane in (a, b, a * a, b * b, a * b))
    aa, bb = (aa - mean_a**2).clip(0.01), (bb - mean_b**2).clip(0.01)
    return (ab - mean_a * mean_b) / np.sqrt(aa * bb), np.sqrt(np.maximum(aa, bb))


def _flow(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's place in the second, and whether the flow back returns to it."""
    flows = []
    for pair in ((first, second), (second, first)):
        finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
        finder.setFinestScale(int(min(first.shape) > SMALL))
        finder.setVariationalRefinementIterations(2)
        flows.append(finder.calc(*pair, None))  # type: ignore[call-overload]
    places = flows[0] + np.dstack(np.meshgrid(*(np.arange(length, dtype=np.float32) for length in first.shape[::-1])))
    miss = flows[0] + _at(flows[1], places)
    return places, miss[..., 0] ** 2 + miss[..., 1] ** 2 < 1


def _at(plane: np.ndarray, places: np.ndarray) -> np.ndarray:
    return cv2.remap(plane, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _around(cells: np.ndarray, reach: float) -> np.ndarray:
    return cv2.GaussianBlur(cells.astype(np.float32), (0, 0), reach)
