"""Moves values between a palette and, for each of its reds, a plane of green and blue nodes."""

import warnings
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.lattice.palette_index import PaletteIndex


class Planes(ABC):
    def __init__(self, index: PaletteIndex, factor: Tensor) -> None:
        """`factor` (levels, nodes) weighs each level of an axis at each node."""
        self.index, self.factor, self.red_factor = index, factor, factor[index.reds]

    @abstractmethod
    def contract(self, values: Tensor) -> Tensor:
        """From one value a colour to (red, green node·blue node)."""

    @abstractmethod
    def expand(self, planes: Tensor) -> Tensor:
        """The transpose of `contract`."""


class NativePlanes(Planes):
    def contract(self, values: Tensor) -> Tensor:
        planes = values.new_empty(len(self.red_factor), self.factor.shape[1] ** 2)
        self._run(True, values, planes)
        return planes

    def expand(self, planes: Tensor) -> Tensor:
        values = planes.new_empty(len(self.index.blues))
        self._run(False, values, planes)
        return values

    def _run(self, contract: bool, values: Tensor, planes: Tensor) -> None:
        index, nodes = self.index, self.factor.shape[1]
        arrays = tuple(
            map(simd.array, (index.first_lines, index.greens, index.starts, index.blues, self.factor, values, planes))
        )
        threads = simd.thread_count(len(index.greens) * nodes**2)
        simd.extension.lattice(simd.instruction_set(), threads, contract, (len(planes), nodes), arrays)


class SparsePlanes(Planes):
    """In torch: a sparse product along blue, and a dense one along green."""

    def __init__(self, index: PaletteIndex, factor: Tensor) -> None:
        super().__init__(index, factor)
        levels, nodes = factor.shape
        self._lines = index.greens * len(index.reds) + index.red_of
        self._contracted = factor.new_zeros(levels * len(index.reds), nodes)  # empty lines stay zero from call to call
        self._expanded = torch.empty_like(self._contracted)
        entries, shape = factor.new_zeros(len(index.blues)), (len(index.greens), levels)
        with warnings.catch_warnings(action="ignore"):  # torch calls its sparse layout a beta
            self._pattern = torch.sparse_csr_tensor(
                index.starts, index.blues, entries, shape, device=factor.device, check_invariants=False
            )

    def contract(self, values: Tensor) -> Tensor:
        levels, nodes = self.factor.shape
        self._pattern.values().copy_(values)
        self._contracted.index_copy_(0, self._lines, self._pattern @ self.factor)  # (green·red, blue node)
        return (self.factor.T @ self._contracted.view(levels, -1)).view(nodes, -1, nodes).transpose(0, 1).flatten(1)

    def expand(self, planes: Tensor) -> Tensor:
        levels, nodes = self.factor.shape
        by_green = planes.view(-1, nodes, nodes).transpose(0, 1).flatten(1)
        torch.mm(self.factor, by_green, out=self._expanded.view(levels, -1))
        lines = self._expanded.index_select(0, self._lines)
        return torch.sparse.sampled_addmm(self._pattern, lines, self.factor.T, beta=0).values()
