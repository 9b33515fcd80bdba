"""The header of a JPEG XL codestream (ISO/IEC 18181-1): read for its colour space, and written to name another."""

from typing import NamedTuple

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.picture import check_size, check_still

LINEAR, SRGB_CURVE, _UNKNOWN = 8, 13, 255
_P3, _OWN_P3 = 12, 11  # the code of Display P3's primaries in ITU-T H.273, and here
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_EXTRA_CHANNELS = (0, 0), (1, 0), (2, 4), (1, 12)
_ALPHA = 0
_OTHER_CHANNELS = "has channels that are neither colour nor transparency; save it as RGB or RGBA"


class Header(NamedTuple):
    bits: int = 8
    is_xyb: bool = True
    premultiplied: bool = False
    cicp: tuple[int, int] | None = (1, SRGB_CURVE)  # None where it has an ICC profile


class _Bits:
    def __init__(self, data: bytes, position: int = 16) -> None:
        self._value, self.position = int.from_bytes(data, "little"), position

    def __call__(self, count: int = 1) -> int:
        self.position += count
        return self._value >> self.position - count & (1 << count) - 1

    def bits_until(self, end: int) -> tuple[int, int]:
        """With their count."""
        count = end - self.position
        return self(count), count

    def choice(self, *ranges: tuple[int, int]) -> int:
        """Two bits pick an offset and the count of further bits."""
        offset, count = ranges[self(2)]
        return offset + self(count)


def read_header(start: bytes) -> Header:
    """The size, then the image's metadata as far as its colour encoding."""
    read = _Bits(start)
    check_size(*_size(read))
    return _metadata(read)


def relabelled(codestream: bytes, cicp: tuple[int, int], peak_nits: float) -> bytes:
    """As 16-bit samples in this colour space. It must have been coded with none of the header's optional fields."""
    read = _Bits(codestream[:256])
    _size(read)
    size = _Bits(codestream[:256], 0).bits_until(read.position)
    metadata = _Bits(codestream[:256], read.position)
    if read(2):
        raise ValueError("libjxl wrote an unexpected header")
    _depth(read)
    start = read.position
    read()
    if read.choice(*_EXTRA_CHANNELS):
        _is_premultiplied_alpha(read)
    channels = _Bits(codestream[:256], start).bits_until(read.position + 1)
    _metadata(metadata)
    metadata.choice(*_ENUM)  # the rendering intent
    ending = metadata.bits_until(metadata.position + 3)  # no extensions, and the usual transforms
    primaries, curve = _OWN_P3 if cicp[0] == _P3 else cicp[0] if cicp[0] == 9 else 1, cicp[1]
    fields = [
        size,
        (0b10, 8),  # optional fields follow: upright, with no other size, preview or animation
        (0b11_0 | 15 << 3, 9),  # integers of 16 bits
        channels,
        (0, 2),  # a colour encoding that is no ICC profile: RGB, D65, the primaries, no plain gamma, the curve, intent
        *(_enum(0), _enum(1), _enum(primaries), (0, 1), _enum(curve), _enum(1)),
        (int(np.float16(peak_nits).view(np.uint16)) << 1, 50),  # tone mapping: the peak, and zeros
        ending,
    ]
    value = length = 0
    for bits, count in fields:
        value, length = value | bits << length, length + count
    return value.to_bytes(-(-length // 8), "little") + codestream[-(-metadata.position // 8) :]


def _enum(value: int) -> tuple[int, int]:
    choice = max(number for number, (offset, _) in enumerate(_ENUM) if offset <= value)
    offset, count = _ENUM[choice]
    return choice | value - offset << 2, 2 + count


def _metadata(read: _Bits) -> Header:
    if read():
        return Header()
    if read():
        read(3)  # the orientation, which the decoder applies
        if read():
            _size(read)
        if read():
            _skip_preview(read)
        check_still(bool(read()))
    bits = _depth(read)
    read()
    if (extra := read.choice(*_EXTRA_CHANNELS)) > 1:
        raise InputError(_OTHER_CHANNELS)
    premultiplied = bool(extra) and _is_premultiplied_alpha(read)
    header = Header(bits, bool(read()), premultiplied)
    if read():
        return header
    if read():
        return header._replace(cicp=None)
    is_grey, white = read.choice(*_ENUM) == 1, read.choice(*_ENUM)
    primaries = 1 if is_grey or white == 2 else read.choice(*_ENUM)
    if white != 1 or primaries == 2:  # given as numbers
        return header._replace(cicp=(_UNKNOWN, _UNKNOWN))
    # A plain gamma counts as sRGB's curve if it is near.
    curve = (SRGB_CURVE if 4e6 < read(24) < 5.2e6 else _UNKNOWN) if read() else read.choice(*_ENUM)
    return header._replace(cicp=(_P3 if primaries == _OWN_P3 else primaries, curve))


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
