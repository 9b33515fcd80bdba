"""What a pass would have to do at the present potentials, tried on a few rows and columns."""

from uotcli.backend.arrays import Array, to_numpy
from uotcli.native.simd import BLOCK, GROUP
from uotcli.problem.problem import Geometry

ROWS, COLUMNS = 48, 2048  # about a millisecond
DEPTH = 28.0  # of the logits that a pass keeps, below their row's largest


def pairs_visited(geometry: Geometry, h: Array | None) -> float:
    """By one row, if blocks are skipped. Without logits `h`, the potentials are taken to be flat."""
    source, target, dim = geometry.source, geometry.target, geometry.target.dim
    rows, columns = (slice(None, None, -(-len(side) // most)) for side, most in ((source, ROWS), (target, COLUMNS)))
    terms = to_numpy(geometry.cost.between(source.at(rows), target.at(columns))) / -geometry.eps
    terms += 0 if h is None else to_numpy(h[columns])
    needed = ((terms > terms.max(1, keepdims=True) - DEPTH).sum(1) - 0.9).clip(0) * (len(target) / terms.shape[1])
    # A group of rows shares its blocks, so the region that it visits is wider than one row needs by both their sizes.
    return float(((needed ** (1 / dim) + GROUP ** (1 / dim) + BLOCK ** (1 / dim)) ** dim).clip(max=len(target)).mean())
