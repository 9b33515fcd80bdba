"""A sketch between cells of two dense clouds: what converges slowly varies little in a cell."""

from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, like, namespace, row_dots, to_numpy
from uotcli.kernels.base import Sweep, Sweeper
from uotcli.kernels.pairs import arguments
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.sketch import REACH, NativeSketch
from uotcli.problem.cells import cells_of, centroids
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

CELL, DRAWS = 0.7, 64  # in the kernel's widths, and a row: finer or more gain more a pass, and cost more


class CellSketch(Sweeper):
    """All points of a cell share their row's change, and the change in what reaches their column."""

    can_settle = True

    def __init__(self, geometry: Geometry, h: Array, exact: Sweep, seed: int) -> None:
        self._geometry, self._h, self._exact = geometry, h, exact
        width = CELL * geometry.cost.width(geometry.eps)
        self._source_cells, source = _in_cells(geometry.source, width)
        self._target_cells, target = _in_cells(geometry.target, width)
        weights, tiny = to_numpy(geometry.target.weights), np.finfo(float).tiny
        potentials = (
            np.bincount(self._target_cells, weights * to_numpy(h - geometry.target.log_weights)) / target.weights
        )
        reducer = NativeReducer(target, geometry.eps, geometry.cost, "float32")
        sample = reducer.reduce(source, target.log_weights + potentials, draws=DRAWS, seed=seed).sample
        assert sample is not None
        # The cells take the masses that their points really send and receive.
        sent = np.bincount(self._source_cells, np.exp(to_numpy(geometry.source.log_weights + exact.log_ratio))) + tiny
        received = np.exp(to_numpy(exact.columns)) + tiny
        totals = np.bincount(self._target_cells, received)
        self._within, self._log_totals = received / totals[self._target_cells], np.log(totals)
        self._metric, start = received / totals.sum(), np.zeros(len(sent))
        cells = replace(geometry, source=arguments.reweighted(source, sent), target=target)
        self._sketch = NativeSketch(cells, sample, np.zeros(len(totals)), Sweep(start, start, self._log_totals))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        change = to_numpy(h - self._h)
        mean_change = self._in_each_cell(change)
        cells = self._sketch.sweep(mean_change, penalty)
        self._last = mean_change, self._sketch.geometry.source.log_weights + cells.log_ratio
        rows = self._exact.rows + like(cells.rows.take(self._source_cells), h)
        columns = change + (cells.columns - self._log_totals - mean_change).take(self._target_cells)
        return Sweep(rows, penalty.log_ratio(rows, self._geometry.eps), self._exact.columns + like(columns, h))

    def unresolved(self) -> Array:
        """The slope within each cell. That of a column's log sum is 2/ε times the mean of the rows that reach it."""
        sketch, points = self._sketch, to_numpy(self._geometry.target.points)
        source, target = sketch.geometry.source, sketch.geometry.target
        states = (np.zeros(len(target)), source.log_weights), self._last
        before, after = (sketch.column_means(h, log_sent, source.points) for h, log_sent in states)
        slopes = np.nan_to_num((after - before) * (2 / self._geometry.eps)).take(self._target_cells, axis=0)
        return like(row_dots(slopes, points - target.points.take(self._target_cells, axis=0)), self._h)

    def settled(self, h: Array, step: Array, log_sent: Array, stiffness: tuple[Array, Array]) -> Array:
        change, sent = to_numpy(h - self._h), np.exp(to_numpy(log_sent - log_sent.max())) + np.finfo(float).tiny
        mean_change, totals = self._in_each_cell(change), np.bincount(self._source_cells, sent)
        shares = (self._source_cells, sent / totals[self._source_cells]), (self._target_cells, self._within)
        first, second = (
            1 / np.bincount(cells, share / (1 + to_numpy(own))).clip(1e-9, 1 - 1e-12) - 1
            for (cells, share), own in zip(shares, stiffness, strict=True)
        )
        mean_step = self._in_each_cell(change + to_numpy(step)) - mean_change
        return like(
            self._sketch.settled(mean_change, mean_step, np.log(totals), (first, second)).take(self._target_cells), h
        )

    def _in_each_cell(self, change: np.ndarray) -> np.ndarray:
        """The log of the factor by which this change in the logits scales what a cell receives."""
        xp, centre, reach = namespace(change), self._metric @ change, REACH["float64"]
        scaling = xp.exp(xp.clip(change - centre, -reach, reach))
        return np.log(np.bincount(self._target_cells, self._within * scaling)) + centre


def _in_cells(cloud: Measure, width: float) -> tuple[np.ndarray, Measure]:
    def find() -> tuple[np.ndarray, Measure]:
        cells = cells_of(cloud, width, to_numpy(cloud.mean))
        return cells, centroids(cloud, cells)

    return cloud.derived(("cells", width), find)
