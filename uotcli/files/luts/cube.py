"""Colour look-up tables in the .cube format, in Adobe's and Resolve's dialects, and Panasonic's .vlt."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.atomic import atomic_file
from uotcli.files.luts.lut import Lut, integer_white
from uotcli.files.text import quote, read_text, reading
from uotcli.options import MAX_LUT_SIZE

MAX_SHAPER_SIZE = 65536
LEAST_INTEGER_WHITE = 128  # less takes bright whole floats for levels, more takes dark levels for floats
VLT_WHITE = 4095
VIDEO_BLACK, VIDEO_WHITE = 64, 940  # of 1023

_KEYWORD_LINE = re.compile(r"\n[^\S\n]*(?!(?i:nan|inf))([A-Za-z]\w*)(.*)")
_VALUE_COUNTS = {
    "LUT_1D_SIZE": 1,
    "LUT_3D_SIZE": 1,
    "LUT_1D_INPUT_RANGE": 2,
    "LUT_3D_INPUT_RANGE": 2,
    "DOMAIN_MIN": 3,
    "DOMAIN_MAX": 3,
    "LUT_IN_VIDEO_RANGE": 0,
    "LUT_OUT_VIDEO_RANGE": 0,
}


def read_cube(path: Path) -> Lut:
    """Read a 3-D LUT, a 1-D LUT, or a 1-D shaper followed by a 3-D LUT."""
    with reading(path):
        text = "\n" + read_text(path)  # so that line k has index k, and each line follows a newline
        keywords = _keywords(path, text)
        length = _size(path, keywords, "LUT_1D_SIZE", MAX_SHAPER_SIZE)
        size = _size(path, keywords, "LUT_3D_SIZE", MAX_LUT_SIZE)
        if not length and not size:
            raise InputError(f"{path}: is not a .cube LUT: it has no LUT_3D_SIZE or LUT_1D_SIZE line")
        rows = _rows(path, _KEYWORD_LINE.sub("\n", text))
        if len(rows) != (expected := length + size**3):
            cause = "is truncated" if len(rows) < expected else "has too many rows"
            raise InputError(f"{path}: {cause}: its header declares {expected:,} rows and it holds {len(rows):,}")
    last = rows[length:] if size else rows  # the stage that gives the output
    if last.max() >= LEAST_INTEGER_WHITE and not (last % 1).any():
        is_vlt = path.suffix.lower() == ".vlt" and last.max() <= VLT_WHITE
        last /= VLT_WHITE if is_vlt else integer_white(path, last.max())
    if "LUT_OUT_VIDEO_RANGE" in keywords:
        last[:] = _from_video_range(last)
    domain = _domain(path, keywords, "LUT_3D_INPUT_RANGE", first=not length)
    shaper_domain = _domain(path, keywords, "LUT_1D_INPUT_RANGE", first=bool(length))
    table = np.ascontiguousarray(last.reshape(size, size, size, 3).transpose(2, 1, 0, 3)) if size else None
    return Lut(table, domain, rows[:length].copy() if length else None, shaper_domain)


def _from_video_range(values: np.ndarray) -> np.ndarray:
    return (values * 1023 - VIDEO_BLACK) / (VIDEO_WHITE - VIDEO_BLACK)


def write_cube(path: Path, table: np.ndarray, title: str) -> None:
    """Write an N×N×N×3 table, indexed [r, g, b], over the domain [0, 1]."""
    title = "".join(letter if letter.isprintable() else "_" for letter in title).replace('"', "'")
    title = title.encode()[:200].decode(errors="ignore")  # other readers have short line buffers
    size = len(table)
    with atomic_file(path) as file:
        file.write(f'TITLE "{title}"\nLUT_3D_SIZE {size}\n'.encode())
        for plane in table.transpose(2, 1, 0, 3):
            file.write(b"%.6f %.6f %.6f\n" * size**2 % tuple(plane.ravel().tolist()))


def _numbers(text: str) -> list[float]:
    """The numbers on a line, or none if any is not a finite float32."""
    with suppress(ValueError):
        values = [float(word) for word in text.partition("#")[0].replace(",", ".").split()]
        if "_" not in text.partition("#")[0] and all(abs(value) < 3.4e38 for value in values):
            return values
    return []


def _keywords(path: Path, text: str) -> dict[str, list[float]]:
    keywords: dict[str, list[float]] = {}
    for match in _KEYWORD_LINE.finditer(text):
        name, values = match[1].upper(), _numbers(match[2])
        if name == "TITLE":
            continue
        if name not in _VALUE_COUNTS:
            cause = "is neither a .cube keyword nor a row of numbers"
        elif len(values) != _VALUE_COUNTS[name]:
            cause = f"should give {_VALUE_COUNTS[name]} finite number(s)"
        elif keywords.setdefault(name, values) != values:
            cause = "contradicts an earlier line"
        else:
            continue
        line = text.count("\n", 0, match.end())
        raise InputError(f"{path}: line {line}: {quote(match[0].strip())} {cause}")
    return keywords


def _size(path: Path, keywords: dict[str, list[float]], name: str, limit: int) -> int:
    if name not in keywords:
        return 0
    (size,) = keywords[name]
    if not (size.is_integer() and 2 <= size <= limit):
        raise InputError(f"{path}: {name} is {size:g}; it must be a whole number from 2 to the limit of {limit}")
    return int(size)


def _domain(path: Path, keywords: dict[str, list[float]], name: str, *, first: bool) -> np.ndarray:
    """The input range of one stage. DOMAIN_MIN and DOMAIN_MAX describe the file's input, so its first stage."""
    low, high = keywords.get(name, (0.0, 1.0))
    domain = np.array([[low] * 3, [high] * 3])
    for row, bound in zip(domain, ("DOMAIN_MIN", "DOMAIN_MAX"), strict=True):
        if first and bound in keywords:
            if name in keywords and row.tolist() != keywords[bound]:
                raise InputError(f"{path}: {bound} contradicts {name}")
            row[:] = keywords[bound]
    if (domain[0] >= domain[1]).any():
        raise InputError(f"{path}: the input range is empty: its minimum must be below its maximum")
    # Such a LUT expects black and white at the video levels, so its entries reach past those of a picture.
    return _from_video_range(domain) if first and "LUT_IN_VIDEO_RANGE" in keywords else domain


def _rows(path: Path, body: str) -> np.ndarray:
    if not re.search(r"\n[^\S\n]*[^\s#]", body):
        return np.empty((0, 3), np.float32)
    with suppress(ValueError):
        # Spaces separate the values, so a comma can only be a decimal mark.
        rows = np.loadtxt(io.BytesIO(body.replace(",", ".").encode()), np.float32, ndmin=2, encoding="utf-8")
        if rows.shape[1] == 3 and np.isfinite(rows).all():
            return rows
    for number, line in enumerate(lines := body.rstrip().split("\n")):
        if line.partition("#")[0].strip() and (len(_numbers(line)) != 3 or not line.partition("#")[0].isascii()):
            hint = "; the file may be truncated" if number == len(lines) - 1 else ""
            raise InputError(f"{path}: line {number}: {quote(line.strip())} is not three finite numbers{hint}")
    raise InputError(f"{path}: its rows are not three finite numbers each")
