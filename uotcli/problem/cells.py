"""A cloud of up to three dimensions with the points of each cell made one.

The sums are taken on the host: a GPU would add in a different order each time.
"""

import numpy as np

from uotcli.backend.arrays import like, to_numpy
from uotcli.problem.measure import Measure


def merged(cloud: Measure, cell: float) -> Measure:
    origin = to_numpy(cloud.mean)
    parts = [centroids(piece, cells_of(piece, cell, origin)) for _, piece in cloud.pieces()]
    if len(parts) > 1:
        joined = Measure(
            np.concatenate([part.points for part in parts]), np.concatenate([part.weights for part in parts])
        )
        parts = [centroids(joined, cells_of(joined, cell, origin))]
    return Measure(like(parts[0].points, cloud.weights), like(parts[0].weights, cloud.weights))


def cells_of(cloud: Measure, cell: float, origin: np.ndarray) -> np.ndarray:
    """For each point, the number of its cell among those that are occupied."""
    codes, count = np.zeros(len(cloud), np.int64), 1
    for column, middle in zip(to_numpy(cloud.points).T, origin, strict=True):
        # Cells too far out to number share a code, which can only make a start or a sketch rougher.
        cells = ((column - middle) / cell + 2**19).clip(0, 2**20 - 1).astype(np.int64)
        cells -= cells.min()
        codes, count = codes + cells * count, count * (int(cells.max()) + 1)
    if count > 20 * len(cloud):
        return _ranks(codes, count)
    occupied = np.zeros(count, bool)  # several times faster than sorting
    occupied[codes] = True
    return occupied.cumsum().take(codes) - 1


def _ranks(codes: np.ndarray, count: int) -> np.ndarray:
    """Among the distinct codes. Sorting them with their row numbers is several times faster than an argsort."""
    bits = len(codes).bit_length()
    if count.bit_length() + bits > 63:
        return np.unique(codes, return_inverse=True)[1]
    keys, ranks = np.sort((codes << bits) + np.arange(len(codes))), np.empty_like(codes)
    ranks[keys & ((1 << bits) - 1)] = (np.diff(keys >> bits, prepend=keys[0] >> bits) > 0).cumsum()
    return ranks


def centroids(cloud: Measure, cells: np.ndarray) -> Measure:
    """In NumPy."""
    weights = to_numpy(cloud.weights)
    totals = np.bincount(cells, weights)
    parts = weights / totals[cells]
    return Measure(np.stack([np.bincount(cells, column * parts) for column in to_numpy(cloud.points).T], 1), totals)
