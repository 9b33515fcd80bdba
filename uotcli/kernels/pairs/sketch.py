"""The few entries that a pass drew from each row. They stand in for the kernel near that pass's potential."""

import math

import numpy as np

from uotcli.backend.arrays import Array, contiguous, dtype_name, like, namespace, row_dots, scatter_add
from uotcli.kernels import timings
from uotcli.kernels.base import Sweep, Sweeper
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.reducer import Sample
from uotcli.kernels.pairs.tiles import row_masses
from uotcli.native import simd
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

FEW_DRAWS, MANY_DRAWS, MOST_ENTRIES = 64, 128, 50_000_000  # more draws save passes, and cost steps and memory
REACH = {"float32": 25.0, "float64": 200.0}  # of the change in a logit, either way; far beyond any that is trusted
UNDRAWN = 1e-20  # of its mass: what a column that was never drawn gets, from no row in particular


def sketch_draws(geometry: Geometry) -> int:
    """How many entries to draw from each row; 0 where iterating on them would be no faster than whole passes."""
    n, m = len(geometry.source), len(geometry.target)
    work = geometry.pairs * (geometry.target.dim + 9)  # of a pass, in multiply-adds
    even = min(max(work / math.sqrt(geometry.pairs) / 1200, FEW_DRAWS), MANY_DRAWS)
    # Every column must be drawn often enough too.
    draws = int(min(even * max(math.sqrt(m / n), m / n / 4, 0.25), max(MOST_ENTRIES / n, 16)))
    return (
        draws
        if timings.SKETCH_STEP + timings.SKETCH_POINT * (n + m) + timings.SKETCH_ENTRY * n * draws < work / 2
        else 0
    )


class Sketch(Sweeper):
    def __init__(self, geometry: Geometry, sample: Sample, h: Array, exact: Sweep) -> None:
        xp, self.geometry = namespace(h), geometry
        self._sample, self._h, self._exact = sample, h, exact
        received = xp.exp(exact.columns - math.log(geometry.source.mass))
        received = xp.clip(received, xp.finfo(h.dtype).smallest_normal ** 0.5, None)
        self._total, self._inverse = received.sum(), 1 / received
        self._metric = received / self._total

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        xp, reach, change = namespace(h), REACH[dtype_name(h)], h - self._h
        centre = self._metric @ change
        change -= centre
        scaling = xp.exp(xp.clip(change, -reach, reach))
        multiply = self._multiply_natively if self._sample.counts is not None else self._multiply
        rows, received = multiply(scaling, self._exact.rows + centre, penalty)
        growth = xp.where(received > 0, received * self._inverse, UNDRAWN * (received @ scaling / self._total))
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), self._exact.columns + change + xp.log(growth))

    def _multiply(self, scaling: Array, offsets: Array, penalty: Penalty) -> tuple[Array, Array]:
        columns, shares, _ = self._sample
        sums = row_dots(scaling[columns], shares)
        rows = offsets + namespace(sums).log(sums)
        masses = row_masses(self.geometry.source.log_probabilities, penalty.log_ratio(rows, self.geometry.eps))
        return rows, scatter_add(columns.reshape(-1), (shares * (masses / sums)[:, None]).reshape(-1), len(scaling))

    def _multiply_natively(self, scaling: Array, offsets: Array, penalty: Penalty) -> tuple[Array, Array]:
        columns, shares, counts = self._sample
        threads = simd.threads_for(columns.size * 5)
        rows, received = np.empty(len(columns)), np.empty((threads, len(scaling)))
        response = arguments.response(self.geometry.source, penalty, self.geometry.eps)
        entries, inputs = (columns.shape[1], counts, columns, shares), (contiguous(scaling), contiguous(offsets))
        simd.extension.sketch(threads, (len(rows), len(scaling)), entries, *inputs, response, rows, received)
        return like(rows, scaling), like(received.sum(0), scaling)
