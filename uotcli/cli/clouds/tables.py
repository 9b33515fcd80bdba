"""The tables that commands write for annotated points: one row a point, and the mass between labels."""

from typing import Any

import numpy as np

from uotcli.backend.devices import CPU
from uotcli.clouds.labels import Labels
from uotcli.clouds.predict import Prediction
from uotcli.files.clouds import Cloud
from uotcli.files.runs import Table
from uotcli.solution.result import Result


def weights_of(cloud: Cloud) -> np.ndarray:
    return np.full(len(cloud.points), 1 / len(cloud.points)) if cloud.weights is None else cloud.weights


def about_rows(cloud: Cloud) -> dict[str, np.ndarray]:
    """The columns by which a table joins back to the cloud's file."""
    rows = np.arange(len(cloud.points)) if cloud.rows is None else cloud.rows
    columns = {"row": rows, "name": cloud.row_names, "label": cloud.labels}
    return {name: column for name, column in columns.items() if column is not None}


def table_of(columns: dict[str, np.ndarray]) -> Table:
    """NaN is left empty."""
    cells = ([cell if cell == cell else None for cell in column.tolist()] for column in columns.values())
    return [list(columns), *zip(*cells, strict=True)]


def point_tables(sides: dict[str, Cloud], result: Result, predictions: dict[str, Prediction]) -> dict[str, Table]:
    """For files whose rows have names or labels, given or predicted, or of which only some were used."""
    tables: dict[str, Table] = {}
    for side, cloud in sides.items():
        about, predicted = about_rows(cloud), predictions[side]._asdict() if side in predictions else {}
        if result.certificate and (len(about) > 1 or predicted or cloud.rows is not None):
            masses = {"weight": weights_of(cloud), "mass": CPU.put(result.marginal(side))}
            tables[f"{side}_rows"] = table_of(about | masses | predicted)
    return tables


def transitions(sides: dict[str, Cloud], result: Result) -> tuple[np.ndarray, Table, dict[str, Any]]:
    """The mass from each source label to each target label as an array and as a table, and each label's totals."""
    labels, totals = {}, {}
    for side, cloud in sides.items():
        assert cloud.labels is not None
        names, used = Labels.of(cloud.labels[cloud.weighted])
        labels[side] = Labels(names, np.zeros(len(cloud.labels), int))  # a weightless row brings no mass to any label
        labels[side].codes[cloud.weighted] = used
        parts = (part[cloud.weighted] for part in (weights_of(cloud), CPU.put(result.marginal(side))))
        sums = (np.bincount(used, part).tolist() for part in (None, *parts))
        totals[side] = [
            dict(zip(("label", "points", "weight", "mass"), row, strict=True)) for row in zip(names, *sums, strict=True)
        ]
    source, target, alone = labels["source"], labels["target"], result.unsharded()
    masses = target.carried(lambda members: source.totals(CPU.put(alone.apply(members))))
    rows = ([name, *row] for name, row in zip(source.names, masses.tolist(), strict=True))
    return masses, [["source", *target.names], *rows], totals
