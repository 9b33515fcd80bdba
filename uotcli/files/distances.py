"""A labelled matrix of distances, as a CSV file. A pair that could not be measured has an empty cell."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.atomic import atomic_file
from uotcli.files.runs import table_text
from uotcli.files.text import read_text


def write_distances(path: Path, names: Sequence[str], matrix: np.ndarray) -> None:
    rows = (
        [name, *("" if np.isnan(value) else value for value in row)]
        for name, row in zip(names, matrix.tolist(), strict=True)
    )
    with atomic_file(path) as file:
        file.write(table_text([["", *names], *rows]).encode(errors="replace"))


def read_distances(path: Path) -> tuple[list[str], np.ndarray]:
    text = read_text(path)
    try:
        (_, *names), *rows = filter(None, csv.reader(io.StringIO(text, newline="")))
        matrix = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
        if matrix.shape == (len(names), len(names)) and names == [row[0] for row in rows]:
            return names, matrix
    except (ValueError, csv.Error):
        pass
    raise InputError(f"{path}: is neither a run folder nor a matrix that uot distance has written")
