"""What every format is read into: a file's columns, before any is chosen."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uotcli.errors import InputError
from uotcli.files.npy import check_size
from uotcli.files.text import quote


def listing(items: Iterable[str]) -> str:
    """Items for a one-line message, cut short if there are many."""
    first = list(islice(items, 13))
    return ", ".join(first[:12] + ["..."] * (len(first) > 12))


class Unread(NamedTuple):
    """Values that stay in their file until it is known which are wanted."""

    shape: tuple[int, int]
    read: Callable[[np.ndarray | None, Sequence[int]], np.ndarray]  # rising rows, or None for all; and columns


Annotation = Callable[[], np.ndarray]  # one number or text for each of the file's rows


@dataclass
class Sheet:
    path: Path
    values: np.ndarray | Unread  # rows × columns, of any real dtype
    names: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    coordinates: list[int] | None = None  # the default columns, where the format defines them
    optional: dict[int, str] = field(default_factory=dict)  # columns used only if asked for, and why
    faults: dict[int, str] = field(default_factory=dict)  # columns that cannot be used, and the error
    doubt: str | None = None  # why the columns must be chosen by the user
    lines: Sequence[int] | None = None  # each row's line in a text file
    names_guessed: bool = False  # the names come from a comment, which may be prose
    aliases: dict[str, int] = field(default_factory=dict)  # further names of columns
    cells: Callable[[int], np.ndarray] | None = None  # a column as it is written, where that may be text
    annotations: dict[str, Annotation] = field(default_factory=dict)  # columns that are kept apart from `values`
    row_names: Annotation | None = None
    has_keys: bool = False  # the format can hold several arrays
    rows: np.ndarray | None = None  # those that are points; None for all

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def label(self, column: int) -> str:
        return quote(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def place(self, row: int) -> str:
        row = row if self.rows is None else int(self.rows[row])
        return f"row {row + 1}" + (f" (line {self.lines[row]})" if self.lines else "")

    def choose(self, wanted: Sequence[str] | None) -> Sequence[int]:
        """The columns with these names or 1-based numbers, or else the file's coordinates."""
        everything = range(self.values.shape[1])
        chosen: Sequence[int] = everything
        if wanted:
            chosen = [self._find(entry.strip()) for entry in wanted]
            if len(set(chosen)) < len(chosen):
                raise self.error("--columns names the same column twice")
        elif self.doubt:
            raise self.error(self.doubt)
        elif self.coordinates:
            chosen = [column for column in self.coordinates if column not in self.optional]
        elif self.optional:
            chosen = [column for column in everything if column not in self.optional]
        if not chosen:
            raise self.error("has no column of numbers")
        for column, fault in self.faults.items():
            if column in chosen and (self.rows is None or column in self.optional):  # else `load` finds its own row
                raise self.error(fault)
        return chosen

    def left_out(self, chosen: Sequence[int]) -> list[str]:
        """A note on the columns that are not among `chosen`, if there are any."""
        if not (count := self.values.shape[1] - len(chosen)):
            return []
        used = set(chosen)
        others = (column for column in range(self.values.shape[1]) if column not in used)
        labels = (self.label(other) + (f" ({why})" if (why := self.optional.get(other)) else "") for other in others)
        return [f"left out column{'s' * (count > 1)} {listing(labels)}"]

    def load(self, chosen: Sequence[int], *, infinite: bool = False) -> np.ndarray:
        """The chosen columns as C-contiguous float64, finite unless `infinite` allows otherwise."""
        values = self._read(self.rows, chosen)
        with np.errstate(over="ignore", invalid="ignore"):
            points = np.ascontiguousarray(values, np.float64)
        if not (finite := ~np.isnan(points) if infinite else np.isfinite(points)).all():
            row, column = divmod(int(finite.argmin()), len(chosen))
            what = "NaN or missing" if np.isnan(points[row, column]) else "infinite"
            if chosen[column] in self.faults and self.cells and self.rows is not None:
                what = f"{quote(str(self.cells(chosen[column])[self.rows[row]]))}, which is not a number"
            raise self.error(f"{self.place(row)}, column {self.label(chosen[column])}: the value is {what}")
        return points

    def keep(self, wanted: np.ndarray) -> None:
        """Leave out the rows that this mask, over all of the file's, does not have."""
        self.rows = np.flatnonzero(wanted) if self.rows is None else self.rows[wanted[self.rows]]

    def set_aside(self, name: str, why: str) -> None:
        """The column of this name, if there is one, is no coordinate unless it is asked for."""
        if name not in self.annotations:
            self.optional.update(dict.fromkeys(self._named(name), why))

    def has_column(self, name: str) -> bool:
        return name in self.annotations or bool(self._named(name))

    def annotation(self, name: str, why: str) -> np.ndarray:
        """A column that says something about the points, for each of the file's rows."""
        if name in self.annotations:
            return self.annotations[name]()
        if self.annotations and not self._named(name):
            raise self.error(
                f"has no column {quote(name)}; its annotations are {listing(map(quote, self.annotations))}"
            )
        self.optional[column := self._find(name)] = why
        return self.cells(column) if self.cells else self._read(None, [column])[:, 0]

    def _read(self, rows: np.ndarray | None, chosen: Sequence[int]) -> np.ndarray:
        if isinstance(self.values, Unread):
            check_size(self.path, (self.values.shape[0] if rows is None else len(rows)) * len(chosen))
            return self.values.read(rows, chosen)
        values = self.values if rows is None else self.values[rows]
        return values if chosen == range(values.shape[1]) else values.take(chosen, axis=1)

    def view(self, chosen: Sequence[int]) -> np.ndarray:
        """The chosen columns without reading or copying a value."""
        assert isinstance(self.values, np.memmap)
        step = chosen[1] - chosen[0] if len(chosen) > 1 else 1
        if not isinstance(chosen, range) and (np.diff(chosen) != step).any():
            raise self.error(
                "these columns cannot be drawn from a memory-mapped file, because they are not evenly spaced; "
                "choose columns such as 2,3,4 or 1,3,5, or save them to a file of their own"
            )
        return self.values[:, chosen[0] :: step][:, : len(chosen)]

    def _named(self, entry: str) -> list[int]:
        names = [*((name, column) for column, name in enumerate(self.names or ())), *self.aliases.items()]
        found = [column for name, column in names if name == entry]
        return sorted(set(found or [column for name, column in names if name.casefold() == entry.casefold()]))

    def _find(self, entry: str) -> int:
        names, width, found = self.names or (), self.values.shape[1], self._named(entry)
        if len(found) > 1:
            raise self.error(f"has several columns named {quote(entry)}; choose by number")
        if found:
            return found[0]
        if entry.isdecimal() and 1 <= float(entry) <= width:
            return int(entry) - 1
        known = f"are {listing(map(quote, names))}, or" if names else "have no names and are"
        raise self.error(f"has no column {quote(entry)}; its columns {known} numbered 1 to {width}")


