"""A cost matrix from any file that can hold a table of numbers."""

from pathlib import Path

import numpy as np

from uotcli.files.clouds.formats import Wanted, read_sheet
from uotcli.files.text import reading


def read_costs(path: Path, key: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """The matrix, and notes. A .npy stays on disk, and may be of any size."""
    sheet = read_sheet(path, Wanted(key, mapped=True, is_matrix=True))
    chosen = sheet.choose(None)
    if faulty := sheet.faults.keys() - {0}:  # only the first can hold the rows' names
        raise sheet.error(sheet.faults[min(faulty)])
    notes = tuple(f"{path}: {note}" for note in sheet.notes + sheet.left_out(chosen))
    with reading(path):
        return sheet.view(chosen) if isinstance(sheet.values, np.memmap) else sheet.load(chosen, infinite=True), notes
