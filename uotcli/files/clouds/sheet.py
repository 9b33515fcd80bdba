"""What every format is read into: a file's columns, before any is chosen."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uotcli.errors import InputError, Notes
from uotcli.files.npy import check_size
from uotcli.files.text import composed, quote, reading

AXIS = re.compile(r"(?i)[xyz]|(x_)?(pca?|umap|t-?sne|dc|diffmap|lsi)[ _.]?\d+")  # of a space or an embedding
_ALL = slice(None)


def listing(items: Iterable[str]) -> str:
    """Items for a one-line message, cut short if there are many."""
    first = list(islice(items, 13))
    return ", ".join(first[:12] + ["..."] * (len(first) > 12))


class Unread(NamedTuple):
    """Values that stay in their file until it is known which are wanted."""

    shape: tuple[int, int]
    read: Callable[[np.ndarray | None, Sequence[int]], np.ndarray]  # rising rows, or None for all; and columns


class Aliases(NamedTuple):
    """Second names, which say more surely than the first what the columns hold."""

    names: tuple[str, ...]  # one for each column; empty where it has none
    kind: str  # what such a name is called
    plain_kind: str  # and what a first name is called
    are_readable: bool = True  # else messages leave them out


Annotation = Callable[[], np.ndarray]  # one number or text for each of the file's rows


@dataclass
class Sheet:
    path: Path
    values: np.ndarray | Unread  # rows × columns, of any real dtype
    names: tuple[str, ...] | None = None
    notes: Notes = field(default_factory=Notes)
    coordinates: list[int] | None = None  # the default columns, where the format defines them
    optional: dict[int, str] = field(default_factory=dict)  # columns used only if asked for, and why
    faults: dict[int, str] = field(default_factory=dict)  # columns that cannot be used, and the error
    doubt: str | None = None  # why the columns must be chosen by the user
    lines: Sequence[int] | None = None  # each row's line in a text file
    names_guessed: bool = False  # the names come from a comment, which may be prose
    aliases: Aliases | None = None
    cautions: dict[int, str] = field(default_factory=dict)  # columns that may be no coordinates, and why
    cells: Callable[[int], np.ndarray] | None = None  # a column as it is written, where that may be text
    annotations: dict[str, Annotation] = field(default_factory=dict)  # columns that are kept apart from `values`
    row_names: Annotation | None = None
    has_keys: bool = False  # the format can hold several arrays
    rows: np.ndarray | None = None  # those that are points; None for all
    weightless: np.ndarray | None = None  # a mask on those, if any has zero weight
    is_compensated: bool = False
    is_embedding: bool = False  # such as principal components

    @property
    def used(self) -> np.ndarray | slice:
        """An index of the rows that are points."""
        return _ALL if self.rows is None else self.rows

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def label(self, column: int) -> str:
        name, alias = self.names[column] if self.names else "", self.aliases.names[column] if self.aliases else ""
        if name and alias not in ("", name) and self.aliases and self.aliases.are_readable:
            return f"{quote(name)} = {quote(alias)}"
        return quote(name) if name else str(column + 1)

    def place(self, row: int) -> str:
        row = row if self.rows is None else int(self.rows[row])
        return f"row {row + 1}" + (f" (line {self.lines[row]})" if self.lines else "")

    def choose(self, wanted: Sequence[str] | None) -> Sequence[int]:
        """The columns with these names, 1-based numbers or ranges, or else the file's coordinates."""
        everything = range(self.values.shape[1])
        chosen: Sequence[int] = everything
        if wanted:
            chosen = [column for entry in wanted for column in self._span(entry.strip())]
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
        self.check(chosen)
        return chosen

    def check(self, chosen: Sequence[int]) -> None:
        """Refuse columns that cannot be used."""
        for column in sorted(self.faults.keys() & chosen):
            if (self.rows is None and self.weightless is None) or column in self.optional:  # else `load` finds the row
                raise self.error(self.faults[column])

    def names_of(self, chosen: Sequence[int]) -> tuple[str, ...] | None:
        return tuple(self.names[column] for column in chosen) if self.names else None

    def remarks(self, chosen: Sequence[int]) -> tuple[str, ...]:
        """All that was left out or assumed, each as "<path>: note"."""
        doubted = [column for column in chosen if column in self.cautions]
        cautions = [
            f"used {listing(self.label(column) for column in doubted if self.cautions[column] == why)}, {why}; "
            "--columns leaves out what is no coordinate"
            for why in dict.fromkeys(self.cautions[column] for column in doubted)
        ]
        return tuple(f"{self.path}: {note}" for note in (*self.notes, *self._left_out(chosen), *cautions))

    def _left_out(self, chosen: Sequence[int]) -> list[str]:
        """A note on the columns that are not among `chosen`, if there are any."""
        if not (count := self.values.shape[1] - len(chosen)):
            return []
        used = set(chosen)
        others = (column for column in range(self.values.shape[1]) if column not in used)
        labels = (self.label(other) + (f" ({why})" if (why := self.optional.get(other)) else "") for other in others)
        return [f"left out column{'s' * (count > 1)} {listing(labels)}"]

    def load(self, chosen: Sequence[int], *, infinite: bool = False, needed: np.ndarray | slice = _ALL) -> np.ndarray:
        """The chosen columns as C-contiguous float64, finite unless `infinite` allows otherwise.

        Only rows that have weight are checked, and of them the `needed` columns.
        """
        with reading(self.path), np.errstate(over="ignore", invalid="ignore"):
            points = np.ascontiguousarray(self._read(self.rows, chosen), np.float64)
            finite = ~np.isnan(points) if infinite else np.isfinite(points)
        if self.weightless is not None:
            finite[self.weightless] = True
        if isinstance(needed, np.ndarray):
            finite[:, ~needed] = True
        if not finite.all():
            row, column = divmod(int(finite.argmin()), len(chosen))
            what = "NaN or missing" if np.isnan(points[row, column]) else "infinite"
            if chosen[column] in self.faults and self.cells:
                cell = self.cells(chosen[column])[row if self.rows is None else self.rows[row]]
                what = f"{quote(str(cell))}, which is not a number"
            raise self.error(f"{self.place(row)}, column {self.label(chosen[column])}: the value is {what}")
        return points

    def keep(self, wanted: np.ndarray) -> None:
        """Leave out the rows that this mask, over all of the file's, does not have."""
        self.rows = np.flatnonzero(wanted) if self.rows is None else self.rows[wanted[self.rows]]

    def excuse_weightless(self, weights: np.ndarray | None) -> None:
        """Rows of zero weight may hold anything."""
        self.weightless = None if weights is None or weights.all() else weights == 0

    def set_aside(self, name: str, why: str) -> None:
        """The column of this name, if there is one, is no coordinate unless it is asked for."""
        if not self._annotation_named(name):
            self.optional.update(dict.fromkeys(self._named(name), why))

    def has_column(self, name: str) -> bool:
        return bool(self._annotation_named(name) or self._named(name))

    def is_coordinate(self, name: str) -> bool:
        """Whether the format, or else the name itself, makes the column of this name a coordinate."""
        if self._annotation_named(name):
            return False
        return bool({*self._named(name)} & {*self.coordinates} if self.coordinates else AXIS.fullmatch(name))

    def annotation(self, name: str, why: str | None) -> np.ndarray:
        """A column that says something about the points, for each of the file's rows. With `why`, it is set aside."""
        if read := self._annotation_named(name):
            return read()
        if self.annotations and not self._named(name):
            known = listing(map(quote, self.annotations))
            raise self.error(f"has no column {quote(name)}; its annotations are {known}")
        column = self._find(name)
        if why:
            self.optional[column] = why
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

    def _annotation_named(self, name: str) -> Annotation | None:
        return next((read for own, read in self.annotations.items() if composed(own) == composed(name)), None)

    @cached_property
    def _places(self) -> dict[str, list[tuple[int, str, bool]]]:
        """By a name without its case: each such column, its spelling, and whether that is an alias."""
        places: dict[str, list[tuple[int, str, bool]]] = {}
        for is_alias, names in ((False, self.names or ()), (True, self.aliases.names if self.aliases else ())):
            for column, name in enumerate(map(composed, names)):
                if name:
                    places.setdefault(name.casefold(), []).append((column, name, is_alias))
        return places

    def _named(self, entry: str) -> list[int]:
        """The exact spelling wins over another case, and then an alias over a first name."""
        entry = composed(entry)
        ranked = [((name == entry, alias), column) for column, name, alias in self._places.get(entry.casefold(), ())]
        best = max(ranked, default=[None])[0]
        return [column for rank, column in ranked if rank == best]

    def _span(self, entry: str) -> Sequence[int]:
        """One column, or all from FIRST-LAST. Names may hold dashes themselves."""
        cuts = [] if self._named(entry) else [dash.start() for dash in re.finditer("[-–]", entry)]
        for ends in ((entry[:cut].strip(), entry[cut + 1 :].strip()) for cut in cuts):
            if all(self._named(end) or end.isdecimal() for end in ends):
                first, last = map(self._find, ends)
                if first > last:
                    raise self.error(f"the range {quote(entry)} runs backwards")
                return range(first, last + 1)
        return [self._find(entry)]

    def _find(self, entry: str) -> int:
        names, width, found = self.names or (), self.values.shape[1], self._named(entry)
        if len(found) > 1:
            raise self.error(f"has several columns named {quote(entry)}; choose by number")
        if found:
            is_shared = any(name == entry and n != found[0] for n, name, _ in self._places[composed(entry).casefold()])
            if self.aliases and is_shared:
                kind, plain = self.aliases.kind, self.aliases.plain_kind
                self.notes.add(f"{quote(entry)} is one column's {kind} and another's {plain}; took the former")
            return found[0]
        if entry.isdecimal() and 1 <= float(entry) <= width:
            return int(entry) - 1
        if self.aliases and self.aliases.are_readable:
            names = tuple(alias or name for alias, name in zip(self.aliases.names, names, strict=True))
        known = f"are {listing(map(quote, names))}, or" if names else "have no names and are"
        raise self.error(f"has no column {quote(entry)}; its columns {known} numbered 1 to {width}")


