"""What every format is read into: a file's columns, before any is chosen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.text import quote


def listing(items: Iterable[str]) -> str:
    """Items for a one-line message, cut short if there are many."""
    first = list(islice(items, 13))
    return ", ".join(first[:12] + ["..."] * (len(first) > 12))


@dataclass
class Sheet:
    path: Path
    values: np.ndarray  # rows × columns, of any real dtype
    names: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    coordinates: list[int] | None = None  # the default columns, where the format defines them
    optional: dict[int, str] = field(default_factory=dict)  # columns used only if asked for, and why
    faults: dict[int, str] = field(default_factory=dict)  # columns that cannot be used, and the error
    doubt: str | None = None  # why the columns must be chosen by the user
    lines: Sequence[int] | None = None  # each row's line in a text file
    names_guessed: bool = False  # the names come from a comment, which may be prose

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def label(self, column: int) -> str:
        return quote(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def place(self, row: int) -> str:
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
            chosen = self.coordinates
        elif self.optional:
            chosen = [column for column in everything if column not in self.optional]
        if not chosen:
            raise self.error("has no column of numbers")
        for column, fault in self.faults.items():
            if column in chosen:
                raise self.error(fault)
        return chosen

    def left_out(self, chosen: Sequence[int]) -> list[str]:
        """A note on the columns that are not among `chosen`, if there are any."""
        if not (count := self.values.shape[1] - len(chosen)):
            return []
        others = (column for column in range(self.values.shape[1]) if column not in chosen)
        labels = (self.label(other) + (f" ({why})" if (why := self.optional.get(other)) else "") for other in others)
        return [f"left out column{'s' * (count > 1)} {listing(labels)}"]

    def load(self, chosen: Sequence[int]) -> np.ndarray:
        """The chosen columns as finite, C-contiguous float64."""
        values = self.values if chosen == range(self.values.shape[1]) else self.values.take(chosen, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            points = np.ascontiguousarray(values, np.float64)
        if not (finite := np.isfinite(points)).all():
            row, column = divmod(int(finite.argmin()), len(chosen))
            what = "NaN" if np.isnan(points[row, column]) else "infinite"
            raise self.error(f"{self.place(row)}, column {self.label(chosen[column])}: the value is {what}")
        return points

    def view(self, chosen: Sequence[int]) -> np.ndarray:
        """The chosen columns without reading or copying a value."""
        step = chosen[1] - chosen[0] if len(chosen) > 1 else 1
        if not isinstance(chosen, range) and (np.diff(chosen) != step).any():
            raise self.error(
                "these columns cannot be drawn from a memory-mapped file, because they are not evenly spaced; "
                "choose columns such as 2,3,4 or 1,3,5, or save them to a file of their own"
            )
        return self.values[:, chosen[0] :: step][:, : len(chosen)]

    def _find(self, entry: str) -> int:
        names, width = self.names or (), self.values.shape[1]
        found = [column for column, name in enumerate(names) if name == entry]
        found = found or [column for column, name in enumerate(names) if name.casefold() == entry.casefold()]
        if len(found) > 1:
            raise self.error(f"has several columns named {quote(entry)}; choose by number")
        if found:
            return found[0]
        if entry.isdecimal() and 1 <= float(entry) <= width:
            return int(entry) - 1
        known = f"are {listing(map(quote, names))}, or" if names else "have no names and are"
        raise self.error(f"has no column {quote(entry)}; its columns {known} numbered 1 to {width}")
