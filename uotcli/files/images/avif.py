"""AVIF: imagecodecs decodes, and encodes HDR, at full depth; Pillow encodes the rest, since it can attach a profile."""

import os
import struct
from typing import BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.boxes import Item, is_sequence, read_items, with_metadata
from uotcli.files.images.exif import ORIENTATION, parse_tags
from uotcli.files.images.hdr import BT2020, MASTERING_LEFT_OUT
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still, rescale

SIGNATURE = rb"....ftyp(....){0,12}avi[fs]"
_MAX_SIDE, _MAX_AREA = 32_768, 16_384**2  # libavif's limits
_QUALITY, _SPEED = 90, 9  # that speed is six times the default's, for files a seventh larger


def missing() -> str:
    from PIL import features

    return "" if features.check("avif") else "writing AVIF needs a build of Pillow with AVIF support"


def decode(data: bytes) -> Stored:
    import imagecodecs

    check_still(is_sequence(data))
    primary, items = read_items(memoryview(data))
    check_still(bool(_pages(items) - {primary}))
    image = items[primary]
    properties = dict(image.properties)
    width, height = struct.unpack(">4xII", properties[b"ispe"])
    check_size(width, height)
    if max(width, height) > _MAX_SIDE or width * height > _MAX_AREA:
        raise InputError(f"{width}×{height} is beyond the AVIF decoder's {_MAX_SIDE} pixels a side and 268 megapixels")

    tile = items[image.references.get(b"dimg", [primary])[0]]
    flags = dict(tile.properties)[b"av1C"][2]
    bits = 12 if flags & 0x20 else 10 if flags & 0x40 else 8
    samples = rescale(imagecodecs.avif_decode(data, numthreads=os.cpu_count()), bits)
    stored = Stored(_transformed(samples, properties), orientation=1, bits=bits)
    for kind, body in image.properties:
        if kind == b"colr" and body.startswith(b"nclx"):
            stored.cicp = struct.unpack_from(">4xHH", body)
        elif kind == b"colr":
            stored.icc = body[4:]
    blocks = {item.kind: item.extents for item in items.values() if primary in item.references.get(b"cdsc", ())}
    exif, xmp = (b"".join(blocks.get(kind, ())) for kind in (b"Exif", b"mime"))
    stored.metadata = Metadata(exif=parse_tags(exif[4 + int.from_bytes(exif[:4]) :], stored.notes), xmp=xmp)
    if any(item.kind == b"tmap" for item in items.values()):
        stored.notes.append("only the main image is used; its HDR gain map is left out")
    if properties.keys() & {b"clli", b"mdcv"}:
        stored.notes.append(MASTERING_LEFT_OUT)
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    exif = picture.metadata.exif_with_dpi().without(ORIENTATION).tobytes()  # or Pillow would rewrite the block
    if picture.hdr:
        import imagecodecs

        coded = imagecodecs.avif_encode(
            picture.interleaved(),
            quality or _QUALITY,
            speed=_SPEED,
            bitspersample=10,
            pixelformat="yuv444",
            primaries=picture.hdr.primaries,
            transfer=picture.hdr.curve,
            matrix=BT2020,
            numthreads=os.cpu_count(),
        )
        file.write(with_metadata(bytes(coded), exif, picture.metadata.xmp))
        return
    from PIL import Image

    Image.fromarray(picture.interleaved()).save(
        file,
        "AVIF",
        quality=quality or _QUALITY,
        subsampling="4:4:4",
        speed=_SPEED,
        advanced={"alpha:lossless": "1"},
        icc_profile=picture.icc,
        exif=exif,
        xmp=picture.metadata.xmp,
    )


def _pages(items: dict[int, Item]) -> set[int]:
    """The images that are not tiles, thumbnails or planes of another."""
    parts = {part for item in items.values() for part in item.references.get(b"dimg", ())}
    return {
        number
        for number, item in items.items()
        if item.kind in (b"av01", b"grid") and not item.references.keys() & {b"thmb", b"auxl"}
    } - parts


def _transformed(samples: np.ndarray, properties: dict[bytes, bytes]) -> np.ndarray:
    """Crop, turn and mirror, in the order that the format fixes. EXIF's orientation only repeats these."""
    if b"clap" in properties:
        fractions = struct.unpack(">8i", properties[b"clap"])
        width, height, right, down = (top / bottom for top, bottom in zip(fractions[::2], fractions[1::2], strict=True))
        left, top = int((samples.shape[1] - width) / 2 + right), int((samples.shape[0] - height) / 2 + down)
        samples = samples[top : top + int(height), left : left + int(width)]
        check_size(samples.shape[1], samples.shape[0])
    samples = np.rot90(samples, properties.get(b"irot", b"\0")[0])
    return np.flip(samples, properties[b"imir"][0] % 2) if b"imir" in properties else samples
