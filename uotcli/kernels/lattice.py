"""The kernel between two palettes, in time linear in their sizes.

On one axis exp(−(x−y)²/ε) = c Σ_z exp(−2(x−z)²/ε)·exp(−2(z−y)²/ε) over evenly spaced nodes z. Colours are contracted
onto the cube of nodes axis by axis, blue first and sparsely, and expanded onto the other palette the same way.
"""

import math
import warnings
from functools import cached_property, partial

import torch
from torch import Tensor

from uotcli.kernels.base import Kernel
from uotcli.kernels.log_lattice import LogLatticeKernel
from uotcli.kernels.palette_index import palette_index
from uotcli.kernels.quadrature import LIFT, LOWEST_EXPONENT, SAFETY, gaussian, lifted, node_layout
from uotcli.measure import Measure
from uotcli.problem import Geometry

SMALLEST_EPS = 1e-3  # down to here, no factor near the midpoint of two colours underflows
TRUSTED_LOG_SUM = LOWEST_EXPONENT - LIFT + SAFETY
ALWAYS_IN_RANGE_EPS = 3 / -TRUSTED_LOG_SUM


class LatticeKernel(Kernel):
    name = "lattice"
    dtype = torch.float64

    def __init__(self, geometry: Geometry, accuracy: float) -> None:
        super().__init__(geometry)
        self.error = accuracy
        spacing, reach = node_layout(accuracy)
        sigma = math.sqrt(geometry.eps / 8)
        count = math.ceil((1 / sigma + 2 * reach) / spacing) + 1
        steps = torch.arange(count, dtype=self.dtype, device=geometry.device) - (count - 1) / 2
        nodes = 0.5 + steps * (spacing * sigma)
        self._log_constant = 3 * math.log(spacing / math.sqrt(2 * math.pi)) - LIFT
        self._source, self._target = (
            side.derived(("lattice", geometry.eps, accuracy), partial(_Side, side, nodes, geometry.eps))
            for side in (geometry.source, geometry.target)
        )

    def rows(self, h: Tensor) -> Tensor:
        sums = self._apply(self._target, self._source, h)
        return self._log_domain.rows(h) if sums is None else sums

    def columns(self, k: Tensor) -> Tensor:
        sums = self._apply(self._source, self._target, k)
        return self._log_domain.columns(k) if sums is None else sums

    @cached_property
    def _log_domain(self) -> Kernel:
        return LogLatticeKernel(self.geometry)

    def _apply(self, origin: "_Side", destination: "_Side", logits: Tensor) -> Tensor | None:
        scalings, top = lifted(logits)
        sums = destination.expand(origin.contract(scalings)).log_().add_(self._log_constant)
        if self.geometry.eps < ALWAYS_IN_RANGE_EPS and sums.min() < TRUSTED_LOG_SUM:
            return None
        return sums.add_(top)


class _Side:
    def __init__(self, colors: Measure, nodes: Tensor, eps: float) -> None:
        self.index = index = palette_index(colors)
        self.factor = gaussian(index.axis, nodes, 2 / eps)  # (levels, nodes)
        levels, count = self.factor.shape
        # Only the reds that occur are carried along. Empty lines stay zero from call to call.
        reds, red_of = (index.lines // levels).unique_consecutive(return_inverse=True)
        self.red_factor, self.lines = self.factor[reds], (index.lines % levels) * len(reds) + red_of
        self.plane = self.factor.new_zeros(levels * len(reds), count)
        self.expanded = torch.empty_like(self.plane)
        with warnings.catch_warnings(action="ignore"):  # torch calls its sparse layout a beta
            self.pattern = torch.sparse_csr_tensor(
                index.starts,
                index.blues,
                torch.zeros_like(colors.weights),
                (len(index.lines), levels),
                check_invariants=False,
            )

    def contract(self, scalings: Tensor) -> Tensor:
        levels, count = self.factor.shape
        self.pattern.values().copy_(scalings)
        self.plane.index_copy_(0, self.lines, self.pattern @ self.factor)  # (green·red, blue node)
        by_green = (self.factor.T @ self.plane.view(levels, -1)).view(count, -1, count)
        return self.red_factor.T @ by_green.transpose(0, 1).flatten(1)  # (red node, green node·blue node)

    def expand(self, cube: Tensor) -> Tensor:
        levels, count = self.factor.shape
        by_red = (self.red_factor @ cube).view(-1, count, count)
        torch.mm(self.factor, by_red.transpose(0, 1).flatten(1), out=self.expanded.view(levels, -1))
        lines = self.expanded.index_select(0, self.lines)
        return torch.sparse.sampled_addmm(self.pattern, lines, self.factor.T, beta=0).values()
