"""BMP: Pillow decodes. It writes alpha in a way that readers ignore, so the encoder is here."""

import io
import struct
from typing import BinaryIO

import numpy as np

from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size

SIGNATURE = rb"BM.{13}\0\0\0"
_FILE_HEADER, _V5_HEADER = 14, 124


def decode(data: bytes) -> Stored:
    from PIL.BmpImagePlugin import BmpImageFile

    # Image.open would apply Pillow's pixel limit, which is lower than ours and global.
    with BmpImageFile(io.BytesIO(data)) as image:
        check_size(*image.size)
        samples = np.array(image if image.mode in ("L", "RGB", "RGBA") else image.convert("RGB"))
        stored = Stored(samples, metadata=Metadata(dpi=image.info.get("dpi")))
    if data[_FILE_HEADER] == _V5_HEADER and data[70:74] == b"DEBM":  # an embedded profile
        offset, size = struct.unpack_from("<II", data, 126)
        stored.icc = data[_FILE_HEADER + offset :][:size]
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    samples = picture.interleaved()
    height, width, channels = samples.shape
    rows = np.zeros((height, (width * channels + 3) // 4 * 4), np.uint8)
    for to, channel in enumerate((2, 1, 0, 3)[:channels]):
        rows[::-1, to : width * channels : channels] = samples[..., channel]
    # Only the longer header, with bit masks, can declare alpha.
    masks = struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs") if channels == 4 else b""
    per_metre = (round(dots / 0.0254) for dots in picture.metadata.dpi or (0, 0))
    layout = (40 + len(masks), width, height, 1, 8 * channels, 3 if masks else 0, rows.size, *per_metre)
    header = struct.pack("<IiiHHIIII8x", *layout) + masks
    start = _FILE_HEADER + len(header)
    file.writelines((struct.pack("<2sI4xI", b"BM", start + rows.size, start), header, rows.data))
