"""Where a table's rows begin, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from uotcli.errors import InputError, Notes
from uotcli.files.clouds.cells import is_integer, is_labels, is_missing, is_number, is_text
from uotcli.files.clouds.lines import Lines, split
from uotcli.files.text import quote

INDEX_NAME = re.compile(r"(?i)|#|(row[ _.]?)?(id|idx|index|no\.|nr\.?|names?)|row|unnamed: [\d.]+|\.\.\.1|level_0")
NUMBERED_NAME = re.compile(r"\d+ ?[^\W\d]+")  # 400nm, 1st
UNIT = re.compile(r"(?i)-|units?|[(\[].*[)\]]|text|string|str")


@dataclass
class Layout:
    start: int  # how many lines come before the first row of values
    width: int
    numeric: set[int]  # the columns that, in a sample, are neither labels nor empty
    names: list[str] | None = None  # an unnamed index has the name ""
    names_guessed: bool = False
    notes: Notes = field(default_factory=Notes)


def find_layout(path: Path, lines: Lines, weights: int | None) -> Layout:
    sample = [lines.split(text) for text in lines.sample()]
    rows = [row for row in sample if any(map(is_number, row))]
    if not rows:
        example = f": line {lines.numbers[-1]} is {quote(lines.texts[-1])}" if lines.texts else ""
        raise InputError(f"{path}: has no rows of numbers{example}")
    width = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0]
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    numeric = {index for index, column in enumerate(columns) if any(column) and not is_labels(column)}
    layout = Layout(0, width, numeric)
    layout.start = _count_heading(lines, sample[:50], layout)

    header = _find_header(sample[: layout.start], layout)
    if header is not None:
        layout.names = (sample[header] + [""] * width)[:width]
    elif _starts_with_numbered_header(path, lines, sample[layout.start :], layout, weights):
        header = layout.start
        layout.start += 1
        layout.names = sample[header]
    elif layout.start and _lacks_index_name(path, lines, sample, layout):
        header = layout.start - 1
        layout.names = ["", *sample[header]]
    else:
        layout.names = _commented_names(lines, layout)
        layout.names_guessed = True
    if skipped := [index for index in range(layout.start) if index != header]:
        if header is None and sum(any(map(is_number, sample[index][1:])) for index in skipped) > 1:
            raise InputError(
                f"{path}: is not a plain table: it starts with settings such as {quote(lines.texts[skipped[0]])}, "
                "which may say what its numbers mean; export the points as CSV, or put the columns' names above them"
            )
        more = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
        layout.notes.add(
            f"skipped line {lines.numbers[skipped[0]]} ({quote(lines.texts[skipped[0]])}){more} above the values"
        )
    return layout


def _is_heading(row: list[str], layout: Layout) -> bool:
    """Whether a row has words, and no number, where the values have numbers."""
    cells = [row[column] for column in layout.numeric] if len(row) == layout.width else row
    words = any(map(is_text, cells)) or (len(cells) > 1 and not any(map(is_missing, cells)))
    return words and not any(map(is_number, cells))


def _count_heading(lines: Lines, head: list[list[str]], layout: Layout) -> int:
    """How many lines are titles or headers. A faulty first row is not one of them, and is reported later."""
    count, has_header = 0, False
    for index, row in enumerate(head):
        if len(row) >= layout.width and all(is_number(row[column]) for column in layout.numeric):
            break
        prose = lines.delimiter is None and 0 in layout.numeric and is_text(row[0]) and len(row) != layout.width
        # .pts and .xyz files begin with the number of rows, which a comment line may follow.
        row_count = index < 2 and head[0] == [str(len(lines.texts) - index - 1)] and (not index or is_text(row[0]))
        counts_later = index == 0 and row == [str(len(lines.texts) - 2)]
        if not (prose or row_count or counts_later) and _looks_like_data(row, layout, has_header=has_header):
            break
        stray_value = count and layout.width == 1 and re.search(r"\d[^\w\s/:-]\d", " ".join(row))
        if (prose or row_count or _is_heading(row, layout)) and not stray_value:
            count, has_header = index + 1, has_header or (len(row) == layout.width and all(row[1:]))
    return count if count < len(lines.texts) else 0


def _looks_like_data(row: list[str], layout: Layout, *, has_header: bool) -> bool:
    """Whether a row is one of the table's, however faulty: it has values, or a label of its own under a header."""
    filled = [cell for cell in row if cell]
    if len(row) != layout.width:
        return bool(filled) and not any(map(is_text, filled))
    cells = [row[column] for column in layout.numeric]
    labels = [cell for column, cell in enumerate(row) if cell and column not in layout.numeric]
    if has_header and not all(map(UNIT.fullmatch, labels)):
        return True
    # A setting is a row such as rate,1000,,
    is_setting = not has_header and len(filled) == 2 < layout.width and is_text(row[0]) and 0 in layout.numeric
    is_named = not has_header and all(is_text(cell) or NUMBERED_NAME.fullmatch(cell) or not cell for cell in cells)
    return not (is_setting or is_named) and any(re.search(r"\d", cell) and not is_text(cell) for cell in cells)


