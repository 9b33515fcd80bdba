"""Two clouds whose columns mean the same things in the same order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uotcli.files.clouds.formats import read_sheet
from uotcli.files.clouds.sheet import Sheet, listing
from uotcli.files.text import quote, reading


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # n×d
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()  # what was left out or assumed, each as "<path>: note"


def read_cloud_pair(
    source: Path, target: Path, columns: Sequence[str] | None = None, *, map_source: bool = False
) -> tuple[Cloud, Cloud]:
    """Read two clouds as finite float64 points of equal dimension.

    `columns` holds names or 1-based numbers. With `map_source`, a .npy source is returned as a read-only memory
    map in its own dtype, and is not checked for NaN or infinity.
    """
    first, second = read_sheet(source, mapped=map_source), read_sheet(target)
    ours, theirs = first.choose(columns), second.choose(columns)
    # The target is the one reordered, so that a mapped source stays a view.
    theirs = _align(first, ours, second, theirs, chosen_by_user=bool(columns))
    return _cloud(first, ours), _cloud(second, theirs)


def _names(sheet: Sheet, chosen: Sequence[int]) -> tuple[str, ...] | None:
    return tuple(sheet.names[column] for column in chosen) if sheet.names else None


def _cloud(sheet: Sheet, chosen: Sequence[int]) -> Cloud:
    with reading(sheet.path):
        points = sheet.view(chosen) if isinstance(sheet.values, np.memmap) else sheet.load(chosen)
    notes = tuple(f"{sheet.path}: {note}" for note in sheet.notes + sheet.left_out(chosen))
    return Cloud(points, _names(sheet, chosen), notes)


def _describe(sheet: Sheet, chosen: Sequence[int]) -> str:
    names = _names(sheet, chosen)
    return f"{len(chosen)} column{'s' * (len(chosen) > 1)}" + (f" ({listing(map(quote, names))})" if names else "")


def _align(
    source: Sheet, ours: Sequence[int], target: Sheet, theirs: Sequence[int], *, chosen_by_user: bool
) -> Sequence[int]:
    """The target's columns in the order of the source's."""
    contrast = f"has {_describe(target, theirs)} but {source.path} has {_describe(source, ours)}"
    if len(ours) != len(theirs):
        transposed = len(source.values) == len(target.values) < min(len(ours), len(theirs))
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
        return [theirs[found.index(name)] for name in wanted]
    shared = set(wanted) & set(found)
    in_place = all(one == other for one, other in zip(wanted, found, strict=True) if {one, other} & shared)
    if shared and not chosen_by_user and not (in_place and (source.names_guessed or target.names_guessed)):
        raise target.error(f"{contrast}; choose the shared ones with --columns, or give numbers to pair by position")
    target.notes.append(f"{contrast}; paired them by position")
    return theirs
