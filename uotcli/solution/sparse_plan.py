"""The plan's largest entries, collected a few rows at a time."""

from dataclasses import dataclass

import numpy as np

from uotcli.backend.arrays import Array, largest_in_rows, to_numpy
from uotcli.problem.inputs import InputCloud
from uotcli.solution.plan import Plan

NEGLIGIBLE_SHARE = 1e-8  # of a row's mass, all entries below the threshold together


@dataclass(frozen=True)
class SparsePlan:
    """Compressed sparse rows: `scipy.sparse.csr_array((data, indices, indptr), shape)` takes them as they are."""

    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    shape: tuple[int, int]
    dropped_mass: float

    def toarray(self) -> np.ndarray:
        dense = np.zeros(self.shape)
        dense[np.arange(self.shape[0]).repeat(np.diff(self.indptr)), self.indices] = self.data
        return dense


def collect_plan(plan: Plan, sent: Array, source: InputCloud, target: InputCloud, max_entries: int) -> SparsePlan:
    """Every row keeps its largest entries, at most an equal part of `max_entries` and at least one."""
    n, m = len(source.measure), len(target.measure)
    per_row = min(m, max(1, max_entries // n))
    index_type = np.int32 if max(n * per_row, len(target)) < 2**31 else np.int64
    data, indices = np.empty(n * per_row), np.empty(n * per_row, index_type)  # pages never written cost nothing
    counts, columns, masses = np.zeros(n, index_type), target.select(np.arange(len(target))), to_numpy(sent)

    def entries_of(rows: slice, probabilities: Array) -> tuple[np.ndarray, np.ndarray]:
        places, largest = map(to_numpy, largest_in_rows(probabilities, per_row))
        entries = largest * masses[rows, None]
        kept = (largest >= NEGLIGIBLE_SHARE / m) & (entries > 0)
        counts[rows] = kept.sum(1)
        return entries[kept], columns[places[kept]]

    filled = 0
    for entries, places in plan.over_rows(entries_of):
        span = slice(filled, filled := filled + len(entries))
        data[span], indices[span] = entries, places
    indptr = np.concatenate([[0], source.scatter(counts).cumsum()]).astype(index_type)
    dropped = max(float(masses.sum()) - float(data[:filled].sum()), 0.0)
    return SparsePlan(data[:filled], indices[:filled], indptr, (len(source), len(target)), dropped)
