"""A table's text as rows of cells: comments, blank rows, quotes and the delimiter."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from uotcli.errors import InputError
from uotcli.files.clouds.cells import is_number
from uotcli.files.text import quote

_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# Spreadsheet errors such as #N/A, and colours such as #ff8800, are cells.
_COMMENT = re.compile(r'\s*(?:"# |#(?!N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6}[,;\t])#*|%+|//)')
_TRAILING_COMMENT = re.compile(r"(?<=\d)[ \t]+# [^,;\t\n]*$", re.MULTILINE)
_EMPTY_CELLS = re.compile(r'(?!""$)[\s,;|"]*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_CLOSE_QUOTE = re.compile(r'(?:[^"]|"")*"(?:[,;\t]|$)')
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')

_TELLING_CELLS = 1000  # of a row: more would take longer to show its delimiter, and no better


@dataclass
class Lines:
    """The lines that hold cells."""

    texts: list[str]
    numbers: list[int]  # in the file, from 1
    comments: dict[int, str]  # by line number
    empty_rows: list[int]  # numbers of the lines with delimiters only
    delimiter: str | None  # None for runs of spaces and tabs

    def split(self, text: str) -> list[str]:
        return split(text, self.delimiter)

    def sample(self) -> list[str]:
        """The first lines, and others from all over the file."""
        return self.texts[:50] + self.texts[50 :: len(self.texts) // 150 + 1]


def split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(text.strip())]
    if '"' in text:
        with suppress(csv.Error):  # a cell too long to be one
            return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in text.split(delimiter)]


def read_lines(path: Path, text: str, *, one_column: bool, delimiter: str | None = None) -> Lines:
    """Set aside what is not a row, and find the delimiter."""
    text = text.replace("−", "-")
    if declared := _DECLARED.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    if "# " in text:
        text = _TRAILING_COMMENT.sub("", text)
    texts = text.split("\n")
    if '"' in text:
        _join_quoted(texts)
    lines = Lines([], [], {}, [], None)
    for number, line in enumerate(texts, 1):
        if line[:1] not in "-0123456789" or not line:  # spares most rows the slower tests
            if comment := _COMMENT.match(line):
                lines.comments[number] = line[comment.end() :]
                continue
            if _EMPTY_CELLS.fullmatch(line):
                lines.empty_rows += [number] * bool(line.strip())
                continue
        lines.texts.append(line)
        lines.numbers.append(number)
    if delimiter or (declared and declared[1] not in ' "'):
        lines.delimiter = delimiter or (declared and declared[1])
    else:
        lines.delimiter = _delimiter(lines.sample())
        if lines.delimiter == "," and _is_one_column(path, lines.sample(), one_column):
            lines.delimiter = ";"
    return lines


def _join_quoted(texts: list[str]) -> None:
    """Join the lines of each quoted cell that holds line breaks, leaving blank lines in their place."""
    for start in [index for index, text in enumerate(texts) if text.count('"') % 2]:
        while texts[start].count('"') % 2 and _OPEN_QUOTE.search(texts[start]) and not _COMMENT.match(texts[start]):
            nearby = range(start + 1, min(start + 20, len(texts)))
            end = next((index for index in nearby if '"' in texts[index]), None)
            if end is None or not _CLOSE_QUOTE.match(texts[end]):
                break
            texts[start : end + 1] = [" ".join(filter(None, texts[start : end + 1]))] + [""] * (end - start)


def _delimiter(sample: list[str]) -> str | None:
    """The first candidate that cuts whole numbers out of most rows. Commas come last, being decimal marks too."""
    sample = [text for text in sample if re.search(r"\d", text)]
    sample = sample[len(sample) // 2 :]  # titles are at the top
    for delimiter in ";|\t,":
        rows = [split(text, delimiter)[:_TELLING_CELLS] for text in sample]
        fits = sum(len(row) > 1 and any(map(is_number, row)) and not any(map(_is_uncut, row)) for row in rows)
        if fits and 2 * fits >= len(rows):
            return delimiter
    return None


def _is_uncut(cell: str) -> bool:
    """Whether a cell is the sign of a wrong delimiter: several numbers, or one with its comma still on."""
    words = cell.split(maxsplit=_TELLING_CELLS)[:_TELLING_CELLS]
    return (cell.endswith(",") and is_number(cell[:-1])) or (
        len(words) > 1 and all(map(is_number, words)) and not is_number(cell)
    )


def _is_one_column(path: Path, sample: list[str], expected: bool) -> bool:
    """Whether rows such as 1,25 are numbers with a decimal comma and not pairs of integers."""
    start = next((index for index, text in enumerate(sample) if re.match(r"\s*-?\d", text)), len(sample))
    heading, rows = sample[:start], [text.strip() for text in sample[start:]]
    title = heading[-1] if heading else ""
    if not rows or len(split(title, ",")) == 2 or re.search(r",\S", title):
        return False
    if not all(re.fullmatch(r"-?[\d.]+(,\d+([eE][-+]?\d+)?)?", row) and is_number(row) for row in rows):
        return False
    fractions = len(rows) > 1 and all(row.startswith(("0,", "-0,")) for row in rows)
    if any(re.search(r",0\d", row) for row in rows):
        return True
    if expected and (title or fractions or not all("," in row for row in rows)):
        return True
    if expected or title or (fractions and len(rows) > 2):
        raise InputError(
            f"{path}: {quote(rows[-1])} could be two integers or one number with a decimal comma; "
            "add a first line 'sep=,' for the former or 'sep=;' for the latter"
        )
    return False
