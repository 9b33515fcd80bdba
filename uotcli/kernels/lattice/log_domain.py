"""The kernel between two palettes by log-sum-exp along each axis: exact at any ε, and in float32 too."""

import math

import torch
from torch import Tensor

from uotcli.kernels.base import Kernel
from uotcli.kernels.lattice.palette_index import PaletteIndex, palette_index
from uotcli.problem.problem import Geometry

EXPONENT_RANGE = {torch.float32: 25.0, torch.float64: 200.0}  # of one block of the axis kernel, either way
CPU_LINES, GPU_LINES = 2048, 65536  # at once


class LogLatticeKernel(Kernel):
    name = "lattice"

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self.dtype = geometry.source.points.dtype
        self.error = torch.finfo(self.dtype).eps * (1 / geometry.eps + 30)
        self._source, self._target = palette_index(geometry.source), palette_index(geometry.target)

    def rows(self, h: Tensor) -> Tensor:
        return self._apply(self._target, self._source, h)

    def columns(self, k: Tensor) -> Tensor:
        return self._apply(self._source, self._target, k)

    def _apply(self, origin: PaletteIndex, destination: PaletteIndex, logits: Tensor) -> Tensor:
        before, after = len(origin.axis), len(destination.axis)
        along = _AxisKernel(origin.axis, destination.axis, self.geometry.eps)
        top = logits.max()
        lines = logits.new_full((len(origin.greens), before), -math.inf)
        lines[origin.line_of, origin.blues] = logits - top
        # Only reds that the origin has, and only greens and blues that the destination has, are carried along.
        reds = origin.reds
        blues, blue_of = destination.blues.unique(return_inverse=True)
        cube = logits.new_full((len(reds), len(blues), before), -math.inf)
        cube[origin.red_of, :, origin.greens] = along(lines)[:, blues]
        cube = along(cube.view(-1, before)).view(len(reds), -1)  # (red, blue·green)
        line = destination.line_of
        wanted, wanted_of = (blue_of * after + destination.greens[line]).unique(return_inverse=True)
        lines = logits.new_full((len(wanted), before), -math.inf)
        lines[:, reds] = cube[:, wanted].T
        return along(lines)[wanted_of, destination.reds[destination.red_of[line]]] + top


class _AxisKernel:
    """log Σᵢ exp(lineᵢ − (xᵢ − zⱼ)²/ε) by matrix products.

    Within a block with centres x₀ and z₀ the exponent is a term in x, a term in z and 2(x − x₀)(z − z₀)/ε. Blocks are
    small enough for the last to stay in range, and the first two are added in the log domain.
    """

    def __init__(self, x: Tensor, z: Tensor, eps: float) -> None:
        self.range = EXPONENT_RANGE[x.dtype]
        parts = math.ceil(math.sqrt(1 / (2 * eps * self.range)))
        self.width = len(z)
        self.blocks = []
        for outputs in _slices(len(z), parts):
            row = []
            for inputs in _slices(len(x), parts):
                xs, zs = x[inputs], z[outputs]
                x0, z0 = xs.mean(), zs.mean()
                cross = torch.outer(xs - x0, zs - z0).mul_(2 / eps).exp_()
                row.append((inputs, -((xs - z0) ** 2) / eps, cross, ((x0 - z0) ** 2 - (zs - x0) ** 2) / eps))
            self.blocks.append((outputs, row))

    def __call__(self, lines: Tensor) -> Tensor:
        result = lines.new_empty(len(lines), self.width)
        height = CPU_LINES if lines.device.type == "cpu" else GPU_LINES
        for part, out in zip(lines.split(height), result.split(height), strict=True):
            for outputs, row in self.blocks:
                sums = torch.stack([self._block(part[:, inputs], *terms) for inputs, *terms in row])
                top = sums.amax(0)
                out[:, outputs] = sums.sub_(top).clamp_(min=-50).exp_().sum(0).log_().add_(top)
        return result

    def _block(self, lines: Tensor, in_x: Tensor, cross: Tensor, in_z: Tensor) -> Tensor:
        logits = lines + in_x
        top = logits.amax(1, keepdim=True).clamp_(min=-1e30)  # an empty line stays far below every other
        lowest = -2 * self.range - (20 if lines.dtype == torch.float32 else 45)
        terms = logits.sub_(top).clamp_(min=lowest).exp_()
        return (terms @ cross).log_().add_(top).add_(in_z)


def _slices(length: int, parts: int) -> list[slice]:
    step = -(-length // parts)
    return [slice(start, start + step) for start in range(0, length, step)]
