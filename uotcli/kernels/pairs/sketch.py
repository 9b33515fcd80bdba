"""The few entries that a pass drew from each row. They stand in for the kernel near that pass's potential."""

import math

import numpy as np

from uotcli.backend.arrays import Array, dtype_name, like, logsumexp, namespace, row_dots, scatter_add, to_numpy
from uotcli.kernels import timings
from uotcli.kernels.base import Sweep, Sweeper
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.reducer import PackedSample, Sample
from uotcli.kernels.pairs.tiles import row_masses
from uotcli.kernels.quadrature import linear_average
from uotcli.native import simd
from uotcli.problem.penalties import BALANCED, Penalty
from uotcli.problem.problem import Geometry

FEW_DRAWS, MANY_DRAWS, MOST_ENTRIES = 64, 128, 50_000_000  # more draws save passes, and cost steps and memory
REACH = {"float32": 25.0, "float64": 200.0}  # of the change in a logit, either way; far beyond any that is trusted
UNDRAWN = 1e-20  # of its mass: what a column that was never drawn gets, from no row in particular
SPARSE_FROM = 1 << 18  # pairs, from which multigrid on a sketch beats dense steps where the kernel is narrow
CG_STEPS, CG_SHARE = 8, 0.2  # a closer solve is lost on a problem that is not linear
SETTLING_THREADS = 4  # each takes 52 bytes a column, and the multigrid has only one


def sketch_draws(geometry: Geometry) -> int:
    """How many entries to draw from each row; 0 where iterating on them would be no faster than whole passes."""
    n, m, dim = len(geometry.source), len(geometry.target), geometry.target.dim
    work = geometry.pairs * (dim + 9)  # of a pass, in multiply-adds
    is_sparse = geometry.has_native_code and geometry.is_local  # so that a pass is cheap
    even = FEW_DRAWS if is_sparse else min(max(work / math.sqrt(geometry.pairs) / 1200, FEW_DRAWS), MANY_DRAWS)
    # Every column must be drawn often enough too.
    draws = int(min(even * max(math.sqrt(m / n), m / n / 4, 0.25), max(MOST_ENTRIES / n, 16)))
    step = timings.SKETCH_STEP + timings.SKETCH_POINT * (n + m) + timings.SKETCH_ENTRY * n * draws
    is_slow = geometry.has_native_code and geometry.pairs > SPARSE_FROM and geometry.is_narrow
    return draws if step < work / 2 or is_slow else 0


def sketch_of(geometry: Geometry, sample: Sample | PackedSample, h: Array, exact: Sweep) -> "Sketch":
    return (NativeSketch if isinstance(sample, PackedSample) else Sketch)(geometry, sample, h, exact)


class Sketch(Sweeper):
    def __init__(self, geometry: Geometry, sample: Sample | PackedSample, h: Array, exact: Sweep) -> None:
        xp, self.geometry = namespace(h), geometry
        self._sample, self._h, self._exact = sample, h, exact
        received = xp.exp(exact.columns - math.log(geometry.source.mass))
        received = xp.clip(received, xp.finfo(h.dtype).smallest_normal ** 0.5, None)
        self._total, self._inverse = received.sum(), 1 / received
        self._metric = received / self._total

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        xp, (scaling, change, centre) = namespace(h), self._scaling(h)
        rows, received = self._multiply(
            scaling, self._exact.rows + centre, penalty, self.geometry.source.log_probabilities
        )
        growth = xp.where(received > 0, received * self._inverse, UNDRAWN * (received @ scaling / self._total))
        return Sweep(rows, penalty.log_ratio(rows, self.geometry.eps), self._exact.columns + change + xp.log(growth))

    def column_means(self, h: Array, log_sent: Array, values: Array) -> Array:
        """For each column, the mean of the rows' `values` (n, k) by what it receives from them."""
        xp, scaling, log_sent = namespace(h), self._scaling(h)[0], log_sent - log_sent.max()

        def send(factors: Array) -> Array:
            return self._multiply(scaling, self._exact.rows, BALANCED, log_sent + xp.log(factors))[1]

        return linear_average(send, ones := xp.ones_like(log_sent), send(ones), values)

    def _scaling(self, h: Array) -> tuple[Array, Array, Array]:
        """Of the columns since the pass; its log, which has a mean of zero; and the mean that was taken off."""
        xp, reach, change = namespace(h), REACH[dtype_name(h)], h - self._h
        centre = self._metric @ change
        change -= centre
        return xp.exp(xp.clip(change, -reach, reach)), change, centre

    def _multiply(self, scaling: Array, offsets: Array, penalty: Penalty, log_weights: Array) -> tuple[Array, Array]:
        columns, shares = self._sample.columns, self._sample.shares
        sums = row_dots(scaling[columns], shares)
        rows = offsets + namespace(sums).log(sums)
        masses = row_masses(log_weights, penalty.log_ratio(rows, self.geometry.eps))
        return rows, scatter_add(columns.reshape(-1), (shares * (masses / sums)[:, None]).reshape(-1), len(scaling))


class NativeSketch(Sketch):
    """Its rows and columns are in spatial order, so that a row's entries lie together in memory."""

    can_settle = True

    def __init__(self, geometry: Geometry, sample: Sample | PackedSample, h: Array, exact: Sweep) -> None:
        super().__init__(geometry, sample, h, exact)
        sides = geometry.source, geometry.target
        self._orders, self._places = [*map(arguments.spatial_order, sides)], [*map(arguments.spatial_places, sides)]
        self._shape, self._threads = tuple(map(len, sides)), simd.threads_for(sample.columns.size * 5)

    def settled(self, h: Array, step: Array, log_sent: Array, stiffness: tuple[Array, Array]) -> Array:
        xp, scaling, change = namespace(h), self._scaling(h)[0], np.empty(len(h))
        sent = xp.exp(log_sent - logsumexp(log_sent)) * len(log_sent)
        columns = (self._sorted(each, 1) for each in (scaling, scaling * xp.exp(xp.clip(step, -300, 300))))
        inputs = *columns, self._sorted(sent, 0), np.concatenate([*map(self._sorted, stiffness, (0, 1))])
        threads = min(self._threads, SETTLING_THREADS)
        simd.extension.settle(threads, CG_STEPS, CG_SHARE, self._shape, self._sample, inputs, change)
        return like(change.take(self._places[1]), h)

    def _multiply(self, scaling: Array, offsets: Array, penalty: Penalty, log_weights: Array) -> tuple[Array, Array]:
        rows, received = np.empty(len(offsets)), np.empty((self._threads, len(scaling)))
        response = penalty.native_code, penalty.rho / self.geometry.eps, self._sorted(log_weights, 0)
        inputs = self._sorted(scaling, 1), self._sorted(offsets, 0)
        simd.extension.sketch(self._threads, self._shape, self._sample, *inputs, response, rows, received)
        return like(rows.take(self._places[0]), scaling), like(received.sum(0).take(self._places[1]), scaling)

    def _sorted(self, values: Array, side: int) -> np.ndarray:
        return to_numpy(values).take(self._orders[side], axis=0)
