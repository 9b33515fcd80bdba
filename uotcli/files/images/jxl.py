"""JPEG XL: imagecodecs codes the pixels. It tells nothing of their colour space, so the header is read here."""

import os
from typing import BinaryIO, NamedTuple

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import jpeg
from uotcli.files.images.boxes import boxes
from uotcli.files.images.exif import parse_tags
from uotcli.files.images.linear import SRGB, LinearLight
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still, packed, rescale, unpremultiply

_CODESTREAM = b"\xff\x0a"
_LINEAR, _SRGB_CURVE, _UNKNOWN = 8, 13, 255
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_ALPHA = 0
_OTHER_CHANNELS = "has channels that are neither colour nor transparency; save it as RGB or RGBA"


class _Header(NamedTuple):
    bits: int = 8
    is_xyb: bool = True
    premultiplied: bool = False
    cicp: tuple[int, int] | None = (1, _SRGB_CURVE)  # None where it has an ICC profile
    curve_at: int = 0  # the place of the last four bits of the curve's code


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self.position = int.from_bytes(data, "little"), 16

    def __call__(self, count: int = 1) -> int:
        self.position += count
        return self._value >> self.position - count & (1 << count) - 1

    def choice(self, *ranges: tuple[int, int]) -> int:
        """Two bits pick an offset and the count of further bits."""
        offset, count = ranges[self(2)]
        return offset + self(count)


def decode(data: bytes) -> Stored:
    import imagecodecs

    parts = [(b"jxlc", memoryview(data))] if data.startswith(_CODESTREAM) else list(boxes(memoryview(data)))
    header, blocks = _header(_codestream_start(parts)), dict(parts)
    if b"jbrd" in blocks:  # a repacked JPEG, whose profile and metadata come back with it
        return jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
    samples = imagecodecs.jpegxl_decode(data, numthreads=os.cpu_count())
    stored = Stored(samples if samples.dtype.kind == "f" else rescale(samples, header.bits), orientation=1)
    if header.premultiplied:
        unpremultiply(stored.samples)
    if header.cicp == (1, _LINEAR) or (header.cicp is None and header.is_xyb):  # libjxl's choice, without a profile
        stored.linear = LinearLight.of(SRGB, samples.dtype)
    elif header.cicp:
        stored.cicp = header.cicp
    if header.cicp is None:
        effect = "it was decoded to sRGB, with coarser shadows" if header.is_xyb else "its values were taken as sRGB"
        stored.notes.append(f"its ICC profile cannot be read, so {effect}; convert it to PNG with djxl to avoid that")
    for kind, body in parts:
        if kind == b"brob":
            blocks[bytes(body[:4])] = memoryview(imagecodecs.brotli_decode(bytes(body[4:]), out=1 << 24))
    exif, xmp = (bytes(blocks.get(kind, b"")) for kind in (b"Exif", b"xml "))
    stored.metadata = Metadata(exif=parse_tags(exif[4 + int.from_bytes(exif[:4]) :], stored.notes), xmp=xmp)
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import imagecodecs

    # imagecodecs marks all that is deeper than 8 bits as linear, so such sRGB is marked anew afterwards.
    is_remarked, lossless = picture.rgb.dtype == np.uint16 and not picture.linear, quality == 100
    rgb = LinearLight.of(SRGB, picture.rgb.dtype).stored(picture.rgb) if is_remarked and not lossless else picture.rgb
    level = None if lossless else quality or 95
    coded = bytearray(
        imagecodecs.jpegxl_encode(
            packed(rgb, picture.alpha), level, lossless=lossless, effort=4, usecontainer=True, numthreads=os.cpu_count()
        )
    )
    if is_remarked:
        start = _codestream_start(list(boxes(memoryview(bytes(coded)))))
        header, at = _header(start), coded.index(start[:16])
        if header.cicp == (1, _LINEAR):
            marked = int.from_bytes(start[:64], "little") + (_SRGB_CURVE - _LINEAR << header.curve_at)
            coded[at : at + len(start[:64])] = marked.to_bytes(len(start[:64]), "little")
    file.write(coded)
    exif = picture.metadata.exif_with_dpi().tobytes()
    for kind, body in ((b"Exif", exif and bytes(4) + exif), (b"xml ", picture.metadata.xmp)):
        if body:
            file.write((len(body) + 8).to_bytes(4) + kind + body)


def _codestream_start(parts: list[tuple[bytes, memoryview]]) -> bytes:
    return b"".join(body[4 * (kind == b"jxlp") :][:4096] for kind, body in parts if kind in (b"jxlc", b"jxlp"))[:4096]


def _header(start: bytes) -> _Header:
    """ISO/IEC 18181-1: the size, then the image's metadata as far as its colour encoding."""
    read = _Bits(start)
    check_size(*_size(read))
    if read():
        return _Header()
    if read():
        read(3)  # the orientation, which the decoder applies
        if read():
            _size(read)
        if read():
            _skip_preview(read)
        check_still(bool(read()))
    bits = _depth(read)
    read()
    if (extra := read.choice((0, 0), (1, 0), (2, 4), (1, 12))) > 1:
        raise InputError(_OTHER_CHANNELS)
    premultiplied = bool(extra) and _is_premultiplied_alpha(read)
    header = _Header(bits, bool(read()), premultiplied)
    if read():
        return header
    if read():
        return header._replace(cicp=None)
    is_grey, white = read.choice(*_ENUM) == 1, read.choice(*_ENUM)
    primaries = 1 if is_grey or white == 2 else read.choice(*_ENUM)
    if white != 1 or primaries == 2:  # given as numbers
        return header._replace(cicp=(_UNKNOWN, _UNKNOWN))
    # A plain gamma counts as sRGB's curve if it is near.
    curve = (_SRGB_CURVE if 4e6 < read(24) < 5.2e6 else _UNKNOWN) if read() else read.choice(*_ENUM)
    return header._replace(cicp=(12 if primaries == 11 else primaries, curve), curve_at=read.position - 4)


def _size(read: _Bits) -> tuple[int, int]:
    in_eights = read()

    def side() -> int:
        return 8 * (1 + read(5)) if in_eights else read.choice((1, 9), (1, 13), (1, 18), (1, 30))

    height, ratio = side(), _RATIOS[read(3)]
    return height * ratio[0] // ratio[1] if ratio else side(), height


def _skip_preview(read: _Bits) -> None:
    ranges = ((16, 0), (32, 0), (1, 5), (33, 9)) if read() else ((1, 6), (65, 8), (321, 10), (1345, 12))
    read.choice(*ranges)
    if not read(3):
        read.choice(*ranges)


def _depth(read: _Bits) -> int:
    if not read():
        return read.choice((8, 0), (10, 0), (12, 0), (1, 6))
    bits, _exponent = read.choice((32, 0), (16, 0), (24, 0), (1, 6)), read(4)
    return bits


def _is_premultiplied_alpha(read: _Bits) -> bool:
    if read():
        return False
    if read.choice(*_ENUM) != _ALPHA:
        raise InputError(_OTHER_CHANNELS)
    _depth(read)
    read.choice((0, 0), (3, 0), (4, 0), (1, 3))
    read(8 * read.choice((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
    return bool(read())
