"""WebP."""

from typing import BinaryIO

from uotcli.files.images.exif import parse_tags
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still

SIGNATURE = rb"RIFF....WEBP"


def decode(data: bytes) -> Stored:
    import imagecodecs

    position, end = 12, 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise ValueError("it ends early")
    chunks: dict[bytes, bytes] = {}
    while position + 8 <= end:
        kind, size = data[position : position + 4], int.from_bytes(data[position + 4 : position + 8], "little")
        check_still(kind == b"ANMF" and kind in chunks)
        chunks[kind] = data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2
    if canvas := chunks.get(b"VP8X"):  # only this header can declare more than the limit
        check_size(int.from_bytes(canvas[4:7], "little") + 1, int.from_bytes(canvas[7:10], "little") + 1)
    notes: list[str] = []
    metadata = Metadata(exif=parse_tags(chunks.get(b"EXIF", b""), notes), xmp=chunks.get(b"XMP ", b""))
    return Stored(imagecodecs.webp_decode(data, index=0), icc=chunks.get(b"ICCP"), metadata=metadata, notes=notes)


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    from PIL import Image

    lossless = quality == 100
    Image.fromarray(picture.interleaved()).save(
        file,
        "WEBP",
        lossless=lossless,
        quality=0 if lossless else quality or 95,  # for lossless coding, this is the effort
        method=0 if lossless else 2,  # higher methods take twice as long or more, for files within 2%
        exact=True,
        icc_profile=picture.icc,
        exif=picture.metadata.exif_with_dpi().tobytes(),
        xmp=picture.metadata.xmp,
    )
