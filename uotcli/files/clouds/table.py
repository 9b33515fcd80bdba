"""Point clouds in delimited text: CSV, TSV, .txt and .xyz."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from uotcli.files.clouds.cells import decimal_mark, is_labels, is_missing, is_number, plain_numbers, to_number
from uotcli.files.clouds.layout import INDEX_NAME, Layout, find_layout
from uotcli.files.clouds.lines import Lines, read_lines
from uotcli.files.clouds.sheet import Sheet, Wanted
from uotcli.files.text import quote

ROW_NAME = re.compile(rf"{INDEX_NAME.pattern}|barcodes?|cell[ _.]?id")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")


def read_table(path: Path, text: str, wanted: Wanted, delimiter: str | None = None) -> Sheet:
    lines = read_lines(path, text, one_column=wanted.weights is not None, delimiter=delimiter)
    layout = find_layout(path, lines, wanted.weights)
    del lines.texts[: layout.start], lines.numbers[: layout.start]
    names = layout.names or [""] * layout.width
    sample = [row for row in map(lines.split, lines.sample()) if len(row) == layout.width]

    # An unnamed index and the empty column after a trailing delimiter are no part of the data, nor numbered.
    has_index = bool(layout.names) and not names[0] and layout.width > 1 and any(row[0] for row in sample)
    last_number = max(layout.numeric, default=0)
    kept = [
        column
        for column in range(has_index, layout.width)
        if names[column]
        or column in layout.numeric
        or any(row[column] for row in sample)
        or (wanted.is_matrix and column < last_number)
    ]
    sheet = Sheet(path, np.empty(0), notes=layout.notes, lines=lines.numbers, names_guessed=layout.names_guessed)
    if layout.names and [names[column] for column in kept] != [str(number) for number in range(len(kept))]:
        sheet.names = tuple(names[column] for column in kept)

    def cells_of(column: int) -> np.ndarray:
        rows = map(lines.split, lines.texts)
        return np.array([row[column].replace("\xa0", " ") if column < len(row) else "" for row in rows], str)

    sheet.cells = lambda position: cells_of(kept[position])
    if has_index:
        sheet.notes.add("left out the unnamed first column (row index)")
        sheet.row_names = partial(cells_of, 0)
    if hidden := _commented_rows(lines, layout):
        sheet.notes.add(f"skipped {len(hidden)} comment(s) that look like rows, the first on line {hidden[0]}")
    if empty := [number for number in lines.empty_rows if lines.numbers[0] < number < lines.numbers[-1]]:
        sheet.notes.add(f"skipped {len(empty)} row(s) of empty cells, the first on line {empty[0]}")
    for position, column in enumerate(kept):
        if column not in layout.numeric:
            sheet.optional[position] = what = "text" if is_labels([row[column] for row in sample]) else "empty"
            sheet.faults[position] = f"column {sheet.label(position)} is {what}, not numbers"

    numeric = {position: column for position, column in enumerate(kept) if column in layout.numeric}
    sheet.values = values = np.full((len(lines.texts), len(kept)), np.nan)
    mark = decimal_mark(row[column] for row in sample for column in numeric.values())
    # Among semicolons, 1.234 may be a whole number, which the careful parser points out.
    unsure = mark is None and lines.delimiter == ";" and any("." in text for text in lines.texts)
    if unsure or not _parse_quickly(values, lines, layout, numeric, mark):
        _parse_carefully(sheet, values, lines, max(kept, default=0) + 1, layout.width, numeric)
    if _TOTAL.fullmatch(label := lines.split(lines.texts[-1])[0]):
        raise sheet.error(f"line {lines.numbers[-1]} ({quote(label)}) looks like a summary, not a point; delete it")
    if not wanted.is_matrix:
        mark_row_counters(sheet, weights=wanted.weights is not None, values=values)
    return sheet


def _commented_rows(lines: Lines, layout: Layout) -> list[int]:
    """A label may begin with # or %, as a comment does."""
    rows = ((number, lines.split("#" * (0 not in layout.numeric) + text)) for number, text in lines.comments.items())
    return [
        n
        for n, row in rows
        if layout.numeric and len(row) == layout.width and all(is_number(row[column]) for column in layout.numeric)
    ]


