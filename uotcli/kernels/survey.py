"""What a pass would have to do at the present potentials, tried on a few rows and columns."""

import numpy as np

from uotcli.backend.arrays import Array, like, to_numpy
from uotcli.native.simd import BLOCK, GROUP, TILE
from uotcli.problem.problem import Geometry

ROWS, COLUMNS = 48, 2048  # about a millisecond
DEPTH = 28.0  # of the logits that a pass keeps, below their row's largest


class Survey:
    def __init__(self, geometry: Geometry, h: Array | None) -> None:
        """Without logits `h`, the potentials are taken to be flat."""
        source, target, self._geometry = geometry.source, geometry.target, geometry
        rows, columns = (
            like(_scattered(len(side), most), side.weights) for side, most in ((source, ROWS), (target, COLUMNS))
        )
        logits = np.zeros(len(columns)) if h is None else to_numpy(h[columns])
        terms = logits - to_numpy(geometry.cost.between(source.at(rows), target.at(columns))) / geometry.eps
        tops = terms.max(1)
        self._needed = ((terms > tops[:, None] - DEPTH).sum(1) - 0.9).clip(0) * (len(target) / len(columns))
        # How far the sums of the rows, and those of the columns, lie below the largest logit that goes into them.
        self._depths = logits.max() - tops, np.zeros(1) if h is None else logits - tops.min()

    def pairs(self) -> tuple[float, float]:
        """That a row of the native kernel looks at, and that it sums. It shares its blocks with its group and tile."""
        root, width = 1 / self._geometry.target.dim, len(self._geometry.target)
        sides = (self._needed**root + rows**root + BLOCK**root for rows in (GROUP, TILE))
        seen, summed = (float((side ** (1 / root)).clip(max=width).mean()) for side in sides)
        return seen, summed

    def share_below(self, depth: float) -> float:
        """Of the sums, that an exponent with this range would lose."""
        return max(float((depths > depth).mean()) for depths in self._depths)


def _scattered(count: int, most: int) -> np.ndarray:
    """Row numbers by the golden ratio, since even steps through a picture can stay in a few of its columns."""
    return np.arange(count) if count <= most else np.sort((np.arange(most) * 0.6180339887 % 1 * count).astype(np.int64))
