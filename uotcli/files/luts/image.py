"""LUTs as images: a HaldCLUT, or N tiles of N×N. A square can be either, and only the right one gives a smooth table.

A HaldCLUT lists its entries row after row, with red running fastest and blue slowest.
Within a tile red runs across and green down, and blue runs from tile to tile.
"""

import math
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import Picture, read_samples, write_image
from uotcli.files.images.linear import retyped
from uotcli.files.luts.lut import Lut

USUAL_LEVEL = 8  # of the HaldCLUTs that editors ship
LEAST_JUDGED = 8  # entries an axis; smoothness says little about fewer
ROUGHEST = 0.03  # mean second difference of entries that lie far apart in the image; more lets soft photos pass
STEEPEST = 3  # the same times the entries an axis, for a look with hard steps
CLEARLY_TILED, CLEARLY_HALD = 2, 1.25  # how many times as jagged the other reading is; less guesses, more refuses
FAINT = 0.02  # a difference too small to tell layouts apart; less refuses more flat looks
RED, GREEN, BLUE = range(3)
_ADVICE = "export it as a .cube"


def hald_size(wanted: int) -> int:
    """The entries an axis of the smallest level that has as many, and at least the level that editors use."""
    root = math.isqrt(wanted - 1) + 1
    return wanted if root**2 == wanted else max(root, USUAL_LEVEL) ** 2


def read_lut_image(path: Path) -> Lut:
    samples = read_samples(path)
    height, width, _ = samples.shape
    size = round((width * height) ** (1 / 3))
    if size < (2 if width == height else LEAST_JUDGED) or width * height != size**3 or width % size or height % size:
        raise InputError(
            f"{path}: is no LUT image: it is {width}×{height} pixels, not a HaldCLUT or N tiles of N×N, "
            "such as 512×512 or 1024×32"
        )
    image = retyped(samples, np.dtype("f4"))
    table = _square(path, image, size) if width == height else _tiled(image, size)
    if table is None:
        raise InputError(
            f"{path}: is a picture, not a HaldCLUT or tiled LUT; the LUT comes first and the images after it"
        )
    green, others = _brightening(table)
    if size in (width, height) and abs(green) > FAINT and (green > 0) != (others > -FAINT):
        raise InputError(f"{path}: it is unclear whether green runs up or down in this strip; {_ADVICE}")
    return Lut(table)


def write_hald(path: Path, table: np.ndarray) -> None:
    side = math.isqrt(len(table)) ** 3
    write_image(path, Picture(retyped(table.transpose(2, 1, 0, 3).reshape(side, side, 3), np.dtype("u2"))))


def _square(path: Path, image: np.ndarray, size: int) -> np.ndarray | None:
    hald = image.reshape(size, size, size, 3).transpose(2, 1, 0, 3)
    tiled = _tiled(image, size) if size >= LEAST_JUDGED else None
    if tiled is not None and _jaggedness(hald) > CLEARLY_TILED * _jaggedness(tiled):
        return tiled
    if size > 9 and _roughness(hald, GREEN) > ROUGHEST:
        return None
    if tiled is None or _jaggedness(tiled) >= CLEARLY_HALD * _jaggedness(hald):
        return hald
    # Where the two differ by no more than the image's grain, as for a flat look, the choice does not matter.
    if np.abs(hald - tiled).mean() <= _roughness(hald, RED) + FAINT:
        return hald
    raise InputError(
        f"{path}: is about as smooth read as a HaldCLUT as read as tiles, so its layout is unclear; {_ADVICE}"
    )


def _tiled(image: np.ndarray, size: int) -> np.ndarray | None:
    """None if the tiles do not follow on from each other."""
    table, upturned = (
        rows.reshape(-1, size, image.shape[1] // size, size, 3).transpose(3, 1, 0, 2, 4).reshape(size, size, size, 3)
        for rows in (image, image[::-1])
    )
    table = upturned if _is_upside_down(table, upturned) else table
    red, green, blue = (_roughness(table, axis) for axis in (RED, GREEN, BLUE))
    # A posterising look has its steps along every axis. A photo is roughest from tile to tile.
    return table if max(red, green) <= STEEPEST / size and blue <= max(ROUGHEST, 1.1 * red) else None


def _is_upside_down(table: np.ndarray, upturned: np.ndarray) -> bool:
    """As Unity's textures are. Several rows of tiles show it by their order, a strip only by darkening along green."""
    jumps, upturned_jumps = (np.abs(np.diff(each.mean((RED, GREEN)), 2, 0)).sum() + FAINT for each in (table, upturned))
    if max(jumps, upturned_jumps) > CLEARLY_TILED * min(jumps, upturned_jumps):
        return bool(jumps > upturned_jumps)
    green, others = _brightening(table)
    return others > -FAINT and -green > max(FAINT, others / 5)  # a red filter may darken greens a little


def _brightening(table: np.ndarray) -> tuple[float, float]:
    """From end to end of green, and of the other two axes together."""
    red, green, blue = (float((table.take(-1, axis) - table.take(0, axis)).mean()) for axis in (RED, GREEN, BLUE))
    return green, red + blue


def _roughness(table: np.ndarray, axis: int) -> float:
    return float(np.abs(np.diff(table, 2, axis)).mean())


def _jaggedness(table: np.ndarray) -> float:
    """Squares bring out the jumps of a wrong layout. Red runs alike in all layouts."""
    return sum(float(np.square(np.diff(table, 2, axis)).mean()) for axis in (GREEN, BLUE))
