"""JPEG: libjpeg-turbo codes the pixels, straight to and from NumPy; the segments around them are handled here."""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from uotcli.files.images.exif import EXIF_PREFIX, parse_tags
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, rescale

SIGNATURE = rb"\xff\xd8\xff"
MAX_BLOCK = 65_504  # what is left of a segment after the longest prefix
_APP0, _APP1, _APP2, _APP13, _APP14, _COMMENT, _SCAN = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE, 0xDA
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JFIF, _ICC, _XMP, _PHOTOSHOP = b"JFIF\0", b"ICC_PROFILE\0", b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0"
_IPTC_RESOURCE = b"8BIM\x04\x04"
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])")


def decode(data: bytes) -> Stored:
    import imagecodecs

    segments = list(_segments(data))

    def bodies(marker: int, prefix: bytes = b"") -> list[bytes]:
        return [body[len(prefix) :] for kind, body in segments if kind == marker and body.startswith(prefix)]

    frame = next((body for kind, body in segments if kind in _FRAMES), b"")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    check_size(width, height)
    if channels not in (1, 3, 4):
        raise ValueError(f"it has {channels} channels")
    samples = imagecodecs.jpeg8_decode(data, outcolorspace={1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}[channels])
    samples = rescale(samples, bits)
    notes = []
    if channels == 4 and bodies(_APP14, b"Adobe"):
        np.invert(samples, out=samples)  # Adobe stores the inks inverted, and marks its files
    elif channels == 4:
        notes.append("it lacks Adobe's mark, so its inks were read as stored; if it looks dark, they are inverted")
    if bodies(_APP2, b"MPF\0"):
        notes.append("only the main image is used; its extra images (HDR gain map, depth or preview) are left out")
    if bodies(_APP1, b"http://ns.adobe.com/xmp/extension/\0"):
        notes.append("its extended XMP metadata is left out")
    metadata = Metadata(
        exif=parse_tags(b"".join(bodies(_APP1, EXIF_PREFIX)), notes),
        xmp=b"".join(bodies(_APP1, _XMP)[:1]),
        dpi=_dpi(b"".join(bodies(_APP0, _JFIF))),
        iptc=_iptc(b"".join(bodies(_APP13, _PHOTOSHOP)), notes),
        comments=tuple(bodies(_COMMENT)),
    )
    icc = b"".join(part[2:] for part in sorted(bodies(_APP2, _ICC)))
    return Stored(samples, cmyk=channels == 4, icc=icc, metadata=metadata, notes=notes)


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import imagecodecs

    def segment(marker: int, body: bytes) -> None:
        file.write(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body)

    metadata, icc = picture.metadata, picture.icc or b""
    density = map(int, np.rint(metadata.dpi or (1, 1)).clip(max=65_535))
    file.write(b"\xff\xd8")
    segment(_APP0, _JFIF + struct.pack(">BB?HH2x", 1, 2, metadata.dpi, *density))
    if metadata.exif:
        segment(_APP1, EXIF_PREFIX + metadata.exif_with_dpi().tobytes())
    if metadata.xmp:
        segment(_APP1, _XMP + metadata.xmp)
    starts = range(0, len(icc), MAX_BLOCK)
    for number, start in enumerate(starts, 1):
        segment(_APP2, _ICC + bytes((number, len(starts))) + icc[start : start + MAX_BLOCK])
    if iptc := metadata.iptc:
        segment(_APP13, _PHOTOSHOP + _IPTC_RESOURCE + struct.pack(">2xI", len(iptc)) + iptc + bytes(len(iptc) % 2))
    for comment in metadata.comments:
        segment(_COMMENT, comment)
    coded = imagecodecs.jpeg8_encode(picture.interleaved(), quality or 95, subsampling="444")
    file.write(memoryview(coded)[4 + int.from_bytes(coded[4:6]) :])  # past the encoder's own JFIF segment


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The segments before the first scan."""
    position = 2
    while marker := _MARKER.search(data, position):
        start = marker.end()
        if marker[1][0] == _SCAN:
            # Without an end marker, libjpeg would fill the missing rows with grey and report success.
            if data.find(b"\xff\xd9", start) >= 0:
                return
            break
        position = start + int.from_bytes(data[start : start + 2])
        yield marker[1][0], data[start + 2 : position]
    raise ValueError("it ends early")


def _dpi(jfif: bytes) -> tuple[float, float] | None:
    scale = {b"\1": 1, b"\2": 2.54}.get(jfif[2:3])
    return (scale * int.from_bytes(jfif[3:5]), scale * int.from_bytes(jfif[5:7])) if scale else None


def _iptc(resources: bytes, notes: list[str]) -> bytes:
    """The IPTC record among Photoshop's resources. The others hold thumbnails and editor state."""
    position, iptc = 0, b""
    while len(head := resources[position : position + 7]) == 7 and head.startswith(b"8BIM"):
        start = position + 12 + head[6] // 2 * 2  # past a name padded to an even length, and the size
        size = int.from_bytes(resources[start - 4 : start])
        if head.startswith(_IPTC_RESOURCE):
            iptc = resources[start : start + size]
        elif 2000 <= int.from_bytes(head[4:6]) < 3000:
            notes.append("its Photoshop paths are left out")
        position = start + size + size % 2
    return iptc
