"""What PyAV cannot read or write in a Matroska header."""

import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

_HEAD_BYTES = 1 << 20  # the tracks are described within so many
_SEGMENT, _TRACKS, _TRACK, _VIDEO, _NAME, _VOID, _CRC = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x536E, 0xEC, 0xBF
_CROP, _SIZE, _DISPLAY_SIZE, _DISPLAY_UNIT = (0x54CC, 0x54BB, 0x54DD, 0x54AA), (0xB0, 0xBA), (0x54B0, 0x54BA), 0x54B2
ROOM = " " * 48  # at the end of a Matroska track's title, for `set_display_size` to use


class Crop(NamedTuple):
    """Pixels that players hide on each side, to show the clean aperture."""

    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0


def crop_of(stream: Any) -> Crop:
    """PyAV shows none of a stream's side data, so it is read from a header that FFmpeg writes for the stream."""
    import av

    file, lenient = io.BytesIO(), {"allow_raw_vfw": "1", "strict": "unofficial"}
    with suppress(av.FFmpegError), av.open(file, "w", "matroska", container_options=lenient) as output:
        av.BitStreamFilterContext("null", stream, output.add_mux_stream("vp9"))
        output.start_encoding()
    header = file.getvalue()
    numbers = _numbers(header, _find(header, _SEGMENT, _TRACKS, _TRACK, _VIDEO))
    return Crop(*(numbers.get(name, 0) for name in _CROP))


def set_display_size(file: BinaryIO, pixel_shape: Fraction, in_pixels: bool) -> None:
    """Give the first track of a finished file its aspect ratio, in place of the `ROOM` in its title."""
    file.seek(0)
    head = bytearray(file.read(_HEAD_BYTES))
    tracks, track = _find(head, _SEGMENT, _TRACKS), _find(head, _SEGMENT, _TRACKS, _TRACK)
    parts = []
    for name, span in _elements(head, track):
        if name == _VIDEO:
            parts.append(_element(name, _reshaped(head, span, pixel_shape, in_pixels)))
        elif name == _NAME:
            parts += [_element(name, title)] if (title := head[span][: -len(ROOM)]) else []
        else:
            parts.append(_element(name, head[span]))
    spare = track.stop - track.start - sum(map(len, parts))
    head[track] = b"".join(parts) + _element(_VOID, bytes(spare - 9), width=8)
    if (check := _find(head, _SEGMENT, _TRACKS, _CRC)).stop:
        head[check] = zlib.crc32(head[check.stop : tracks.stop]).to_bytes(4, "little")
    file.seek(tracks.start)
    file.write(head[tracks])


def _reshaped(head: bytearray, video: slice, pixel_shape: Fraction, in_pixels: bool) -> bytes:
    numbers = _numbers(head, video)
    # FFmpeg has written a display size already if the frames are cropped or hold two views.
    width, height = (numbers.get(shown, numbers[coded]) for shown, coded in zip(_DISPLAY_SIZE, _SIZE, strict=True))
    ratio = (pixel_shape * width / height).limit_denominator(1 << 20)
    values = (round(pixel_shape * width), height, 0) if in_pixels else (ratio.numerator, ratio.denominator, 3)
    new = dict(zip((*_DISPLAY_SIZE, _DISPLAY_UNIT), values, strict=True))
    kept = (_element(name, head[span]) for name, span in _elements(head, video) if name not in new)
    return b"".join([*kept, *(_element(name, value.to_bytes(4, "big")) for name, value in new.items())])


def _elements(data: bytes | bytearray, span: slice) -> Iterator[tuple[int, slice]]:
    """One level of EBML. The first byte of a name or a size says how long that is, by its leading zeros."""
    at = span.start
    while at < min(span.stop, len(data)):
        name_end = at + 9 - data[at].bit_length()
        width = 9 - data[name_end].bit_length()
        start = name_end + width
        end = start + int.from_bytes(data[name_end:start], "big") % 2 ** (7 * width)
        yield int.from_bytes(data[at:name_end], "big"), slice(start, end)
        at = end


def _find(data: bytes | bytearray, *path: int) -> slice:
    span = slice(0, len(data))
    for wanted in path:
        span = next((inner for name, inner in _elements(data, span) if name == wanted), slice(0, 0))
    return span


def _numbers(data: bytes | bytearray, span: slice) -> dict[int, int]:
    return {name: int.from_bytes(data[inner], "big") for name, inner in _elements(data, span)}


def _element(name: int, data: bytes | bytearray, width: int = 0) -> bytes:
    width = width or -(-(len(data) + 1).bit_length() // 7)
    size = (len(data) + 2 ** (7 * width)).to_bytes(width, "big")
    return name.to_bytes(-(-name.bit_length() // 8), "big") + size + data
