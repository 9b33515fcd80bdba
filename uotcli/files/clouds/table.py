"""Point clouds in delimited text: CSV, TSV, .txt and .xyz."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from uotcli.files.clouds.cells import decimal_mark, is_labels, is_missing, is_number, to_number
from uotcli.files.clouds.layout import INDEX_NAME, Layout, find_layout
from uotcli.files.clouds.lines import Lines, read_lines
from uotcli.files.clouds.sheet import Sheet
from uotcli.files.text import quote

_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|mean|average")


def read_table(path: Path, text: str, weights: int | None) -> Sheet:
    lines = read_lines(path, text, one_column=weights is not None)
    layout = find_layout(path, lines, weights)
    del lines.texts[: layout.start], lines.numbers[: layout.start]
    names = layout.names or [""] * layout.width
    sample = [row for row in map(lines.split, lines.sample()) if len(row) == layout.width]

    # An unnamed index and the empty column after a trailing delimiter are no part of the data, nor numbered.
    has_index = bool(layout.names) and not names[0] and layout.width > 1 and any(row[0] for row in sample)
    kept = [
        column
        for column in range(has_index, layout.width)
        if names[column] or column in layout.numeric or any(row[column] for row in sample)
    ]
    sheet = Sheet(path, np.empty(0), notes=layout.notes, lines=lines.numbers, names_guessed=layout.names_guessed)
    if layout.names and [names[column] for column in kept] != [str(number) for number in range(len(kept))]:
        sheet.names = tuple(names[column] for column in kept)
    if has_index:
        sheet.notes.append("left out the unnamed first column (row index)")
    if empty := [number for number in lines.empty_rows if lines.numbers[0] < number < lines.numbers[-1]]:
        sheet.notes.append(f"skipped {len(empty)} row(s) of empty cells, the first on line {empty[0]}")
    for position, column in enumerate(kept):
        if column not in layout.numeric:
            sheet.optional[position] = what = "text" if is_labels([row[column] for row in sample]) else "empty"
            sheet.faults[position] = f"column {sheet.label(position)} is {what}, not numbers"

    numeric = {position: column for position, column in enumerate(kept) if column in layout.numeric}
    sheet.values = np.zeros((len(lines.texts), len(kept)))
    mark = decimal_mark(row[column] for row in sample for column in numeric.values())
    # Among semicolons, 1.234 may be a whole number, which the careful parser points out.
    unsure = mark is None and lines.delimiter == ";" and any("." in text for text in lines.texts)
    if unsure or not _parse_quickly(sheet, lines, layout, numeric, mark):
        _parse_carefully(sheet, lines, max(kept, default=0) + 1, layout.width, numeric)
    if _TOTAL.fullmatch(label := lines.split(lines.texts[-1])[0]):
        raise sheet.error(f"line {lines.numbers[-1]} ({quote(label)}) looks like a summary, not a point; delete it")
    _mark_row_counters(sheet, weights is not None)
    return sheet


def _parse_quickly(sheet: Sheet, lines: Lines, layout: Layout, numeric: dict[int, int], mark: str | None) -> bool:
    """Fill the sheet with NumPy's parser, unless some row is anything but plain."""
    texts = lines.texts
    if mark == "," and lines.delimiter != ",":
        swap = str.maketrans(",.", ".,")  # a point that groups thousands then fails to parse
        texts = "\n".join(texts).translate(swap).split("\n")
    dtype = [(str(column), "f8" if column in numeric.values() else "U1") for column in range(layout.width)]
    try:
        rows = np.loadtxt(texts, dtype, comments=None, delimiter=lines.delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return False
    if len(rows) != len(texts):  # an open quote swallowed lines
        return False
    for position, column in numeric.items():
        sheet.values[:, position] = rows[str(column)]
    return True


def _parse_carefully(sheet: Sheet, lines: Lines, needed: int, width: int, numeric: dict[int, int]) -> None:
    """Fill the sheet cell by cell, noting each column's first fault, which matters only if the column is used."""
    rows = [tuple(lines.split(text)) for text in lines.texts]
    for index, row in enumerate(rows):
        if len(row) < needed or any(row[width:]):
            hint = "; the file may be truncated" if index == len(rows) - 1 and len(row) < width else ""
            raise sheet.error(f"{sheet.place(index)} has {len(row)} field(s) where others have {width}{hint}")
    columns = {position: [row[column] for row in rows] for position, column in numeric.items()}
    mark = decimal_mark(chain(*columns.values())) or _assumed_mark(
        sheet, lines.delimiter, list(chain(*columns.values()))
    )
    for position, cells in columns.items():
        if mark == "." and re.fullmatch(r"[-+.0-9eE]*", "".join(cells)):  # one odd column need not slow the others
            with suppress(ValueError):
                sheet.values[:, position] = list(map(float, cells))
                continue
        values = [to_number(cell, mark) for cell in cells]
        if None in values:
            index = values.index(None)
            sheet.faults[position] = f"{sheet.place(index)}, column {sheet.label(position)}: {_fault(cells[index])}"
        else:
            sheet.values[:, position] = values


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
        sheet.notes.append(f"took the {mark!r} in numbers such as {quote(example)} for a decimal mark")
    return mark


def _fault(cell: str) -> str:
    if is_missing(cell):
        return "the value is missing" + (f" ({quote(cell)})" if cell else "")
    if is_number(cell):
        return f"{quote(cell)} does not have the decimal mark of the other numbers"
    return f"{quote(cell)} is not a number"


def _mark_row_counters(sheet: Sheet, weights: bool) -> None:
    """Keep identifiers from passing for coordinates."""
    count, width = sheet.values.shape
    usable = [column for column in range(width) if column not in sheet.optional]
    if len(usable) < 2:
        return
    for column in usable:
        values = sheet.values[:, column]
        if sheet.names and sheet.names[column] and INDEX_NAME.fullmatch(sheet.names[column]):
            if (values == values.round()).all():
                sheet.optional[column] = "row index"
        elif column == 0 and count > 1 and values[0] in (0, 1) and (values == values[0] + np.arange(count)).all():
            if weights:
                sheet.optional[0] = "row index"
            elif count >= 5 and not sheet.names:
                sheet.doubt = "column 1 counts the rows, so it may be an index; choose the coordinates with --columns"
            elif count >= 3:
                sheet.notes.append(
                    f"column {sheet.label(0)} counts the rows; if it is an index, leave it out with --columns"
                )
