"""Real pairs of shots, and a judge that knows which spots both show."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import load_photo
from skimage.color import deltaE_ciede2000, rgb2lab

from uotcli.color.render.table import Table
from uotcli.files.luts import read_lut

REACH = 3  # a spot is 7×7 pixels


class Case(NamedTuple):
    name: str
    source: np.ndarray
    reference: np.ndarray
    here: np.ndarray  # n×2: x and y in the source
    there: np.ndarray

    def error(self, result: np.ndarray) -> float:
        """The mean ΔE2000 between a result and the reference."""
        return float(deltaE_ciede2000(_lab_at(result, self.here), _lab_at(self.reference, self.there)).mean())


def real_cases(folder: Path) -> Iterator[Case]:
    """Each `spots/A-B.csv` gives two: A to B, and B to A under one of the film looks in `luts/`."""
    looks = [Table(read_lut(path).table) for path in sorted(folder.glob("luts/*.cube"))]
    for number, path in enumerate(sorted(folder.glob("spots/*.csv"))):
        names, spots = path.stem.split("-"), np.loadtxt(path, int, delimiter=",", skiprows=1)
        first, second = (load_photo(folder / f"{name}.jpg") for name in names)
        yield Case(" to ".join(names), first, second, spots[:, :2], spots[:, 2:])
        graded = looks[number % len(looks)](first)
        yield Case(" to ".join(names[::-1]) + " on film", second, graded, spots[:, 2:], spots[:, :2])


def _lab_at(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    patches = [image[max(y - REACH, 0) : y + REACH + 1, max(x - REACH, 0) : x + REACH + 1] for x, y in places]
    return rgb2lab(np.array([patch.mean((0, 1)) for patch in patches]) / 255)
