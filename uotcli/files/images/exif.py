"""TIFF tag directories, which are also what EXIF is made of.

Values stay raw bytes: Pillow's writer re-encodes text as ASCII, changes types, and moves maker notes.
"""

import struct
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

BYTE, SHORT, LONG, RATIONAL, UNDEFINED = 1, 3, 4, 5, 7
ORIENTATION, EXIF_IFD, GPS_IFD, INTEROP_IFD, MAKER_NOTE = 274, 34665, 34853, 40965, 37500
EXIF_PREFIX = b"Exif\0\0"

_CODES = {BYTE: "B", SHORT: "H", LONG: "I", RATIONAL: "I"}
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 129: 1}
_CHILDREN = {0: (EXIF_IFD, GPS_IFD), EXIF_IFD: (INTEROP_IFD,)}


class Field(NamedTuple):
    kind: int
    data: bytes
    offset: int = 0  # where the value was found


@dataclass(frozen=True)
class Tags:
    """A directory and those below it. The next directory, which holds the thumbnail, is never read."""

    order: str = "<"
    fields: dict[int, Field] = field(default_factory=dict)
    children: dict[int, "Tags"] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.fields or self.children)

    def raw(self, tag: int) -> bytes:
        return self.fields[tag].data if tag in self.fields else b""

    def numbers(self, tag: int) -> list[int]:
        """An unsigned value; a rational gives its numerator and denominator."""
        code = _CODES.get(self.fields[tag].kind) if tag in self.fields else None
        return [number for (number,) in struct.iter_unpack(self.order + code, self.raw(tag))] if code else []

    def child(self, tag: int) -> "Tags":
        return self.children.get(tag, Tags(self.order))

    def with_raw(self, tag: int, kind: int, data: bytes) -> Self:
        return replace(self, fields=self.fields | {tag: Field(kind, data)}) if data else self

    def with_numbers(self, tag: int, kind: int, *numbers: int) -> Self:
        return self.with_raw(tag, kind, struct.pack(f"{self.order}{len(numbers)}{_CODES[kind]}", *numbers))

    def without(self, *tags: int) -> Self:
        return replace(self, fields={tag: value for tag, value in self.fields.items() if tag not in tags})

    def tobytes(self) -> bytes:
        """A TIFF header and the directories; nothing if there are no tags."""
        if not self:
            return b""
        out = bytearray(8)
        # Many maker notes point into themselves from the start of the block, so they have to stay where they were.
        note = self.child(EXIF_IFD).fields.get(MAKER_NOTE)
        pinned = note if note and 8 <= note.offset < 2**14 else None
        if pinned:
            out += bytes(pinned.offset - 8) + pinned.data

        def append(data: bytes) -> int:
            out.extend(bytes(len(out) % 2) + data)
            return len(out) - len(data)

        def directory(tags: Tags) -> int:
            for tag, child in tags.children.items():
                tags = tags.with_numbers(tag, LONG, directory(child))
            start = append(struct.pack(self.order + "H", len(tags.fields)) + bytes(12 * len(tags.fields) + 4))
            for index, (tag, value) in enumerate(sorted(tags.fields.items())):
                data, count = value.data, len(value.data) // _SIZES[value.kind]
                if len(data) > 4:
                    data = struct.pack(self.order + "I", value.offset if value is pinned else append(data))
                struct.pack_into(self.order + "HHI4s", out, start + 2 + 12 * index, tag, value.kind, count, data)
            return start

        first = directory(self)
        struct.pack_into(self.order + "2sHI", out, 0, b"II" if self.order == "<" else b"MM", 42, first)
        return bytes(out)


def parse_tags(data: bytes, notes: list[str], start: int | None = None) -> Tags:
    """Read an EXIF block, or the directory at `start` of a TIFF file. Damaged parts are left out, with a note."""
    data = data.removeprefix(EXIF_PREFIX)
    if not data:
        return Tags()
    order = "<" if data.startswith(b"II") else ">"
    big = data[2:4] in (b"+\0", b"\0+")
    counter, pointer, entry = (struct.Struct(order + code) for code in ("Q Q HHQ8s" if big else "H I HHI4s").split())
    budget = 2 * len(data)  # overlapping values must not multiply a small file
    damaged = False

    def directory(position: int, parent: int) -> Tags:
        nonlocal budget, damaged
        tags = Tags(order)
        try:
            for index in range(counter.unpack_from(data, position)[0]):
                tag, kind, count, value = entry.unpack_from(data, position + counter.size + index * entry.size)
                size, (offset,) = count * _SIZES.get(kind, 0), pointer.unpack(value)
                if tag in _CHILDREN.get(parent, ()):
                    if offset and tag not in tags.children:
                        tags.children[tag] = directory(offset, tag)
                elif size > len(value) and size > min(len(data) - offset, budget):
                    damaged = True
                elif size > len(value):
                    budget -= size
                    tags.fields[tag] = Field(kind, data[offset : offset + size], offset)
                elif size:
                    tags.fields[tag] = Field(kind, value[:size])
        except (struct.error, OverflowError):
            damaged = True
        return replace(tags, children={tag: child for tag, child in tags.children.items() if child})

    readable = data[:2] in (b"II", b"MM") and len(data) >= 2 * pointer.size
    tags = directory(start or pointer.unpack_from(data, pointer.size)[0], 0) if readable else Tags()
    if damaged or not readable:
        notes.append("damaged EXIF data was left out")
    return tags
