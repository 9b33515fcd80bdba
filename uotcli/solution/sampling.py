"""Pairs drawn from a plan that is never formed."""

from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, like, to_numpy
from uotcli.problem.measure import Measure
from uotcli.solution.plan import Plan
from uotcli.threads import chunks

PARTS = 16  # of the target at each level: more would repeat each kernel's set-up, and fewer the sums over pairs
FEW_PAIRS, FEW_COLUMNS = 1 << 21, 256  # up to either, computing every entry is quicker than a further level


def rows_by_mass(masses: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """A row for each mark in [0, 1), of which each row has a stretch as long as its share of the mass."""
    return _places(masses[None] / masses.max(), np.zeros(len(marks), int), marks)


def partners(plan: Plan, rows: np.ndarray, generator: "np.random.Generator") -> np.ndarray:
    """For each of these source points, a target point drawn from its row of the plan.

    A part of the target is drawn first, by the row's sum over it, and so on within that part. The fast kernels thus do
    nearly all of the work, which is about one pass over the distinct rows.
    """
    problem, columns = plan.problem, np.empty(len(rows), np.int64)
    distinct, places = np.unique(rows, return_inverse=True)
    points, width = Measure.uniform(problem.source.at(like(distinct, plan.g))), len(problem.target)
    marks = generator.random(len(rows))
    if width <= FEW_COLUMNS or len(distinct) * width <= FEW_PAIRS:

        def draw(tile: slice, entries: Array) -> tuple[np.ndarray, np.ndarray]:
            among = np.flatnonzero((tile.start <= places) & (places < tile.stop))
            return among, _places(to_numpy(entries), places[among] - tile.start, marks[among])

        for among, drawn in replace(plan, problem=replace(problem, source=points)).over_rows(draw):
            columns[among] = drawn
        return columns
    parts = chunks(width, -(-width // PARTS))
    plans = [replace(plan, problem=replace(problem, target=problem.target[part]), g=plan.g[part]) for part in parts]
    log_sums = np.stack([to_numpy(each.log_sums(points)) for each in plans], 1)
    chosen = _places(np.exp(log_sums - log_sums.max(1, keepdims=True)), places, marks)
    for number in np.unique(chosen):
        among = chosen == number
        columns[among] = parts[number].start + partners(plans[number], rows[among], generator)
    return columns


def _places(table: np.ndarray, rows: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Where each mark falls within its row of the table. It never falls on a zero."""
    ends, width = np.append(0, table.cumsum(dtype=np.float64)), table.shape[1]
    first, last = ends[rows * width], ends[(rows + 1) * width]
    return (
        ends.searchsorted(np.minimum(first + marks * (last - first), np.nextafter(last, 0)), "right") - 1 - rows * width
    )
