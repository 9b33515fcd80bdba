"""Columns that say something about the points: which rows to use, their labels and their weights."""

from collections.abc import Sequence

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.cells import decimal_mark, to_number
from uotcli.files.clouds.sheet import Sheet, listing
from uotcli.files.text import quote


def conditions_of(texts: Sequence[str]) -> dict[str, list[str]]:
    """From COLUMN=VALUE. A row must have one of the values of each column."""
    conditions: dict[str, list[str]] = {}
    for text in texts:
        column, sign, value = text.partition("=")
        if not (sign and column.strip()):
            raise InputError(f"{quote(text)} is no condition; write COLUMN=VALUE, such as day=2")
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


def select_rows(sheet: Sheet, conditions: dict[str, list[str]]) -> None:
    """Values are equal as texts or as numbers, so that day=2 finds 2.0."""
    for column, wanted in conditions.items():
        stored, places = np.unique(sheet.annotation(column, "selects rows"), return_inverse=True)
        texts = as_texts(stored)
        numbers, chosen = as_numbers(texts), np.zeros(len(texts), bool)
        for value in wanted:
            found = texts == value
            if not found.any():
                found = (numbers == as_numbers(np.array([value]))) | (
                    (np.strings.lower(texts) == value.lower()) & (value.lower() in ("true", "false"))
                )
            if not found.any():
                raise sheet.error(
                    f"no row has {column}={quote(value)}; its values are {listing(map(quote, texts.tolist()))}"
                )
            chosen |= found
        sheet.keep(chosen[places])
    if sheet.rows is not None and not sheet.rows.size:
        raise sheet.error("no row meets all of the conditions")


def as_texts(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "S":
        return np.strings.decode(values, "utf-8", "replace")
    if values.dtype.kind != "f":
        return values.astype(str)
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(["" if np.isnan(value) else str(value).removesuffix(".0") for value in distinct], str)[places]


def as_numbers(values: np.ndarray) -> np.ndarray:
    """NaN for what is no number."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    cells = as_texts(values).tolist()
    mark = decimal_mark(cells) or "."
    return np.array([to_number(cell, mark) for cell in cells], np.float64)