def column_sheet(path: Path, count: int, columns: Sequence[tuple[str, Annotation]], texts: Iterable[int] = ()) -> Sheet:
    """Of named columns that are read one by one. `texts` are those that hold no numbers."""

    def read(rows: np.ndarray | None, chosen: Sequence[int]) -> np.ndarray:
        values = np.empty((count if rows is None else len(rows), len(chosen)))
        for place, column in enumerate(chosen):
            values[:, place] = columns[column][1]()[slice(None) if rows is None else rows]
        return values

    sheet = Sheet(
        path,
        Unread((count, len(columns)), read),
        tuple(name for name, _ in columns),
        cells=lambda column: columns[column][1](),
    )
    for column in texts:
        sheet.optional[column] = "not real numbers"
        sheet.faults[column] = f"column {sheet.label(column)} does not hold real numbers"
    return sheet


def chosen_key(path: Path, keys: Sequence[str], key: str | None, preferred: str) -> str:
    """Which of a file's arrays to read."""
    if not keys:
        raise InputError(f"{path}: is empty: it holds no arrays")
    if key is not None and key not in keys:
        raise InputError(f"{path}: has no array {quote(key)}; it holds {listing(map(quote, keys))}")
    if key is None and len(keys) > 1 and preferred not in keys:
        raise InputError(
            f"{path}: holds several arrays ({listing(map(quote, keys))}); "
            f"choose one with --key, or name it {preferred!r}"
        )
    return key or (preferred if preferred in keys else keys[0])


def notes_on_others(keys: Sequence[str], used: str, key: str | None) -> list[str]:
    others = listing(quote(other) for other in keys if other != used)
    return [f"used the array {quote(used)} and left out {others}"] if others and key is None else []
