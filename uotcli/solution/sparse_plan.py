"""The plan's largest entries."""

from dataclasses import dataclass

import numpy as np

from uotcli.backend.arrays import to_numpy
from uotcli.problem.certificate import Iterate
from uotcli.problem.inputs import Inputs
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


def collect_plan(plan: Plan, iterate: Iterate, inputs: Inputs, max_entries: int) -> SparsePlan:
    """Every row keeps its largest entries, at most an equal part of `max_entries` and at least one."""
    problem, source, target = plan.problem, inputs.source, inputs.target
    n, m = len(problem.source), len(problem.target)
    sent, log_sums = to_numpy(iterate.sent(problem)), iterate.source_log_sums(problem.eps)
    parts, counts = [], np.zeros(n, np.int64)
    for rows, found, columns, shares in plan.largest(log_sums, min(m, max(1, max_entries // n)), NEGLIGIBLE_SHARE / m):
        masses = shares * sent[rows].repeat(found)
        if not (kept := masses > 0).all():
            found = np.bincount(np.arange(len(rows)).repeat(found)[kept], minlength=len(rows))
            columns, masses = columns[kept], masses[kept]
        counts[rows] = found
        parts.append((rows, columns, masses))
    starts, total = counts.cumsum() - counts, int(counts.sum())
    index_type = np.int32 if max(total, len(target)) < 2**31 else np.int64
    data, indices, given = np.empty(total), np.empty(total, index_type), target.select(np.arange(len(target)))
    while parts:
        rows, columns, masses = parts.pop()
        places = (starts[rows] - (counts[rows].cumsum() - counts[rows])).repeat(counts[rows]) + np.arange(len(masses))
        data[places], indices[places] = masses, columns if target.has_weight is None else given[columns]
    indptr = np.concatenate([[0], source.scatter(counts).cumsum()]).astype(index_type)
    return SparsePlan(data, indices, indptr, (len(source), len(target)), max(float(sent.sum() - data.sum()), 0.0))
