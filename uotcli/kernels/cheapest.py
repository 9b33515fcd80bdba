"""The hard c-transform in C: for each point, the few of a cloud whose cost less potential is least."""

import numpy as np

from uotcli.native import simd
from uotcli.native.simd import BLOCK
from uotcli.problem.costs import Cost
from uotcli.threads import chunks

CALL_WORK = 10**10  # multiply-adds before Python can see an interrupt


class Cheapest:
    """It skips runs of points that are far away, so it is fastest where both clouds are in `spatial_order`."""

    def __init__(self, cloud: np.ndarray, cost: Cost) -> None:
        self._cost, dim = cost, cloud.shape[1]
        padded = np.concatenate([cloud, cloud[-1:].repeat(-len(cloud) % BLOCK, axis=0)])
        self._blocks = np.ascontiguousarray(padded.reshape(-1, BLOCK, dim).transpose(0, 2, 1))
        count = len(self._blocks)
        self._boxes = np.zeros((2, dim, count + -count % BLOCK))
        self._boxes[:, :, :count] = self._blocks.min(2).T, self._blocks.max(2).T

    def to(self, x: np.ndarray, g: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's `count` smallest Cᵢⱼ − gⱼ, rising, and their j. The cloud must have that many points."""
        blocks, dim, _ = self._blocks.shape
        padded = np.full((self._boxes.shape[2], BLOCK), -np.inf)
        padded.ravel()[: len(g)] = g
        values, columns = np.empty((len(x), count)), np.empty((len(x), count), np.int32)
        for rows in chunks(len(x), max(1, CALL_WORK // self._blocks.size)):
            simd.extension.cheapest(
                simd.threads_for(len(x) * len(g)),
                not self._cost.is_squared,
                (dim, blocks, len(x[rows]), count),
                (x[rows], self._blocks, padded, self._boxes, padded.max(1)),
                (values[rows], columns[rows]),
            )
        return values, columns