def column_sheet(path: Path, count: int, columns: Sequence[tuple[str, Annotation]], texts: Iterable[int] = ()) -> Sheet:
    """Of named columns that are read one by one. `texts` are those that hold no numbers."""

    def read(rows: np.ndarray | None, chosen: Sequence[int]) -> np.ndarray:
        values = np.empty((count if rows is None else len(rows), len(chosen)))
        for place, column in sorted(enumerate(chosen), key=lambda pair: pair[1]):  # readers keep what lies nearby
            values[:, place] = columns[column][1]()[slice(None) if rows is None else rows]
        return values

    sheet = Sheet(path, Unread((count, len(columns)), read), tuple(name for name, _ in columns))
    sheet.cells = lambda column: columns[column][1]()
    for column in texts:
        sheet.optional[column] = "not real numbers"
        sheet.faults[column] = f"column {sheet.label(column)} does not hold real numbers"
    return sheet


@dataclass(frozen=True)
class Wanted:
    """What a file is read for, which settles some doubts."""

    key: str | None = None  # of the array, in a file of several
    mapped: bool = False
    weights: int | None = None  # how many it should hold, if it is for weights
    is_matrix: bool = False  # of costs
    compensate: bool = False
    notes: Notes = field(default_factory=Notes)  # on what was assumed, while there is no sheet yet

    @property
    def preferred(self) -> str:
        return "costs" if self.is_matrix else "points" if self.weights is None else "weights"

    def choose(self, path: Path, held: Iterable[str], preferred: str = "", what: str = "array") -> str:
        """Which of a file's arrays to read, with a note on the others if the user has not chosen."""
        if not (keys := list(held)):
            raise InputError(f"{path}: is empty: it holds no arrays")
        if self.key is not None:
            for key in (self.key, *keys):
                if key in keys and composed(key) == composed(self.key):
                    return key
            raise InputError(f"{path}: has no array {quote(self.key)}; it holds {listing(map(quote, keys))}")
        if len(keys) == 1:
            return keys[0]
        if (used := preferred or self.preferred) not in keys:
            names = listing(map(quote, keys))
            raise InputError(f"{path}: holds several arrays ({names}); choose one with --key, or name it {used!r}")
        self.notes.add(f"used the {what} {quote(used)} and left out {listing(quote(k) for k in keys if k != used)}")
        return used
