"""The grid kernel's sketch, drawn between cells of the two clouds: what converges slowly varies little in a cell."""

from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, like, namespace, to_numpy
from uotcli.kernels import timings
from uotcli.kernels.base import Sweep, Sweeper
from uotcli.kernels.grid.layout import GridLayout
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.sketch import REACH, Sketch
from uotcli.problem.cells import cells_of, centroids
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty
from uotcli.problem.problem import Geometry

CELL, DRAWS = 0.7, 128  # in the kernel's widths, and a row: finer or more gain more a pass, and cost more


def pays(geometry: Geometry, layout: GridLayout) -> bool:
    points = len(geometry.source) + len(geometry.target)
    return geometry.has_native_code and layout.seconds > max(
        timings.GRID_SKETCH_LEAST, timings.GRID_SKETCH_POINT * points
    )


class CellSketch(Sweeper):
    """All points of a cell share their row's change, and the change in what reaches their column."""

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
        cells = replace(geometry, source=Measure(source.points, sent), target=target)
        self._sketch = Sketch(cells, sample, np.zeros(len(totals)), Sweep(start, start, self._log_totals))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        change, reach = to_numpy(h - self._h), REACH["float64"]
        xp, centre = namespace(change), self._metric @ change
        scaling = xp.exp(xp.clip(change - centre, -reach, reach))
        mean_change = np.log(np.bincount(self._target_cells, self._within * scaling)) + centre
        cells = self._sketch.sweep(mean_change, penalty)
        rows = self._exact.rows + like(cells.rows.take(self._source_cells), h)
        columns = change + (cells.columns - self._log_totals - mean_change).take(self._target_cells)
        return Sweep(rows, penalty.log_ratio(rows, self._geometry.eps), self._exact.columns + like(columns, h))


def _in_cells(cloud: Measure, width: float) -> tuple[np.ndarray, Measure]:
    def find() -> tuple[np.ndarray, Measure]:
        cells = cells_of(cloud, width, to_numpy(cloud.mean))
        return cells, centroids(cloud, cells)

    return cloud.derived(("cells", width), find)
