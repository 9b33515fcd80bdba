"""The vertices of a PLY file.

plyfile interprets the header, and any body whose rows vary in length. Rows of fixed length go straight to NumPy,
which is many times faster, and a mesh's faces are never parsed.
"""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.arrays import vertex_sheet
from uotcli.files.clouds.sheet import Sheet
from uotcli.files.npy import check_size
from uotcli.files.text import quote

_END = r"(?i)[\r\n][ \t]*end_header[ \t]*(?:\r\n|\r|\n|\Z)"


def starts_binary_ply(head: bytes) -> bool:
    return bool(re.match(rb"(?is)(\xef\xbb\xbf)?ply\s(.*\s)?format\s+binary_(little|big)_endian", head))


def read_binary_ply(path: Path) -> Sheet:
    with open(path, "rb") as file:
        header = _Header(path, file.read(1 << 20).decode("latin-1"))
        held = path.stat().st_size - header.length
        sizes = {element.name: _least_row_size(element) for element in header.ply}
        declared = sum(header.counts[name] * size for name, size in sizes.items())
        if held < declared:
            raise InputError(
                f"{path}: is truncated: its header declares {declared:,} bytes of data and it holds {held:,}"
            )
        if held >= declared + sizes["vertex"] and not any(
            header.has_lists(name) for name in header.counts if header.counts[name]
        ):
            raise InputError(f"{path}: holds more data than its header declares")
        header.check_size()
        file.seek(header.length)
        if any(map(header.has_lists, [*header.earlier, "vertex"])):
            return vertex_sheet(path, header.parse_body(file.read()))
        skip = sum(header.counts[name] * sizes[name] for name in header.earlier)
        dtype = header.ply["vertex"].dtype(header.ply.byte_order)
        return vertex_sheet(path, np.fromfile(file, dtype, header.counts["vertex"], offset=skip))


def read_ascii_ply(path: Path, text: str) -> Sheet:
    header = _Header(path, text)
    if not header.ply.text:
        raise InputError(f"{path}: is damaged: it declares binary data but was saved as text")
    header.check_size()
    lines = [line for line in text[header.length :].split("\n") if line.strip()]
    if len(lines) != (declared := sum(header.counts.values())):
        cause = "is truncated" if len(lines) < declared else "has too many rows"
        raise InputError(f"{path}: {cause}: its header declares {declared:,} rows and it holds {len(lines):,}")
    start = sum(header.counts[name] for name in header.earlier)
    stop = start + header.counts["vertex"]
    if not header.has_lists("vertex"):
        with suppress(ValueError):  # plyfile names the faulty row
            dtype = [(name, float) for name in header.ply["vertex"].dtype().names]
            return vertex_sheet(path, np.loadtxt(lines[start:stop], dtype, comments=None, ndmin=1))
    return vertex_sheet(path, header.parse_body("\n".join(lines[:stop]).encode("ascii", "replace")))


class _Header:
    """A header whose counts are kept from plyfile, which would allocate for them, until they are checked."""

    def __init__(self, path: Path, text: str) -> None:
        if not (end := re.search(_END, text)):
            raise InputError(f"{path}: is truncated or damaged: its PLY header has no end_header line")
        self.path, self.length = path, end.end()
        self.counts: dict[str, int] = {}
        self._lines: list[list[str]] = []
        for line in re.split(r"[\r\n]+", text[: end.start()].strip())[1:]:
            words = line.encode("ascii", "replace").decode().split()
            if not words or words[0].lower() in ("comment", "obj_info"):
                continue
            if words[0] == "element":
                if len(words) != 3 or not re.fullmatch(r"\d{1,30}", words[2]):
                    raise InputError(f"{path}: is damaged: {quote(line)} does not give an element's name and count")
                self.counts[words[1]] = int(words[2])
            self._lines.append(words)
        self.ply = self._parse({}, b"")
        if not self.counts.get("vertex") or not self.ply["vertex"].properties:
            raise InputError(f"{path}: is empty: it declares no vertices")
        self.earlier = list(self.counts)[: list(self.counts).index("vertex")]

    def has_lists(self, name: str) -> bool:
        return self.ply[name].dtype().hasobject

    def check_size(self) -> None:
        needed = [*self.earlier, "vertex"]
        check_size(self.path, sum(self.counts[name] * len(self.ply[name].properties) for name in needed))

    def parse_body(self, body: bytes) -> np.ndarray:
        needed = [name for name in [*self.earlier, "vertex"] if self.ply[name].properties]
        return self._parse({name: self.counts[name] for name in needed}, body)["vertex"].data

    def _parse(self, counts: dict[str, int], body: bytes) -> Any:
        import plyfile

        lines = [
            [*words[:2], str(counts.get(words[1], 0))] if words[0] == "element" else words for words in self._lines
        ]
        header = "\n".join(["ply", *map(" ".join, lines), "end_header\n"])
        try:
            with warnings.catch_warnings(action="ignore"):
                return plyfile.PlyData.read(io.BytesIO(header.encode() + body), mmap=False)
        except plyfile.PlyElementParseError as error:
            cause = f"{error.element.name} row {error.row + 1}: {error.message}"
            raise InputError(f"{self.path}: is truncated or damaged: {cause}") from error
        except (plyfile.PlyParseError, ValueError, OverflowError) as error:
            raise InputError(f"{self.path}: is not valid PLY: {getattr(error, 'message', error)}") from error


def _least_row_size(element: Any) -> int:
    """A row's bytes if all its lists are empty."""
    return sum(np.dtype(getattr(item, "len_dtype", item.val_dtype)).itemsize for item in element.properties)
