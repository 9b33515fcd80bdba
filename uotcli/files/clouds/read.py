"""Clouds whose columns mean the same things in the same order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uotcli.errors import InputError, Notes
from uotcli.files.clouds.annotations import as_labels, as_numbers, as_texts
from uotcli.files.clouds.cells import is_missing
from uotcli.files.clouds.cloud import Cloud
from uotcli.files.clouds.conditions import SELECTS, Condition, condition_on, readings_of, select_rows
from uotcli.files.clouds.formats import read_sheet
from uotcli.files.clouds.pairing import aligned
from uotcli.files.clouds.sheet import AXIS, Sheet, Wanted
from uotcli.files.clouds.transforms import dominance, standardized, with_arcsinh, with_unit_mass
from uotcli.files.clouds.weights import column_weights, read_weights
from uotcli.files.pipes import PIPE
from uotcli.files.selection import Reading, Side
from uotcli.files.text import quote

NO_LABEL = ("NA", "<NA>", "#N/A", "NaN", "nan")  # as R, pandas and spreadsheets write one; None may be a treatment
FEW_VALUES, JUDGED_ROWS = 30, 2000  # a column of no more whole numbers may be labels; more rows would only take longer


def read_clouds(sides: Sequence[Side], reading: Reading, *, map_first: bool = False) -> list[Cloud]:
    """Read clouds as float64 points, with their columns in the order of the first's.

    With `map_first`, a first cloud in a .npy that is to stay unchanged is returned as a read-only memory map in its
    own dtype, and is not checked for NaN or infinity.
    """
    for text in (text for side in sides for text in side.where):
        readings_of(text)  # a slip shows before any file is read
    sheets = _sheets(sides, reading, map_first and not reading.changes_points)
    conditions = [[condition_on(sheet, text) for text in side.where] for sheet, side in zip(sheets, sides, strict=True)]
    found = list(map(_annotated, sheets, sides, conditions, _label_columns(sheets, reading.labels)))
    # A column that describes the points of one file is no coordinate of the others either.
    selectors = {(condition.column, condition.sign): condition for own in conditions for condition in own}
    weights = {str(side.weights) for side in sides if side.weights and not side.weights.exists()}
    for sheet in sheets:
        for condition in selectors.values():
            if not condition.spares(sheet):
                sheet.set_aside(condition.column, SELECTS)
        for name in weights:
            sheet.set_aside(name, "weights")
    chosen = aligned(sheets, [sheet.choose(reading.columns) for sheet in sheets], chosen_by_user=bool(reading.columns))
    clouds = [_cloud(*each, reading) for each in zip(sheets, chosen, found, strict=True)]
    return _transformed(clouds, sheets[0], reading)


def _sheets(sides: Sequence[Side], reading: Reading, map_first: bool) -> list[Sheet]:
    """One for each side. A file is read once, however many sides it serves."""
    wanted = [(side.path, map_first and not place) for place, side in enumerate(sides)]
    read = {
        (path, mapped): read_sheet(path, Wanted(reading.key, mapped, compensate=reading.compensate))
        for path, mapped in dict.fromkeys(wanted)
    }
    sheets = [
        replace(sheet, notes=Notes(*sheet.notes), optional=dict(sheet.optional))
        for sheet in map(read.__getitem__, wanted)
    ]
    if reading.key is not None and not any(sheet.has_keys for sheet in sheets):
        raise sheets[0].error("holds one array, so --key does not apply; --columns chooses among its columns")
    for sheet in sheets:
        if reading.compensate and not sheet.is_compensated:
            raise sheet.error("cannot be compensated: only an FCS file has a spillover matrix")
    return sheets


def _label_columns(sheets: Sequence[Sheet], name: str | None) -> list[str | None]:
    """A file may lack the column, if another has it."""
    number = float(name) if name and name.isdecimal() else np.inf
    have = [name is not None and (sheet.has_column(name) or number <= sheet.values.shape[1]) for sheet in sheets]
    return [name if has or not any(have) else None for has in have]


def _annotated(sheet: Sheet, side: Side, conditions: Sequence[Condition], labels: str | None) -> dict[str, Any]:
    """The fields of `Cloud` that say something about its points."""
    select_rows(sheet, conditions)
    weights = None
    if side.weights and not side.weights.exists() and sheet.has_column(str(side.weights)):
        weights = column_weights(sheet, str(side.weights))
    elif side.weights and not side.weights.exists() and side.weights != PIPE and (sheet.names or sheet.annotations):
        raise InputError(f"{side.weights}: no such file, nor a column of {sheet.path}")
    elif side.weights:
        weights = read_weights(side.weights, sheet.values.shape[0] if sheet.rows is None else len(sheet.rows), sheet)
    sheet.excuse_weightless(weights)
    return {
        "weights": weights,
        "rows": sheet.rows,
        "row_names": as_texts(sheet.row_names()[sheet.used]) if sheet.row_names else None,
        "labels": None if labels is None else _labels(sheet, labels),
        "numbers": {role: _numbers(sheet, name, role) for role, name in side.numbers.items()},
    }


def _labels(sheet: Sheet, name: str) -> np.ndarray:
    labels = as_labels(sheet.annotation(name, "labels")[sheet.used])
    if sheet.lines and (missing := np.isin(labels, NO_LABEL)).any():  # other formats can say that one is missing
        sheet.notes.add(f"took {quote(str(labels[missing][0]))} in column {quote(name)} for a missing value")
        labels[missing] = ""
    return labels


def _numbers(sheet: Sheet, name: str, role: str) -> np.ndarray:
    """By way of their digits, so that a float32 0.1 is 0.1."""
    texts = as_texts(sheet.annotation(name, role)[sheet.used])
    numbers = as_numbers(texts)
    for row in np.flatnonzero(np.isnan(numbers) & (True if sheet.weightless is None else ~sheet.weightless)).tolist():
        if not is_missing(text := str(texts[row])) and text.lower() != "nan":
            raise sheet.error(
                f"{sheet.place(row)}, column {quote(name)}: the {role} must be a number, not {quote(text)}"
            )
    return numbers


def _cloud(sheet: Sheet, chosen: Sequence[int], annotations: dict[str, Any], reading: Reading) -> Cloud:
    points = sheet.view(chosen) if isinstance(sheet.values, np.memmap) else sheet.load(chosen)
    if sheet.cells and sheet.names and not (reading.columns or sheet.coordinates):
        labels = [chosen[place] for place in _like_labels(points) if not AXIS.fullmatch(sheet.names[chosen[place]])]
        sheet.cautions = sheet.cautions | dict.fromkeys(labels, "holding a few whole numbers, like a label or a day")
    return Cloud(points, sheet.names_of(chosen), sheet.remarks(chosen), **annotations)


def _like_labels(points: np.ndarray) -> list[int]:
    """Columns of a few whole numbers, in a table that mostly holds fractions."""
    sample = points[:: len(points) // JUDGED_ROWS + 1].T
    whole = np.flatnonzero((sample == sample.round()).all(1) & sample.any(1)).tolist()
    most = min(FEW_VALUES, sample.shape[1] // 10)
    return [place for place in whole if len(np.unique(sample[place])) <= most] if 2 * len(whole) < len(sample) else []


def _transformed(clouds: list[Cloud], first: Sheet, reading: Reading) -> list[Cloud]:
    if reading.normalize:
        clouds = [with_unit_mass(cloud) for cloud in clouds]
    if reading.arcsinh is not None:
        clouds = [with_arcsinh(cloud, reading.arcsinh) for cloud in clouds]
    if reading.standardize:
        return standardized(clouds)
    is_exempt = _is_one_space(clouds[0], first) or isinstance(clouds[0].points, np.memmap)
    if not is_exempt and (note := dominance(clouds)):
        clouds[0] = replace(clouds[0], notes=(*clouds[0].notes, f"{first.path}: {note}"))
    return clouds


def _is_one_space(cloud: Cloud, sheet: Sheet) -> bool:
    """A street is longer than it is high, and an embedding's first components are meant to lead."""
    return sheet.is_embedding or all(map(AXIS.fullmatch, cloud.names or [""]))
