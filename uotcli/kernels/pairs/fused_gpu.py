"""The kernel recomputed by Triton programs on a CUDA device, in float32 and with no n×m intermediate."""

import math
import os
from contextlib import nullcontext
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from uotcli.backend.arrays import Array, cast, empty, like, namespace, roundoff, scalars, squared_norms, zeros
from uotcli.backend.devices import Device
from uotcli.errors import first_line, is_out_of_memory
from uotcli.kernels.pairs.reducer import Reducer, Reduction, Sample
from uotcli.kernels.pairs.tiles import TileReducer, empty_sample, row_masses
from uotcli.problem.costs import Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import KL, Penalty

LN2 = math.log(2)
PROBE_EPS = 0.05


def can_run_on(device: Device) -> bool:
    """Triton's interpreter runs the programs on the CPU, slowly, for tests."""
    is_interpreted = device == Device("cpu", "torch") and os.environ.get("TRITON_INTERPRET") == "1"
    return (device.kind == "cuda" or is_interpreted) and find_spec("triton") is not None


def product_precision(capability: tuple[int, int]) -> str:
    """Three TF32 products use the tensor cores and are nearly as exact as float32. One alone would not do."""
    return "tf32x3" if capability >= (8, 0) else "ieee"


class TritonReducer(Reducer):
    name = "triton"

    def __init__(self, cloud: Measure, eps: float, cost: Cost, dtype: str) -> None:
        import torch

        super().__init__(cloud, eps, cost, "float32")
        self.dropped = 2.0**-100
        self._programs = import_module("uotcli.kernels.pairs.triton_programs")
        self._scale, device = 1 / cost.width(eps * LN2), cloud.points.device
        y = (cloud.points - cloud.mean) * self._scale
        self._y, self._y_squared = self._transposed(y), squared_norms(y)
        self._launching = (lambda: torch.cuda.device(device)) if device.type == "cuda" else nullcontext
        is_nvidia = device.type == "cuda" and not torch.version.hip
        self._constants: dict[str, Any] = {
            "squared": cost.is_squared,
            "precision": product_precision(torch.cuda.get_device_capability(device)) if is_nvidia else "ieee",
            **self._programs.launch_options(cost.is_squared),
        }

    def reduce(
        self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array = None, draws: int = 0, seed: int = 0
    ) -> Reduction:
        xp, programs, squared, n, m = namespace(h), self._programs, self.cost.is_squared, len(x), len(h)
        points = (x.points - self.cloud.mean) * self._scale
        bias = h / LN2 - self._y_squared if squared else h / LN2
        shift = bias.max()
        clouds = (
            self._transposed(points * 2 if squared else points),
            self._y,
            cast(xp.clip(bias - shift, -1e30, None), "float32"),
        )
        sizes, row_tiles = (n, m, len(self._y)), -(-n // programs.ROWS.value)
        figures, received, sample = empty(self._y, 4, n), zeros(self._y, m), None
        with self._launching():
            averages = self._sum_rows(clouds, sizes, figures, values)
            top, sums, moments, _ = like(figures, h)
            log_sums = (top + shift - (squared_norms(points) if squared else 0)) * LN2 + xp.log(sums)
            if penalty:
                weights = cast(row_masses(x.log_probabilities, penalty.log_ratio(log_sums, self.eps)) / sums, "float32")
                launch = programs.sum_columns[(-(-m // programs.COLUMNS.value),)]
                launch(*clouds, figures, weights, received, *sizes, **self._constants)
            if draws:
                sample, bits = empty_sample(h, n, draws), 30 - draws.bit_length()
                starts = like(np.random.default_rng(seed).integers(1 << bits, size=(2, n), dtype=np.int32), h)
                launch = programs.draw_entries[(row_tiles,)]
                launch(*clouds, figures, starts, sample.columns, sample.shares, *sizes, draws, bits, **self._constants)
                sample = Sample(sample.columns, sample.shares / sample.shares.sum(1)[:, None])
        return Reduction(log_sums, like(received, h), xp.log(sums) - moments / sums * LN2, averages, sample)

    def _sum_rows(self, clouds: tuple, sizes: tuple[int, int, int], figures: Array, values: Array) -> Array:
        xp, programs, n = namespace(figures), self._programs, sizes[0]
        table, means, count = figures, figures, 0  # unused without values
        if values is not None:
            unit = xp.clip(xp.max(abs(values), axis=0), 1e-300, None)
            count, table = values.shape[1], cast(values / unit, "float32").contiguous()
            means = empty(table, n, count)
        grid = -(-n // programs.ROWS.value), max(1, -(-count // programs.VALUES.value))
        programs.sum_rows[grid](*clouds, table, figures, means, *sizes, count, averages=count > 0, **self._constants)
        return None if values is None else like(means, values) * unit

    def _transposed(self, points: Array) -> Array:
        depth = self._programs.DEPTH.value if self.cost.is_squared else 1
        padded = zeros(cast(points[:0], "float32"), points.shape[1] + -points.shape[1] % depth, len(points))
        padded[: points.shape[1]] = points.T
        return padded

    def _roundoff(self) -> float:
        has_split_products = self.cost.is_squared and self._constants["precision"] != "ieee"
        return roundoff("float32") * (2 if has_split_products else 1)


@cache
def fault_on(device: Device, cost: Cost) -> str | None:
    """Tries every program against `tiles` in float64, once a process, and says what went wrong if anything did."""
    draw = np.random.default_rng(0)
    x, y = (Measure.uniform(device.put(draw.random((count, 19)))) for count in (70, 90))
    h, values, penalty = device.put(draw.normal(size=90)), device.put(draw.normal(size=(90, 3))), KL(1.0)
    exact = TileReducer(y, PROBE_EPS, cost, "float64").reduce(x, h, penalty, values)
    try:
        reducer = TritonReducer(y, PROBE_EPS, cost, "float32")
        ours, plain = reducer.reduce(x, h, penalty, values, draws=512), reducer.reduce(x, h)
        assert ours.sample is not None
        sampled = (values[ours.sample.columns] * ours.sample.shares[:, :, None]).sum(1)
        misses = [abs(part.rows - exact.rows).mean() for part in (ours, plain)]
        misses += [abs(ours.received - exact.received).sum() / exact.received.sum()]
        misses += [abs(ours.entropies - exact.entropies).mean(), abs(ours.averages - exact.averages).mean()]
        *missed, sampling = scalars(*misses, abs(sampled - exact.averages).mean())
    except Exception as error:  # compilers and drivers raise errors of every kind
        if is_out_of_memory(error):
            raise
        return first_line(error)
    if all(miss <= reducer.error(x) for miss in missed) and sampling < 0.05:
        return None
    return "its sums differ from those of tiles"
