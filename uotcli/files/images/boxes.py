"""The container of AVIF, HEIC and JPEG XL. No decoder of AVIF tells its depth or colour space."""

import io
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass
class Item:
    kind: bytes = b""
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    extents: list[memoryview] = field(default_factory=list)


class _Reader(io.BytesIO):
    """The content of a box that starts with a version and flags."""

    def __init__(self, body: memoryview) -> None:
        super().__init__(body)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise ValueError("it ends early")
        return int.from_bytes(data)


def boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    while len(data) >= 8:
        size, start = int.from_bytes(data[:4]) or len(data), 8
        if size == 1:
            size, start = int.from_bytes(data[8:16]), 16
        if size > len(data) and data[4:8] in (b"meta", b"mdat"):  # anything else may be a harmless trailer
            raise ValueError("it ends early")
        yield bytes(data[4:8]), data[start:size]
        data = data[max(size, start) :]


def box(kind: bytes, *parts: bytes | memoryview) -> bytes:
    return b"".join(((8 + sum(map(len, parts))).to_bytes(4), kind, *parts))


def is_sequence(data: bytes) -> bool:
    """Whether the file holds a track of frames. Walking it also finds a file that was cut short."""
    return b"moov" in dict(boxes(memoryview(data)))


def read_items(data: memoryview) -> tuple[int, dict[int, Item]]:
    """The number of the primary item, and all items by number."""
    meta = dict(boxes(dict(boxes(data))[b"meta"][4:]))
    items: dict[int, Item] = defaultdict(Item)

    for _, body in boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
        info = _Reader(body)
        number, _protection = info.number(4 if info.version > 2 else 2), info.number(2)
        items[number].kind = info.read(4)

    groups = dict(boxes(meta[b"iprp"]))
    properties, links = [(kind, bytes(body)) for kind, body in boxes(groups[b"ipco"])], _Reader(groups[b"ipma"])
    size = 1 + links.flags % 2
    for _ in range(links.number(4)):
        item = items[links.number(4 if links.version else 2)]
        indices = [links.number(size) % 2 ** (8 * size - 1) for _ in range(links.number(1))]
        item.properties = [properties[index - 1] for index in indices if index]

    if references := meta.get(b"iref"):
        size = 4 if references[0] else 2
        for kind, body in boxes(references[4:]):
            targets = [int.from_bytes(body[at : at + size]) for at in range(size + 2, len(body), size)]
            items[int.from_bytes(body[:size])].references[kind] = targets

    places = _Reader(meta[b"iloc"])
    offset_size, length_size, base_size, index_size = (*divmod(places.number(1), 16), *divmod(places.number(1), 16))
    size = 4 if places.version == 2 else 2
    for _ in range(places.number(size)):
        item = items[places.number(size)]
        source = meta[b"idat"] if places.version and places.number(2) % 16 == 1 else data
        _file, base, count = places.number(2), places.number(base_size), places.number(2)
        for _ in range(count if length_size else 0):
            places.number(index_size if places.version else 0)
            item.extents.append(source[base + places.number(offset_size) :][: places.number(length_size)])

    return int.from_bytes(meta[b"pitm"][4:]), items


def with_metadata(data: bytes, exif: bytes, xmp: bytes) -> bytes:
    """A still that libavif wrote, laid out anew with these blocks as further items."""
    (primary, items), top = read_items(memoryview(data)), dict(boxes(memoryview(data)))
    meta = {kind: bytes(body) for kind, body in boxes(top[b"meta"][4:])}
    contents = {number: b"".join(item.extents) for number, item in items.items()}
    for kind, content in ((b"Exif\0", exif and bytes(4) + exif), (b"mime\0application/rdf+xml\0", xmp)):
        if content:
            contents[number := max(contents) + 1] = content
            entry = box(b"infe", struct.pack(">B3xH2x", 2, number), kind)
            meta[b"iinf"] = struct.pack(">4xH", len(contents)) + meta[b"iinf"][6:] + entry
            meta[b"iref"] = meta.get(b"iref", bytes(4)) + box(b"cdsc", struct.pack(">3H", number, 1, primary))

    def head(offset: int) -> bytes:
        places = struct.pack(">4xBxH", 0x44, len(contents))  # offsets and lengths of four bytes each
        for number, content in contents.items():
            places += struct.pack(">H2xHII", number, 1, offset, len(content))
            offset += len(content)
        parts = (box(kind, body) for kind, body in (meta | {b"iloc": places}).items())
        return box(b"ftyp", top[b"ftyp"]) + box(b"meta", bytes(4), *parts)

    return head(len(head(0)) + 8) + box(b"mdat", *contents.values())
