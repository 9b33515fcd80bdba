"""HaldCLUT: a table of L² entries an axis as a square image of L³ pixels a side, with red running fastest."""

import math
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import Picture, read_samples, write_image
from uotcli.files.images.linear import retyped
from uotcli.files.luts.lut import Lut

USUAL_LEVEL = 8
ROUGHEST = 0.03  # the mean second difference along green, whose neighbours lie far apart in the image


def hald_size(wanted: int) -> int:
    """The entries an axis of the smallest level that has as many, and at least the level that editors use."""
    root = math.isqrt(wanted - 1) + 1
    return wanted if root**2 == wanted else max(root, USUAL_LEVEL) ** 2


def read_hald(path: Path) -> Lut:
    samples = read_samples(path)
    height, width, _ = samples.shape
    level = round(width ** (1 / 3))
    if height != width or level < 2 or level**3 != width:
        raise InputError(
            f"{path}: is no HaldCLUT: it is {width}×{height} pixels, not a square of 64, 512 or another cube"
        )
    table = retyped(samples, np.dtype("f4")).reshape(*[level**2] * 3, 3).transpose(2, 1, 0, 3)
    if level > 3 and np.abs(np.diff(table, 2, axis=1)).mean() > ROUGHEST:
        raise InputError(f"{path}: is a picture, not a HaldCLUT; the LUT comes first and the images after it")
    return Lut(table)


def write_hald(path: Path, table: np.ndarray) -> None:
    side = math.isqrt(len(table)) ** 3
    write_image(path, Picture(retyped(table.transpose(2, 1, 0, 3).reshape(side, side, 3), np.dtype("u2"))))