def _parse_quickly(values: np.ndarray, lines: Lines, layout: Layout, numeric: dict[int, int], mark: str | None) -> bool:
    """Fill the sheet with NumPy's parser, unless some row is anything but plain."""
    texts = lines.texts
    if mark == "," and lines.delimiter != ",":
        swap = str.maketrans(",.", ".,")  # a point that groups thousands then fails to parse
        texts = "\n".join(texts).translate(swap).split("\n")
    dtype = [(str(column), "f8" if column in layout.numeric else "U1") for column in range(layout.width)]
    try:
        rows = np.loadtxt(texts, dtype, comments=None, delimiter=lines.delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return False
    if len(rows) != len(texts):  # an open quote swallowed lines
        return False
    for position, column in numeric.items():
        values[:, position] = rows[str(column)]
    return True


def _parse_carefully(
    sheet: Sheet, values: np.ndarray, lines: Lines, needed: int, width: int, numeric: dict[int, int]
) -> None:
    """Fill the sheet cell by cell, noting each column's first fault, which matters only if the column is used."""
    rows = [tuple(lines.split(text)) for text in lines.texts]
    for index, row in enumerate(rows):
        if len(row) < needed or any(row[width:]):
            hint = "; the file may be truncated" if index == len(rows) - 1 and len(row) < width else ""
            raise sheet.error(f"{sheet.place(index)} has {len(row)} field(s) where others have {width}{hint}")
    columns = {position: [row[column] for row in rows] for position, column in numeric.items()}
    every = list(chain(*columns.values()))
    mark = decimal_mark(every) or _assumed_mark(sheet, lines.delimiter, every)
    for position, cells in columns.items():
        if mark == "." and (plain := plain_numbers(cells)):  # one odd column need not slow the others
            values[:, position] = plain
            continue
        values[:, position] = numbers = [to_number(cell, mark) for cell in cells]  # None becomes NaN
        if None in numbers:
            index = numbers.index(None)
            sheet.faults[position] = f"{sheet.place(index)}, column {sheet.label(position)}: {_fault(cells[index])}"


def _assumed_mark(sheet: Sheet, delimiter: str | None, cells: Sequence[str]) -> str:
    """The decimal mark of a table in which no number shows it."""
    examples = {mark: next((cell for cell in cells if mark in cell and is_number(cell)), None) for mark in ".,"}
    if examples[","] and (delimiter != ";" or examples["."]):
        raise sheet.error(
            f"the comma in {quote(examples[','])} could be a decimal mark or separate thousands; "
            "save the numbers with a decimal point and no separators"
        )
    mark = "," if examples[","] else "."
    if delimiter == ";" and (example := examples[mark]):
        sheet.notes.add(f"took the {mark!r} in numbers such as {quote(example)} for a decimal mark")
    return mark


def _fault(cell: str) -> str:
    if is_missing(cell):
        return "the value is missing" + (f" ({quote(cell)})" if cell else "")
    if is_number(cell):
        return f"{quote(cell)} does not have the decimal mark of the other numbers"
    return f"{quote(cell)} is not a number"


def mark_row_counters(sheet: Sheet, *, weights: bool, values: np.ndarray | None = None) -> None:
    """Keep identifiers from passing for coordinates, and take the first for the rows' names."""
    count, width = sheet.values.shape
    usable, names = [column for column in range(width) if column not in sheet.optional], sheet.names or [""] * width
    assert sheet.cells
    if identifiers := [column for column in range(width) if names[column] and ROW_NAME.fullmatch(names[column])]:
        sheet.row_names = sheet.row_names or partial(sheet.cells, identifiers[0])
    elif 0 in sheet.optional:
        sheet.row_names = sheet.row_names or partial(sheet.cells, 0)
    for column in usable if len(usable) > 1 else ():
        is_named = bool(names[column] and INDEX_NAME.fullmatch(names[column]))
        if not (is_named or column == 0):
            continue
        numbers = sheet.cells(column) if values is None else values[:, column]
        if is_named:
            if (numbers == numbers.round()).all():
                sheet.optional[column] = "row index"
        elif count > 1 and numbers[0] in (0, 1) and (numbers == numbers[0] + np.arange(count)).all():
            if weights:
                sheet.optional[0] = "row index"
            elif count >= 5 and not sheet.names:
                sheet.doubt = "column 1 counts the rows, so it may be an index; choose the coordinates with --columns"
            elif count >= 3:
                sheet.notes.add(
                    f"column {sheet.label(0)} counts the rows; if it is an index, leave it out with --columns"
                )