def _find_header(heading: list[list[str]], layout: Layout) -> int | None:
    """The heading line that names the columns, as opposed to a title padded with empty cells or a row of units."""
    ranked = []
    for index, row in enumerate(heading):
        named = all(column < len(row) and (row[column] or column == 0) for column in layout.numeric)
        if named and any(row) and not any(row[layout.width :]) and not any(map(is_number, row)):
            if len(row) < layout.width and 0 not in layout.numeric:
                continue
            names = [cell for cell in row if cell]
            ranked.append((len(set(names)) == len(names) and not names[-1].startswith(("(", "[")), index))
    return max(ranked)[1] if ranked else None


def _starts_with_numbered_header(
    path: Path, lines: Lines, rows: list[list[str]], layout: Layout, weights: int | None
) -> bool:
    """Whether the first row of numbers is a header, such as the 0,1,2 that pandas writes by default."""
    first, rest = rows[0], [row for row in rows[1:] if len(row) == layout.width]
    if len(first) != layout.width or not rest:
        return False
    place = f"line {lines.numbers[layout.start]} ({quote(lines.texts[layout.start])})"
    if layout.width > 1 and INDEX_NAME.fullmatch(first[0]) and all(first[1:]):
        labels = [row[0] for row in rest[:40]]
        if first[0] or _counts(first[1:]) or _counts(labels) or is_labels(labels):
            layout.notes.add(f"took {place} for a header")
            return True
    cells = [first[column] for column in sorted(layout.numeric)]
    count, remaining = len(cells), len(lines.texts) - layout.start - 1
    if not cells or not all(map(is_integer, cells)):
        return False
    # pandas writes floats with a decimal point, so bare integers above them stand out.
    stands_out = not any(is_integer(row[column]) for row in rest for column in layout.numeric)
    if cells[0] != "0" or not _counts(cells):
        rising = all(float(one) < float(other) for one, other in pairwise(cells))  # as years or wavelengths are
        if not (stands_out and rising and count > 2 and remaining >= 10):
            return False
    elif weights is not None:
        return remaining == weights
    elif stands_out and (count > 2 or (count == 2 and remaining >= 4)):
        layout.notes.add(f"took {place} for a header")
        return True
    elif not stands_out and (count == 1 or (count == 2 and remaining < 10)):
        layout.notes.add(f"took {place} for a point, not a header")
        return False
    raise InputError(
        f"{path}: {place} could be a point or a header of numbers, such as pandas writes by default; "
        "delete it if it is a header, or else put a line of column names above it"
    )


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _lacks_index_name(path: Path, lines: Lines, sample: list[list[str]], layout: Layout) -> bool:
    """Whether the last heading line is R's kind of header, which has no field above the row names."""
    row, text = sample[layout.start - 1], lines.texts[layout.start - 1]
    if len(row) == layout.width - 1 and all(row) and not any(map(is_number, row)):
        labels = [row[0] for row in sample[layout.start : 50]]
        quoted = lines.texts[layout.start].startswith('"') and not lines.texts[layout.start].endswith('"')
        if _counts(labels) or quoted or 0 not in layout.numeric:
            return True
    if lines.delimiter and len(row) > 1 and all(row) and len(row) != layout.width and ", " not in text:
        hint = "; do the numbers hold commas?" if lines.delimiter == "," and len(row) < layout.width else ""
        raise InputError(
            f"{path}: the header on line {lines.numbers[layout.start - 1]} has {len(row)} names "
            f"but the rows have {layout.width} fields{hint}"
        )
    return False


def _commented_names(lines: Lines, layout: Layout) -> list[str] | None:
    """The names in a comment just above the values, as np.savetxt and CloudCompare write them."""
    above = [text for number, text in lines.comments.items() if number < lines.numbers[layout.start]]
    for delimiter in (lines.delimiter or ",", None) if above else ():
        names = split(above[-1], delimiter)
        if len(names) == layout.width and any(names) and all(map(is_text, filter(None, names))):
            return names
    return None
