"""The vertices of OBJ, OFF and STL files, in the file's order. Mesh libraries merge, split and drop vertices."""

import re
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.sheet import Sheet
from uotcli.files.npy import check_size
from uotcli.files.text import quote

XYZ = ("x", "y", "z")
_STL_HEADER, _STL_FACET = 84, np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_OBJ_LINE = re.compile(r"\s*(#.*|(v|vn|vt|vp|f|l|p|o|g|s|usemtl|mtllib)(\s.*)?)?")
OFF_WORD = re.compile(r"(ST)?C?N?OFF")


def looks_like_obj(head: str) -> bool:
    return bool(re.search(r"(?m)^v[ \t]", head)) and all(map(_OBJ_LINE.fullmatch, head.split("\n")[:-1]))


def read_obj(path: Path, text: str) -> Sheet:
    lines = _lines(text.replace("\\\n", " "))
    sheet = _vertices(path, [(number, words[1:]) for number, words in lines if words[0] == "v"])
    corners = (word.partition("/")[0] for _, words in lines if words[0] == "f" for word in words[1:])
    numbers = (int(corner) for corner in corners if corner.isascii() and corner.isdigit() and len(corner) < 20)
    if max(numbers, default=0) > sheet.values.shape[0]:
        raise sheet.error("is truncated or damaged: its faces use vertices that it lacks")
    return sheet


def read_off(path: Path, text: str) -> Sheet:
    lines = _lines(text)
    # The counts may follow the keyword on its line, and in ModelNet even without a space.
    first = OFF_WORD.sub("", " ".join(lines[0][1]), count=1).split() if lines else []
    counts, body = (first, lines[1:]) if first or len(lines) < 2 else (lines[1][1], lines[2:])
    if len(counts) not in (2, 3) or not all(re.fullmatch(r"[0-9]{1,18}", count) for count in counts):
        raise InputError(
            f"{path}: is not a plain 3-D OFF file: it does not start with its counts of vertices and faces"
        )
    vertices, faces = map(int, counts[:2])
    if len(body) < vertices + faces or (len(body) > vertices + faces and counts[2:] in ([], ["0"])):
        raise InputError(
            f"{path}: is truncated or damaged: it declares {vertices + faces:,} rows and holds {len(body):,}"
        )
    return _vertices(path, body[:vertices])


def is_binary_stl(head: bytes, size: int) -> bool:
    count = int.from_bytes(head[80:_STL_HEADER], "little")
    return count > 0 and size == _STL_HEADER + count * _STL_FACET.itemsize


def read_binary_stl(path: Path) -> Sheet:
    check_size(path, path.stat().st_size // _STL_FACET.itemsize * 9)
    return _distinct(Sheet(path, np.fromfile(path, _STL_FACET, offset=_STL_HEADER)["corners"].reshape(-1, 3), XYZ))


def read_ascii_stl(path: Path, text: str) -> Sheet:
    lines = _lines(text.lower())
    if not lines or not lines[-1][1][0].startswith("endsolid"):
        raise InputError(f"{path}: is truncated or not STL: it does not end with endsolid")
    return _distinct(_vertices(path, [(number, words[1:]) for number, words in lines if words[0] == "vertex"]))


def _lines(text: str) -> list[tuple[int, list[str]]]:
    numbered = enumerate(text.split("\n"), 1)
    return [(number, words) for number, line in numbered if (words := line.partition("#")[0].split())]


def _vertices(path: Path, lines: list[tuple[int, list[str]]]) -> Sheet:
    values = np.empty((len(lines), 3))
    for row, (number, words) in enumerate(lines):
        try:
            x, y, z = (float(word.replace(",", ".")) for word in words[:3])  # some exporters follow the locale
        except ValueError:
            raise InputError(
                f"{path}: line {number}: the vertex {quote(' '.join(words))} is not three numbers"
            ) from None
        values[row] = x, y, z
    return Sheet(path, values, XYZ, coordinates=[0, 1, 2], lines=[number for number, _ in lines])


def _distinct(corners: Sheet) -> Sheet:
    """STL repeats a vertex for each of its triangles."""
    points = corners.load(range(3)) + 0.0  # −0 is 0
    firsts = np.sort(np.unique(points, axis=0, return_index=True)[1])
    return Sheet(corners.path, points[firsts], XYZ, coordinates=[0, 1, 2])
