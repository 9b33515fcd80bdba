"""Which rows to use: conditions such as day=2, type!=doublet or CD3>1000."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.annotations import as_labels, as_numbers
from uotcli.files.clouds.cells import is_missing
from uotcli.files.clouds.sheet import Sheet, listing
from uotcli.files.text import composed, quote

SELECTS = "selects rows"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGN = re.compile(r"[!<>]=|[=<>]")


class Condition(NamedTuple):
    column: str
    sign: str
    value: str

    def spares(self, sheet: Sheet) -> bool:
        """A scan cropped by z<3, or cells gated by CD3>1000, keep that coordinate."""
        return self.sign != "=" and sheet.is_coordinate(self.column)


def readings_of(text: str) -> list[Condition]:
    """Names and values may hold signs themselves, so a text can be cut in several ways. The likeliest is first."""
    cuts = [Condition(text[: cut.start()].strip(), cut[0], text[cut.end() :].strip()) for cut in _SIGN.finditer(text)]
    if not (cuts := [cut for cut in cuts if cut.column]):
        raise InputError(f"{quote(text)} is no condition; write COLUMN=VALUE, such as day=2, or use !=, <, <=, > or >=")
    return cuts


def condition_on(sheet: Sheet, text: str) -> Condition:
    """The first way to cut the text that names a column, trying COLUMN=VALUE before all others."""
    cuts, (column, sign, value) = readings_of(text), text.partition("=")
    equal = [Condition(column.strip(), sign, value.strip())] if sign else []
    return next((cut for cut in equal + cuts if sheet.has_column(cut.column)), cuts[0])


def select_rows(sheet: Sheet, conditions: Sequence[Condition]) -> None:
    """A row must meet every condition, but of several with = on one column, any will do."""
    masks: dict[object, np.ndarray] = {}
    for condition in conditions:
        values = sheet.annotation(condition.column, None if condition.spares(sheet) else SELECTS)
        met = _in_order(sheet, values, condition) if condition.sign in _ORDERS else _equal(sheet, values, condition)
        group = condition.column if condition.sign == "=" else condition
        masks[group] = masks.get(group, False) | met
    for mask in masks.values():
        sheet.keep(mask)
    if sheet.rows is not None and not sheet.rows.size:
        raise sheet.error("no row meets all of the conditions")


def _equal(sheet: Sheet, values: np.ndarray, condition: Condition) -> np.ndarray:
    """Values are equal as texts or as numbers, so that day=2 finds 2.0."""
    stored, places = np.unique(values, return_inverse=True)
    texts, value = as_labels(stored), composed(condition.value)
    if not (found := texts == value).any():
        found = as_numbers(texts) == as_numbers(np.array([value]))
        found |= (np.strings.lower(texts) == value.lower()) & (value.lower() in ("true", "false"))
    if not found.any():
        absent = f"no row has {condition.column}={quote(value)}; its values are {listing(map(quote, texts.tolist()))}"
        if condition.sign == "=":
            raise sheet.error(absent)
        sheet.notes.add(absent)
    return found[places] ^ (condition.sign == "!=")


def _in_order(sheet: Sheet, values: np.ndarray, condition: Condition) -> np.ndarray:
    column, sign, value = condition
    if np.isnan(bound := as_numbers(np.array([value])).item()):
        raise sheet.error(f"{column}{sign}{quote(value)} compares numbers, and {quote(value)} is none")
    if values.dtype.kind not in "biuf":
        stored, places = np.unique(values, return_inverse=True)
        numbers = as_numbers(stored)
        for text in as_labels(stored[np.isnan(numbers)]).tolist():
            if not is_missing(text) and text.lower() != "nan":
                raise sheet.error(f"{column}{sign}{value} compares numbers, and the column holds {quote(text)}")
        values = numbers[places]
    if missing := np.isnan(values[sheet.used]).sum():
        sheet.notes.add(f"{column}{sign}{value} left out {missing:,} row(s) that have no value there")
    with np.errstate(over="ignore"):
        return _ORDERS[sign](values, bound)  # in the column's own precision, so that a float32 0.1 is <= 0.1
