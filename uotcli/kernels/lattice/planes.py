"""Moves values between a palette and, for each of its reds, a plane of green and blue nodes."""

from abc import ABC, abstractmethod

from uotcli.backend import simd
from uotcli.backend.arrays import Array, contiguous, empty, zeros
from uotcli.kernels.lattice.palette_index import PaletteIndex


class Planes(ABC):
    def __init__(self, index: PaletteIndex, factor: Array) -> None:
        """`factor` (levels, nodes) weighs each level of an axis at each node."""
        self.index, self.factor, self.red_factor = index, factor, factor[index.reds]

    @abstractmethod
    def contract(self, values: Array) -> Array:
        """From one value a colour to (red, green node·blue node)."""

    @abstractmethod
    def expand(self, planes: Array) -> Array:
        """The transpose of `contract`."""


class NativePlanes(Planes):
    def contract(self, values: Array) -> Array:
        planes = empty(values, len(self.red_factor), self.factor.shape[1] ** 2)
        self._run(True, values, planes)
        return planes

    def expand(self, planes: Array) -> Array:
        values = empty(planes, len(self.index.blues))
        self._run(False, values, planes)
        return values

    def _run(self, contract: bool, values: Array, planes: Array) -> None:
        index, nodes = self.index, self.factor.shape[1]
        arrays = tuple(
            map(contiguous, (index.first_lines, index.greens, index.starts, index.blues, self.factor, values, planes))
        )
        threads = simd.threads_for(len(index.greens) * nodes**2)
        simd.extension.lattice(simd.instruction_set(), threads, contract, (len(planes), nodes), arrays)


class DensePlanes(Planes):
    """With array operations: a matrix product along blue for the lines that occur, and one along green."""

    def __init__(self, index: PaletteIndex, factor: Array) -> None:
        super().__init__(index, factor)
        levels, nodes = factor.shape
        self._colors, self._lines = index.line_of * levels + index.blues, index.red_of * levels + index.greens
        # What a palette lacks stays zero from call to call.
        self._by_blue = zeros(factor, len(index.greens) * levels)
        self._by_green = zeros(factor, len(index.reds) * levels, nodes)

    def contract(self, values: Array) -> Array:
        levels, nodes = self.factor.shape
        self._by_blue[self._colors] = values
        self._by_green[self._lines] = self._by_blue.reshape(-1, levels) @ self.factor
        return (self.factor.T @ self._by_green.reshape(-1, levels, nodes)).reshape(-1, nodes * nodes)

    def expand(self, planes: Array) -> Array:
        nodes = self.factor.shape[1]
        lines = (self.factor @ planes.reshape(-1, nodes, nodes)).reshape(-1, nodes)[self._lines]
        return (lines @ self.factor.T).reshape(-1)[self._colors]
