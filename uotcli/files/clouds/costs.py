"""A cost matrix from any file that can hold a table of numbers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uotcli.files.clouds.cloud import Cloud
from uotcli.files.clouds.formats import read_sheet
from uotcli.files.clouds.sheet import Wanted
from uotcli.files.clouds.transforms import with_unit_mass
from uotcli.files.clouds.weights import read_weights
from uotcli.files.selection import Reading


def read_costs(path: Path, weights: Sequence[Path | None], reading: Reading) -> tuple[np.ndarray, list[Cloud]]:
    """The matrix, and its two sides as clouds without coordinates. A .npy stays on disk, and may be of any size."""
    sheet = read_sheet(path, Wanted(reading.key, mapped=True, is_matrix=True))
    chosen: Sequence[int] = range(sheet.values.shape[1])
    # Only the first column can hold the rows' names. A faulty one elsewhere is an error, unless it has no weight.
    if left_out := {column for column in sheet.optional if not column or column not in sheet.faults}:
        chosen = [column for column in chosen if column not in left_out]
    if sheet.doubt or not chosen:
        raise sheet.error(sheet.doubt or "has no column of numbers")
    source, target = (
        Cloud(np.empty((count, 0)), notes=sheet.remarks(chosen), weights=read_weights(file, count) if file else None)
        for file, count in zip(weights, (sheet.values.shape[0], len(chosen)), strict=True)
    )
    sheet.excuse_weightless(source.weights)
    sheet.check(np.array(chosen)[target.weighted].tolist())
    is_mapped = isinstance(sheet.values, np.memmap)
    costs = sheet.view(chosen) if is_mapped else sheet.load(chosen, infinite=True, needed=target.weighted)
    return costs, [with_unit_mass(side) if reading.normalize else side for side in (source, target)]
