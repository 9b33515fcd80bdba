"""One weight for each point of a cloud."""

from pathlib import Path

import numpy as np

from uotcli.files.clouds.formats import read_sheet
from uotcli.files.clouds.sheet import listing
from uotcli.files.text import reading


def read_weights(path: Path, count: int) -> np.ndarray:
    """`count` non-negative float64 weights, from one column or one row, never normalised."""
    sheet = read_sheet(path, weights=count)
    chosen = sheet.choose(None)
    if len(chosen) > 1 and len(sheet.values) > 1:
        raise sheet.error(f"has {len(chosen)} columns ({listing(map(sheet.label, chosen))}); weights need exactly one")
    with reading(path):
        weights = sheet.load(chosen).ravel()
    if len(weights) != count:
        raise sheet.error("; ".join([f"holds {len(weights):,} weights for {count:,} points", *sheet.notes]))
    if (negative := weights < 0).any():
        row, column = divmod(int(negative.argmax()), len(chosen))
        raise sheet.error(
            f"{sheet.place(row)}, column {sheet.label(chosen[column])}: the weight {weights[negative][0]:g} is negative"
        )
    if not weights.any():
        raise sheet.error("all the weights are zero")
    return weights
