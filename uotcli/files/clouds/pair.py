"""Two clouds whose columns mean the same things in the same order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.annotations import as_texts, conditions_of, select_rows
from uotcli.files.clouds.formats import Wanted, read_sheet
from uotcli.files.clouds.sheet import Sheet, listing
from uotcli.files.clouds.weights import column_weights, read_weights
from uotcli.files.pipes import PIPE
from uotcli.files.text import quote, reading


@dataclass(frozen=True)
class Side:
    """What to take from one file."""

    path: Path
    where: Sequence[str] = ()  # COLUMN=VALUE
    weights: Path | None = None  # a file, or else the name of a column


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # n×d
    names: tuple[str, ...] | None = None  # of the coordinates
    notes: tuple[str, ...] = ()  # what was left out or assumed, each as "<path>: note"
    weights: np.ndarray | None = None
    rows: np.ndarray | None = None  # of the file, from 0; None where all are used
    row_names: np.ndarray | None = None
    labels: np.ndarray | None = None


def read_cloud_pair(
    source: Side | Path,
    target: Side | Path,
    columns: Sequence[str] | None = None,
    *,
    key: str | None = None,
    labels: str | None = None,
    map_source: bool = False,
) -> tuple[Cloud, Cloud]:
    """Read two clouds as finite float64 points of equal dimension.

    `columns` holds names or 1-based numbers. With `map_source`, a .npy source is returned as a read-only memory
    map in its own dtype, and is not checked for NaN or infinity.
    """
    sides = [side if isinstance(side, Side) else Side(side) for side in (source, target)]
    conditions = [conditions_of(side.where) for side in sides]
    first = read_sheet(sides[0].path, Wanted(key, map_source))
    is_one_file = sides[0].path == sides[1].path and not map_source
    second = (
        replace(first, notes=list(first.notes), optional=dict(first.optional))
        if is_one_file
        else read_sheet(sides[1].path, Wanted(key))
    )
    if key is not None and not (first.has_keys or second.has_keys):
        raise first.error("holds one array, so --key does not apply; --columns chooses among its columns")
    found = [_annotated(*each, labels) for each in zip((first, second), sides, conditions, strict=True)]
    # A column that describes the points of one file is no coordinate of the other either.
    for sheet in (first, second):
        for name in (*conditions[0], *conditions[1]):
            sheet.set_aside(name, "selects rows")
        for side in (side for side in sides if side.weights and not side.weights.exists()):
            sheet.set_aside(str(side.weights), "weights")
    ours, theirs = first.choose(columns), second.choose(columns)
    # The target is the one reordered, so that a mapped source stays a view.
    theirs = _align(first, ours, second, theirs, chosen_by_user=bool(columns))
    return _cloud(first, ours, found[0]), _cloud(second, theirs, found[1])


def _annotated(sheet: Sheet, side: Side, conditions: dict[str, list[str]], labels: str | None) -> dict[str, Any]:
    """The fields of `Cloud` that say something about its points."""
    select_rows(sheet, conditions)
    rows, weights = slice(None) if sheet.rows is None else sheet.rows, None
    if side.weights and not side.weights.exists() and sheet.has_column(str(side.weights)):
        weights = column_weights(sheet, str(side.weights))
    elif side.weights and not side.weights.exists() and side.weights != PIPE and (sheet.names or sheet.annotations):
        raise InputError(f"{side.weights}: no such file, nor a column of {sheet.path}")
    elif side.weights:
        weights = read_weights(side.weights, sheet.values.shape[0] if sheet.rows is None else len(sheet.rows), sheet)
    return {
        "weights": weights,
        "rows": sheet.rows,
        "row_names": as_texts(sheet.row_names()[rows]) if sheet.row_names else None,
        "labels": None if labels is None else as_texts(sheet.annotation(labels, "labels")[rows]),
    }


def _names(sheet: Sheet, chosen: Sequence[int]) -> tuple[str, ...] | None:
    return tuple(sheet.names[column] for column in chosen) if sheet.names else None


def _cloud(sheet: Sheet, chosen: Sequence[int], annotations: dict[str, Any]) -> Cloud:
    with reading(sheet.path):
        points = sheet.view(chosen) if isinstance(sheet.values, np.memmap) else sheet.load(chosen)
    notes = tuple(f"{sheet.path}: {note}" for note in sheet.notes + sheet.left_out(chosen))
    return Cloud(points, _names(sheet, chosen), notes, **annotations)


def _describe(sheet: Sheet, chosen: Sequence[int]) -> str:
    names = _names(sheet, chosen)
    return f"{len(chosen)} column{'s' * (len(chosen) > 1)}" + (f" ({listing(map(quote, names))})" if names else "")


def _align(
    source: Sheet, ours: Sequence[int], target: Sheet, theirs: Sequence[int], *, chosen_by_user: bool
) -> Sequence[int]:
    """The target's columns in the order of the source's."""
    contrast = f"has {_describe(target, theirs)} but {source.path} has {_describe(source, ours)}"
    if len(ours) != len(theirs):
        transposed = source.values.shape[0] == target.values.shape[0] < min(len(ours), len(theirs))
        fix = "each point must be a row, so transpose them" if transposed else "choose some with --columns"
        raise target.error(f"{contrast}; the dimensions must be equal: {fix}")
    wanted, found = _names(source, ours), _names(target, theirs)
    if not wanted or not found or wanted == found:
        return theirs
    if set(wanted) != set(found):
        wanted, found = tuple(map(str.casefold, wanted)), tuple(map(str.casefold, found))
    if wanted == found:
        return theirs
    if set(wanted) == set(found) and len(set(found)) == len(found):
        target.notes.append(f"matched its columns by name to the order of {source.path}")
        places = dict(zip(found, theirs, strict=True))
        return [places[name] for name in wanted]
    shared = set(wanted) & set(found)
    in_place = all(one == other for one, other in zip(wanted, found, strict=True) if {one, other} & shared)
    if shared and not chosen_by_user and not (in_place and (source.names_guessed or target.names_guessed)):
        raise target.error(f"{contrast}; choose the shared ones with --columns, or give numbers to pair by position")
    target.notes.append(f"{contrast}; paired them by position")
    return theirs
