"""One weight for each point of a cloud."""

from pathlib import Path

import numpy as np

from uotcli.files.clouds.annotations import as_numbers
from uotcli.files.clouds.formats import read_sheet
from uotcli.files.clouds.sheet import Sheet, Wanted, listing
from uotcli.files.text import quote


def read_weights(path: Path, count: int, cloud: Sheet | None = None) -> np.ndarray:
    """`count` non-negative float64 weights, from one column or one row, never normalised.

    Where only some rows of the `cloud` are used, the file may also have a weight for each of its rows.
    """
    sheet = read_sheet(path, Wanted(weights=count if cloud is None else cloud.values.shape[0]))
    chosen = sheet.choose(None)
    if len(chosen) > 1 and sheet.values.shape[0] > 1:
        raise sheet.error(f"has {len(chosen)} columns ({listing(map(sheet.label, chosen))}); weights need exactly one")
    weights = sheet.load(chosen).ravel()
    is_for_all_rows = cloud is not None and cloud.rows is not None and len(weights) == cloud.values.shape[0]
    if len(weights) != count and not is_for_all_rows:
        raise sheet.error("; ".join([f"holds {len(weights):,} weights for {count:,} points", *sheet.notes]))
    _check(sheet, weights, [sheet.label(column) for column in chosen])
    return weights[cloud.rows] if cloud and is_for_all_rows else weights


def column_weights(sheet: Sheet, name: str) -> np.ndarray:
    weights = as_numbers(sheet.annotation(name, "weights")[sheet.used])
    _check(sheet, weights, [quote(name)])
    return weights


def _check(sheet: Sheet, weights: np.ndarray, labels: list[str]) -> None:
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        row, column = divmod(int(bad.argmax()), len(labels))
        fault = f"{weights[bad][0]:g} is negative" if weights[bad][0] < 0 else "is not a finite number"
        raise sheet.error(f"{sheet.place(row)}, column {labels[column]}: the weight {fault}")
    if not weights.any():
        raise sheet.error("all the weights are zero")
