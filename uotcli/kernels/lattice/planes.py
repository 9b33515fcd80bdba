"""Moves values between palettes, each held as one plane of green and blue nodes for each of its reds."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from uotcli.backend.arrays import Array, contiguous, like, to_numpy, zeros
from uotcli.kernels.lattice.palette_index import PaletteIndex
from uotcli.native import simd


class Planes(ABC):
    def __init__(self, index: PaletteIndex, factor: Array) -> None:
        """`factor` (levels, nodes) weighs each level of an axis at each node."""
        self.index, self.factor = index, factor

    @abstractmethod
    def send(self, values: Array, destination: Self) -> Array:
        """Contract one value a colour onto the cube of nodes, and expand that onto the destination's colours."""


class NativePlanes(Planes):
    def __init__(self, index: PaletteIndex, factor: Array) -> None:
        super().__init__(index, factor)
        aligned = _aligned(*factor.shape)
        aligned[:] = to_numpy(factor)
        reaches, self._palette = aligned > 0, (*index.for_native_code(), aligned)
        self._bands = np.stack([reaches.argmax(1), factor.shape[1] - reaches[:, ::-1].argmax(1)], 1, dtype=np.int64)

    def send(self, values: Array, destination: Self) -> Array:
        nodes, sums = self.factor.shape[1], np.empty(len(destination.index.blues))
        threads = simd.threads_for((len(self.index.greens) + len(destination.index.greens)) * nodes**2 / 2)
        planes = _aligned(max(len(self.index.reds), len(destination.index.reds)), nodes**2)  # for both in turn
        origin = *self._palette, contiguous(values), planes, self._bands
        simd.extension.lattice(threads, nodes, origin, (*destination._palette, sums, planes, destination._bands))
        return like(sums, values)


class DensePlanes(Planes):
    """With array operations: a matrix product along blue for the lines that occur, one along green, one along red."""

    def __init__(self, index: PaletteIndex, factor: Array) -> None:
        super().__init__(index, factor)
        levels, nodes = factor.shape
        self._colors, self._lines = index.line_of * levels + index.blues, index.red_of * levels + index.greens
        # What a palette lacks stays zero from call to call.
        self._by_blue = zeros(factor, len(index.greens) * levels)
        self._by_green = zeros(factor, len(index.reds) * levels, nodes)

    def send(self, values: Array, destination: Self) -> Array:
        cube = self.factor[self.index.reds].T @ self._contract(values)
        return destination._expand(destination.factor[destination.index.reds] @ cube)

    def _contract(self, values: Array) -> Array:
        levels, nodes = self.factor.shape
        self._by_blue[self._colors] = values
        self._by_green[self._lines] = self._by_blue.reshape(-1, levels) @ self.factor
        return (self.factor.T @ self._by_green.reshape(-1, levels, nodes)).reshape(-1, nodes * nodes)

    def _expand(self, planes: Array) -> Array:
        nodes = self.factor.shape[1]
        lines = (self.factor @ planes.reshape(-1, nodes, nodes)).reshape(-1, nodes)[self._lines]
        return (lines @ self.factor.T).reshape(-1)[self._colors]


def _aligned(rows: int, columns: int) -> np.ndarray:
    """An empty matrix that starts a cache line, so that no vector straddles two."""
    room = np.empty(rows * columns + 8)
    return room[-room.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
