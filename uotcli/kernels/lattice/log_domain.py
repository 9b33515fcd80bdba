"""The kernel between two palettes by log-sum-exp along each axis: exact at any ε, and in float32 too."""

import math

from uotcli.backend.arrays import Array, dtype_name, empty, exp_above, full, namespace, roundoff
from uotcli.backend.devices import Device
from uotcli.kernels.base import Kernel
from uotcli.kernels.lattice.palette_index import PaletteIndex, palette_index
from uotcli.problem.problem import Geometry
from uotcli.threads import chunks

EXPONENT_RANGE = {"float32": 25.0, "float64": 200.0}  # of one block of the axis kernel, either way
CPU_LINES, GPU_LINES = 512, 65536  # at once


class LogLatticeKernel(Kernel):
    name, is_linear = "lattice", True

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self.dtype = dtype_name(geometry.source.points)
        self.error = roundoff(self.dtype) * (1 / geometry.eps + 24) + 6 * geometry.device.product_roundoff(self.dtype)
        self._source, self._target = palette_index(geometry.source), palette_index(geometry.target)

    def rows(self, h: Array) -> Array:
        return self._apply(self._target, self._source, h)

    def columns(self, k: Array) -> Array:
        return self._apply(self._source, self._target, k)

    def _apply(self, origin: PaletteIndex, destination: PaletteIndex, logits: Array) -> Array:
        before, after = len(origin.axis), len(destination.axis)
        along = _AxisKernel(origin.axis, destination.axis, self.geometry.eps)
        xp, top = namespace(logits), logits.max()
        lines = full(logits, (len(origin.greens), before), -math.inf)
        lines[origin.line_of, origin.blues] = logits - top
        # Only reds that the origin has, and only greens and blues that the destination has, are carried along.
        reds = origin.reds
        blues, blue_of = xp.unique_inverse(destination.blues)
        cube = full(logits, (len(reds), len(blues), before), -math.inf)
        cube[origin.red_of, :, origin.greens] = along(lines)[:, blues]
        cube = along(cube.reshape(-1, before)).reshape(len(reds), -1)  # (red, blue·green)
        line = destination.line_of
        wanted, wanted_of = xp.unique_inverse(blue_of * after + destination.greens[line])
        lines = full(logits, (len(wanted), before), -math.inf)
        lines[:, reds] = cube[:, wanted].T
        return along(lines)[wanted_of, destination.reds[destination.red_of[line]]] + top


class _AxisKernel:
    """log Σᵢ exp(lineᵢ − (xᵢ − zⱼ)²/ε) by matrix products.

    Within a block with centres x₀ and z₀ the exponent is a term in x, a term in z and 2(x − x₀)(z − z₀)/ε. Blocks are
    small enough for the last to stay in range, and the first two are added in the log domain.
    """

    def __init__(self, x: Array, z: Array, eps: float) -> None:
        self.range = EXPONENT_RANGE[dtype_name(x)]
        parts = math.ceil(math.sqrt(1 / (2 * eps * self.range)))
        self.width = len(z)
        self.blocks = []
        for outputs in _slices(len(z), parts):
            row = []
            for inputs in _slices(len(x), parts):
                xs, zs = x[inputs], z[outputs]
                x0, z0 = xs.mean(), zs.mean()
                cross = namespace(x).exp((xs - x0)[:, None] * (zs - z0) * (2 / eps))
                row.append((inputs, -((xs - z0) ** 2) / eps, cross, ((x0 - z0) ** 2 - (zs - x0) ** 2) / eps))
            self.blocks.append((outputs, row))

    def __call__(self, lines: Array) -> Array:
        xp, device, result = namespace(lines), Device.of(lines), empty(lines, len(lines), self.width)

        def transform(rows: slice) -> None:
            for outputs, row in self.blocks:
                sums = xp.stack([self._block(lines[rows, inputs], *terms) for inputs, *terms in row])
                top = xp.max(sums, axis=0)
                result[rows, outputs] = xp.log(exp_above(sums - top, -50).sum(0)) + top

        parts = chunks(len(lines), CPU_LINES if device.is_cpu else GPU_LINES)
        list(device.map(transform, parts))
        return result

    def _block(self, lines: Array, in_x: Array, cross: Array, in_z: Array) -> Array:
        xp, logits = namespace(lines), lines + in_x
        top = xp.clip(xp.max(logits, axis=1, keepdims=True), -1e30, None)  # an empty line stays far below every other
        logits -= top
        lowest = -2 * self.range - (20 if dtype_name(lines) == "float32" else 45)
        sums = xp.log(exp_above(logits, lowest) @ cross)
        sums += top
        sums += in_z
        return sums


def _slices(length: int, parts: int) -> list[slice]:
    return chunks(length, -(-length // parts))
