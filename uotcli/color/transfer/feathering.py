"""Widens the blend between two regions wherever the picture has no edge under their border."""

import itertools
import math

import numpy as np

from uotcli.color.render.pixels import from_unit, to_unit
from uotcli.color.render.windows import box_sums, widened
from uotcli.color.transfer.regions import CELL

RADII = (3, 6, 12)  # of the feathers, in cells: no seam, or regions that keep their own colours
CRISP, OPEN = 0.28, 0.4  # how mixed the shares along a border are: seams hidden in texture, or no glow at faint edges
CORE = 0.9  # the share that a region must keep somewhere near: thin strokes kept, or wider feathers


def feathered(shares: list[np.ndarray]) -> list[np.ndarray]:
    """From shares that are already mixed a little where no edge parts them. All run from 0 to 255."""
    from PIL import Image, ImageChops

    height, width = shares[0].shape
    cell = max(1, round(CELL * math.sqrt(height * width)))
    images, grid = list(map(Image.fromarray, shares)), (math.ceil(width / cell), math.ceil(height / cell))
    samples = [to_unit(np.asarray(image.resize(grid, Image.Resampling.NEAREST))) for image in images]
    # [own, other]: how much a pixel of one region takes from the other, for each part that it keeps.
    odds = np.multiply.outer(np.eye(len(shares), dtype=np.float32), np.ones_like(samples[0]))
    for one, other in itertools.combinations(range(len(shares)), 2):
        taken = _taken(samples[one], samples[other])
        odds[one, other], odds[other, one] = taken / np.maximum(1 - taken, 1e-6)
    parts = from_unit(odds / odds.sum(1, keepdims=True), np.dtype(np.uint8))
    results = [Image.new("L", (width, height)) for _ in shares]
    for own, other in np.argwhere(parts.any((2, 3))):
        part = Image.fromarray(parts[own, other]).resize((width, height), Image.Resampling.BILINEAR)
        results[other] = ImageChops.add(results[other], ImageChops.multiply(images[own], part))
    return list(map(np.asarray, results))


def _taken(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The share that each takes from the other, by the widest feather for which the border is open and has room."""
    pair, taken = np.array([first, second]), np.zeros((2, *first.shape), np.float32)
    # The shares overlap only where the border is open; widened, they overlap all along it.
    border = box_sums(first, 2) * box_sums(second, 2) / 25**2
    for radius in RADII if border.any() else ():
        near = np.array([_blurred(share, radius) for share in pair])
        near /= near.sum(0) + 1e-9
        has_room = np.all([widened(core, 2 * radius, np.maximum) for core in (near > CORE) & (pair > 0.5)], axis=0)
        mixed = _blurred(first * second * has_room, radius) / (_blurred(border, radius) + 1e-9)
        taken += np.interp(mixed, (CRISP, OPEN), (0, 1)) * (near[::-1] - taken)
    return taken


def _blurred(plane: np.ndarray, radius: int) -> np.ndarray:
    return box_sums(box_sums(plane, radius), radius)
