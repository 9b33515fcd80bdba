"""What PyAV cannot write in an MP4 or QuickTime header.

It cannot set a stream's side data, but can copy all of it from another stream. So side data, for any kind of file, is
set by copying it from a tiny MP4 that is made up for the purpose.
"""

import io
import struct
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from uotcli.files.images.boxes import box
from uotcli.files.video.framing import Framing

_SAMPLE_ENTRIES = {"h264": b"avc1", "hevc": b"hvc1", "vp9": b"vp09", "av1": b"av01", "prores": b"apcn", "ffv1": b"FFV1"}


class Mastering(NamedTuple):
    """HDR10's mastering display: chromaticities in steps of 1/50,000, and light in steps of 1/10,000 cd/m²."""

    green: tuple[int, int]
    blue: tuple[int, int]
    red: tuple[int, int]
    white: tuple[int, int]
    light: tuple[int, int]  # the most and the least

    @classmethod
    def of(cls, side_data: dict[str, bytes]) -> "Mastering | None":
        if not (data := side_data.get("MASTERING_DISPLAY_METADATA")):
            return None
        red, green, blue, white = zip(*[iter(_steps(data, 8, 50_000, 0xFFFF))] * 2, strict=True)
        least, most = _steps(data[64:], 2, 10_000)
        return cls(green, blue, red, white, (most, least))


def light_levels(side_data: dict[str, bytes]) -> tuple[int, ...] | None:
    """HDR10's MaxCLL and MaxFALL."""
    data = side_data.get("CONTENT_LIGHT_LEVEL")
    return tuple(min(level, 0xFFFF) for level in struct.unpack_from("2I", data)) if data else None


def set_side_data(stream: Any, codec: str, framing: Framing, side_data: dict[str, bytes], is_iso: bool) -> None:
    """This resets the encoder's other settings, so it comes before them."""
    import av

    # FFmpeg would write a projection into a .mov only in Apple's form, so there it is left to `amend`.
    if not (boxes := _aperture(framing) + _light(side_data) + (b"" if is_iso else _projection(side_data))):
        return
    entry = box(_SAMPLE_ENTRIES[codec], struct.pack(">6xH16x2H50x", 1, *framing.size), boxes)
    table = box(b"minf", box(b"stbl", box(b"stsd", struct.pack(">2I", 0, 1), entry)))
    movie = box(b"moov", box(b"trak", box(b"mdia", _handler(b"vide"), table)))
    with av.open(io.BytesIO(box(b"ftyp", b"isom", bytes(4)) + movie), "r", "mp4") as template:
        av.BitStreamFilterContext("null", template.streams[0], stream)
    stream.codec_context.codec_tag = "\0\0\0\0"


def amend(file: BinaryIO, tags: dict[str, str], side_data: dict[str, bytes]) -> None:
    """Add what FFmpeg left out to a finished file, whose header is at its end and whose first track is the video."""
    end, start, size = file.seek(0, io.SEEK_END), 0, 0
    while start + size < end:
        file.seek(start := start + size)
        size, long_size = struct.unpack(">I4xQ", file.read(16).ljust(16))
        size = long_size if size == 1 else size or end
    file.seek(start)
    movie = bytearray(file.read())
    entry = _projection(side_data)
    entry += box(b"colr", b"prof", side_data["ICC_PROFILE"]) if "ICC_PROFILE" in side_data else b""
    _append(movie, (b"trak", b"mdia", b"minf", b"stbl", b"stsd", None), entry)
    _append(movie, (), _keyed(tags) if tags else b"")
    file.seek(start)
    file.write(movie)


def _append(movie: bytearray, path: tuple[bytes | None, ...], data: bytes) -> None:
    """To the box at the end of `path`, in which None is the first entry of a table."""
    starts = [0]
    for name in path:
        at = starts[-1] + (8 if name else 16)
        while name and movie[at + 4 : at + 8] != name:
            at += struct.unpack_from(">I", movie, at)[0]
        starts.append(at)
    sizes = [struct.unpack_from(">I", movie, at)[0] for at in starts]
    for at, size in zip(starts, sizes, strict=True):
        struct.pack_into(">I", movie, at, size + len(data))
    movie[starts[-1] + sizes[-1] : starts[-1] + sizes[-1]] = data


def _keyed(tags: dict[str, str]) -> bytes:
    """Tags of any name, as phones write them. FFmpeg can too, but gives up the usual tags and the cover for them."""
    keys = box(b"keys", struct.pack(">2I", 0, len(tags)), *(box(b"mdta", key.encode()) for key in tags))
    items = (box(struct.pack(">I", number), _value(*tag)) for number, tag in enumerate(tags.items(), 1))
    return box(b"meta", _handler(b"mdta"), keys, box(b"ilst", *items))


def _value(key: str, text: str) -> bytes:
    with suppress(ValueError, OverflowError):
        if key == "com.android.capture.fps":  # Android reads it only as a float
            return box(b"data", struct.pack(">2If", 23, 0, float(text)))
    return box(b"data", struct.pack(">2I", 1, 0), text.encode())


def _aperture(framing: Framing) -> bytes:
    size, crop = framing.size, framing.crop
    width, height = size[0] - crop.left - crop.right, size[1] - crop.top - crop.bottom
    fractions = struct.pack(">8i", width, 1, height, 1, crop.left - crop.right, 2, crop.top - crop.bottom, 2)
    return box(b"clap", fractions) if any(crop) else b""


def _light(side_data: dict[str, bytes]) -> bytes:
    boxes = b""
    if mastering := Mastering.of(side_data):
        boxes += box(b"mdcv", struct.pack(">8H2I", *(value for pair in mastering for value in pair)))
    if levels := light_levels(side_data):
        boxes += box(b"clli", struct.pack(">2H", *levels))
    if room := side_data.get("AMBIENT_VIEWING_ENVIRONMENT"):
        boxes += box(b"amve", struct.pack(">I2H", *_steps(room, 1, 10_000), *_steps(room[8:], 2, 50_000, 0xFFFF)))
    return boxes


def _projection(side_data: dict[str, bytes]) -> bytes:
    """The boxes of Google's Spherical Video V2."""
    boxes = b""
    if stereo := side_data.get("STEREO3D"):
        # From FFmpeg's packing and swap of the eyes: side by side, and top and bottom.
        mode = {(1, 0): 2, (2, 0): 1}.get(struct.unpack_from("2i", stereo))
        boxes += box(b"st3d", struct.pack(">IB", 0, mode)) if mode else b""
    if sphere := side_data.get("SPHERICAL"):
        projection, yaw, pitch, roll, left, top, right, bottom, padding = struct.unpack_from("4i5I", sphere)
        flat = box(b"equi", struct.pack(">5I", 0, top, bottom, left, right))
        if shape := {0: flat, 1: box(b"cbmp", struct.pack(">3I", 0, 0, padding)), 2: flat}.get(projection):
            pose = box(b"prhd", struct.pack(">4i", 0, yaw, pitch, roll))
            boxes += box(b"sv3d", box(b"svhd", bytes(5)), box(b"proj", pose, shape))
    return boxes


def _steps(data: bytes, count: int, per_unit: int, most: int = 2**32 - 1) -> list[int]:
    """The first of FFmpeg's fractions in `data`, as whole steps."""
    fractions = struct.iter_unpack("2i", data[: 8 * count])
    return [min(max(0, round(per_unit * top / (bottom or 1))), most) for top, bottom in fractions]


def _handler(kind: bytes) -> bytes:
    return box(b"hdlr", bytes(8), kind, bytes(14))
