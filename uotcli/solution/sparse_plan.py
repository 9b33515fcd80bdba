"""The plan's largest entries, collected a few rows at a time."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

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


def collect_plan(plan: Plan, sent: Tensor, source: InputCloud, target: InputCloud, max_entries: int) -> SparsePlan:
    """Every row keeps its largest entries, at most an equal part of `max_entries` and at least one."""
    n, m = len(source.measure), len(target.measure)
    per_row = min(m, max(1, max_entries // n))
    index_type = np.int32 if max(n * per_row, len(target.points)) < 2**31 else np.int64
    data, indices = np.empty(n * per_row), np.empty(n * per_row, index_type)  # pages never written cost nothing
    counts, columns = np.zeros(n, index_type), target.has_weight.nonzero()[:, 0].cpu().numpy()
    filled = 0
    for rows, probabilities in plan.conditional_rows():
        if per_row < m:
            largest, places = probabilities.topk(per_row, sorted=False)
            places, order = places.sort()
            probabilities = largest.gather(1, order)
        else:
            places = torch.arange(m, device=probabilities.device).expand_as(probabilities)
        masses = probabilities * sent[rows, None]
        kept = (probabilities >= NEGLIGIBLE_SHARE / m) & (masses > 0)
        counts[rows] = kept.sum(1).cpu().numpy()
        entries = slice(filled, filled := filled + int(counts[rows].sum()))
        data[entries], indices[entries] = masses[kept].cpu().numpy(), columns[places[kept].cpu().numpy()]
    indptr = np.zeros(len(source.points) + 1, index_type)
    indptr[1:][source.has_weight.cpu().numpy()] = counts
    dropped = max(float(sent.sum()) - float(data[:filled].sum()), 0.0)
    shape = len(source.points), len(target.points)
    return SparsePlan(data[:filled], indices[:filled], indptr.cumsum(dtype=index_type), shape, dropped)
