"""PNG: libpng decodes; the encoder is one NumPy filter and libdeflate, over ten times as fast as libpng's default."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.exif import parse_tags
from uotcli.files.images.hdr import MASTERING_LEFT_OUT
from uotcli.files.images.linear import SRGB, LinearLight
from uotcli.files.images.picture import Picture, Stored, check_size, check_still
from uotcli.files.images.profiles import names_known_space

SIGNATURE = b"\x89PNG\r\n\x1a\n"
MAX_SIDE = 1_000_000  # libpng's limit
_XMP_KEYWORD = b"XML:com.adobe.xmp"
_EXIF_KEYWORDS = (b"Raw profile type exif", b"Raw profile type APP1")  # ImageMagick's and GIMP's older way
_MAX_INFLATED = 2**26
_INCHES_PER_METRE = 1 / 0.0254


def decode(data: bytes) -> Stored:
    import imagecodecs

    notes: list[str] = []
    chunks = list(_chunks(data, notes))
    named = dict(chunks)
    width, height = struct.unpack_from(">II", named[b"IHDR"])
    check_size(width, height)
    if max(width, height) > MAX_SIDE:
        raise InputError(f"{width}×{height} is beyond PNG's limit of {MAX_SIDE} pixels a side")
    check_still(int.from_bytes(named.get(b"acTL", b"")[:4]) > 1)

    stored = Stored(imagecodecs.png_decode(data), notes=notes)
    for kind, body in chunks:
        try:
            _absorb(stored, kind, body)
        except (ValueError, IndexError, struct.error, zlib.error):
            notes.append(f"a damaged {kind.decode()} chunk was left out")
    if named.keys() & {b"mDCV", b"cLLI", b"mDCv", b"cLLi"}:
        notes.append(MASTERING_LEFT_OUT)
    gamma = int.from_bytes(named.get(b"gAMA", b""))
    if stored.cicp and names_known_space(stored.cicp):
        stored.icc = None  # it is there for programs that do not know the code points
    if gamma and not 40_000 < gamma < 52_000 and not named.keys() & {b"iCCP", b"sRGB", b"cICP"}:
        if gamma == 100_000 and stored.samples.dtype == np.uint16:
            stored.linear = LinearLight.of(SRGB, stored.samples.dtype)
        else:
            notes.append(f"its gamma of {100_000 / gamma:.2f} was ignored: the values were read as sRGB")
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import imagecodecs

    def chunk(kind: bytes, body: bytes | memoryview) -> None:
        file.writelines((len(body).to_bytes(4), kind, body, zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)))

    (height, width, _), metadata = picture.rgb.shape, picture.metadata
    color_type = 2 if picture.alpha is None else 6
    file.write(SIGNATURE)
    chunk(b"IHDR", struct.pack(">IIBB3x", width, height, 8 * picture.rgb.itemsize, color_type))
    if picture.hdr:
        chunk(b"cICP", bytes([picture.hdr.primaries, picture.hdr.curve, 0, 1]))
    if picture.icc:
        chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc))
    if metadata.dpi:
        chunk(b"pHYs", struct.pack(">IIB", *(round(dots * _INCHES_PER_METRE) for dots in metadata.dpi), 1))
    if metadata.exif:
        chunk(b"eXIf", metadata.exif_with_dpi().tobytes())
    if metadata.xmp:
        chunk(b"iTXt", _XMP_KEYWORD + bytes(5) + metadata.xmp)
    for kind, body in metadata.text:
        chunk(kind, body)
    stream = memoryview(imagecodecs.deflate_encode(_filtered(picture), level=1))
    for start in range(0, len(stream), 2**20):
        chunk(b"IDAT", stream[start : start + 2**20])
    chunk(b"IEND", b"")


def _filtered(picture: Picture) -> bytearray:
    """The scanlines under the Up filter, which on photos packs within a few percent of the adaptive choice."""
    samples = picture.interleaved()
    rows = samples.astype(samples.dtype.newbyteorder(">"), copy=False).reshape(len(samples), -1).view(np.uint8)
    buffer = bytearray(len(rows) + rows.size)
    lines = np.frombuffer(buffer, np.uint8).reshape(len(rows), -1)
    lines[:, 0] = 2
    lines[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    return buffer


def _chunks(data: bytes, notes: list[str]) -> Iterator[tuple[bytes, bytes]]:
    """Every sound chunk but the pixel data, which libpng checks."""
    position, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        kind, start = data[position + 4 : position + 8], position + 8
        position = start + int.from_bytes(data[position : position + 4]) + 4
        if position > len(data):
            raise ValueError("it ends early")
        if kind == b"IDAT":
            continue
        body = data[start : position - 4]
        if zlib.crc32(kind + body).to_bytes(4) == data[position - 4 : position]:
            yield kind, body
        elif kind.isalpha() and kind[:1].islower() and kind != b"tRNS":
            notes.append(f"a damaged {kind.decode()} chunk was left out")
        else:
            raise ValueError("a chunk fails its checksum")


def _absorb(stored: Stored, kind: bytes, body: bytes) -> None:
    """Put what one chunk says into `stored`."""
    keyword, _, rest = body.partition(b"\0")
    metadata = stored.metadata
    if kind == b"iCCP":
        stored.icc = _inflate(rest[1:])
    elif kind == b"cICP":
        stored.cicp = body[0], body[1]
        if not body[3]:
            _widen(stored.samples)
    elif kind == b"pHYs":
        x, y, metric = struct.unpack(">IIB", body)
        metadata = replace(metadata, dpi=(x / _INCHES_PER_METRE, y / _INCHES_PER_METRE) if metric else None)
    elif kind == b"eXIf":
        metadata = replace(metadata, exif=parse_tags(body, stored.notes))
    elif kind in (b"tEXt", b"zTXt", b"iTXt"):
        if keyword == _XMP_KEYWORD:
            metadata = replace(metadata, xmp=_text(kind, rest))
        elif keyword in _EXIF_KEYWORDS:
            _name, _length, digits = _text(kind, rest).decode().split(maxsplit=2)
            metadata = replace(metadata, exif=metadata.exif or parse_tags(bytes.fromhex(digits), stored.notes))
        elif keyword != b"exif:Orientation" and not keyword.startswith(b"exif:thumbnail:"):  # ImageMagick's copies
            metadata = replace(metadata, text=(*metadata.text, (kind, body)))
    stored.metadata = metadata


def _widen(samples: np.ndarray) -> None:
    """From video's range to the full one, in place."""
    white = np.iinfo(samples.dtype).max
    levels = np.interp(np.arange(white + 1), np.array([16, 235]) * (white + 1) / 256, (0, white)).round()
    channels = np.atleast_3d(samples)
    colors = channels[..., : 3 if channels.shape[2] > 2 else 1]
    colors[...] = levels.astype(samples.dtype)[colors]


def _text(kind: bytes, content: bytes) -> bytes:
    if kind == b"iTXt":
        text = content[2:].split(b"\0", 2)[2]
        return _inflate(text) if content[0] else text
    return _inflate(content[1:]) if kind == b"zTXt" else content


def _inflate(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    inflated = stream.decompress(data, _MAX_INFLATED)
    if not stream.eof:
        raise ValueError("cut short or too large")
    return inflated
