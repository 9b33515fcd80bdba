"""The tables that `uot solve` writes for annotated points: one row a point, and the mass between labels."""

import re
from typing import Any

import numpy as np

from uotcli.backend.devices import CPU
from uotcli.files.clouds import Cloud
from uotcli.files.runs import Table
from uotcli.solution.result import Result

LABELS_AT_ONCE = 64  # more take memory, and fewer more passes over the plan
UNLABELLED = "(none)"


def weights_of(cloud: Cloud) -> np.ndarray:
    return np.full(len(cloud.points), 1 / len(cloud.points)) if cloud.weights is None else cloud.weights


def point_tables(sides: dict[str, Cloud], result: Result) -> dict[str, Table]:
    """For joining results back to files whose rows have names or labels, or of which only some were used."""
    tables: dict[str, Table] = {}
    for side, cloud in sides.items():
        about = {name: own for name, own in (("name", cloud.row_names), ("label", cloud.labels)) if own is not None}
        if result.certificate and (about or cloud.rows is not None):
            mass = CPU.put(result.marginal(side))
            rows = np.arange(len(mass)) if cloud.rows is None else cloud.rows
            columns = {"row": rows, **about, "weight": weights_of(cloud), "mass": mass}
            cells = zip(*(column.tolist() for column in columns.values()), strict=True)
            tables[f"{side}_rows"] = [list(columns), *cells]
    return tables


def transitions(sides: dict[str, Cloud], result: Result) -> tuple[np.ndarray, Table, dict[str, Any]]:
    """The mass from each source label to each target label as an array and as a table, and each label's totals."""
    codes, totals = {}, {}
    for side, cloud in sides.items():
        assert cloud.labels is not None
        names, used = _in_natural_order(cloud.labels[cloud.weighted])
        codes[side] = np.zeros(len(cloud.labels), int)  # a weightless row has no mass to bring to any label
        codes[side][cloud.weighted] = used
        parts = (part[cloud.weighted] for part in (weights_of(cloud), CPU.put(result.marginal(side))))
        sums = (np.bincount(used, part).tolist() for part in (None, *parts))
        totals[side] = [
            dict(zip(("label", "points", "weight", "mass"), row, strict=True)) for row in zip(names, *sums, strict=True)
        ]
    alone = result.unsharded()
    columns, count = [], len(totals["target"])
    for first in range(0, count, LABELS_AT_ONCE):
        sent = CPU.put(alone.apply(codes["target"][:, None] == np.arange(first, min(first + LABELS_AT_ONCE, count))))
        columns += [np.bincount(codes["source"], part) for part in sent.T]
    masses = np.stack(columns, 1).clip(0)
    header = ["source", *(entry["label"] for entry in totals["target"])]
    rows = ([entry["label"], *row] for entry, row in zip(totals["source"], masses.tolist(), strict=True))
    return masses, [header, *rows], totals


def _in_natural_order(labels: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct labels, with cluster 2 before cluster 10; and each point's place among them."""
    names, codes = np.unique(np.where(labels == "", UNLABELLED, labels), return_inverse=True)
    padded = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()) for name in names]
    order = np.argsort(padded, stable=True)
    return names[order].tolist(), np.argsort(order)[codes]
