"""The values of columns that say something about the points, as texts, labels or numbers."""

import numpy as np

from uotcli.files.clouds.cells import decimal_mark, plain_numbers, to_number
from uotcli.files.text import composed


def as_texts(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "S":
        return np.strings.decode(values, "utf-8", "replace")
    if values.dtype.kind != "f":
        return values.astype(str)
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(["" if np.isnan(value) else str(value).removesuffix(".0") for value in distinct], str)[places]


def as_labels(values: np.ndarray) -> np.ndarray:
    """Texts that are equal wherever they look so, however their accents were stored."""
    distinct, places = np.unique(as_texts(values), return_inverse=True)
    return np.array([composed(text) for text in distinct.tolist()], str)[places]


def as_numbers(values: np.ndarray) -> np.ndarray:
    """NaN for what is no number."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    cells = as_texts(values).tolist()
    mark = decimal_mark(cells) or "."
    if mark == "." and (plain := plain_numbers(cells)):
        return np.array(plain)
    return np.array([to_number(cell, mark) for cell in cells], np.float64)
