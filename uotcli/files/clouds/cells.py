"""What a table's cell holds: a number in some country's spelling, nothing, or text."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}'’ \xa0\u202f\u2009]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|nan|inf|infinity)", re.IGNORECASE | re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = re.compile(r"[-+.0-9eE]*")
_GROUPS = " '’\xa0\u202f\u2009"
_TO_PYTHON = {".": str.maketrans("dD", "ee", "," + _GROUPS), ",": str.maketrans("dD,", "ee.", "." + _GROUPS)}
_MISSING = re.compile(r"|NA|<NA>|(?i:n/a|null|none|missing)|[-–—?.]+|#[A-Z/0]+[!?]?")
# A number with a unit, a currency or a typing slip is not a label: leaving its column out would lose a coordinate.
_NEAR_NUMBER = re.compile(r"""[-+–$€£¥(\[<>~='" ]*\.?\d[\d.,' ]*(?:[eE][-+]?\d*)?[^\d]{0,4}""")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")


def is_number(cell: str) -> bool:
    return bool(_SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell))


def plain_numbers(cells: Sequence[str]) -> list[float] | None:
    """The cells' values if all are written as programs write them, which is many times quicker to find out."""
    if _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return list(map(float, cells))
    return None


def is_integer(cell: str) -> bool:
    return cell.removeprefix("-").isdecimal()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_text(cell: str) -> bool:
    near_number = len(cell) < 100 and _NEAR_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell)
    return not (near_number or is_number(cell) or is_missing(cell))


def is_labels(column: Sequence[str]) -> bool:
    """Whether a column is mostly text, as opposed to numbers with a stray word."""
    if plain_numbers([cell.replace(",", ".") for cell in column]):
        return False
    return 2 * sum(map(is_text, column)) > sum(not is_missing(cell) for cell in column)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first number that can be read only one way: 0,5 or 1,234.5, but not 1,234."""
    for cell in (cell for cell in cells if "." in cell or "," in cell):
        if len(marks := [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]) == 1:
            return marks[0]
    return None


def to_number(cell: str, mark: str) -> float | None:
    return float(cell.translate(_TO_PYTHON[mark])) if _SPELLINGS[mark].fullmatch(cell) else None
