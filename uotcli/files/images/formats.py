"""The formats: how each is recognised, and what it can hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

from uotcli.errors import InputError
from uotcli.files.images import avif, bmp, exr, gif, heic, jpeg, jxl, png, tiff, webp
from uotcli.files.images.picture import MAX_PIXELS, Picture, Stored
from uotcli.files.images.raw import RAW_REFUSAL, is_raw_name, starts_as_raw


class Codec(Protocol):
    """A format's module."""

    SIGNATURE: bytes  # a pattern for the start of the file

    def decode(self, data: bytes) -> Stored: ...
    def encode(self, file: BinaryIO, picture: Picture, quality: int | None) -> None: ...


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str
    codec: Codec
    bits: int = 8  # of integer samples
    hdr_bits: int = 0  # of PQ and HLG samples; 0 where it cannot name those curves
    floats: str = ""  # "any", or "linear" where they always stand for linear light
    max_side: int = MAX_PIXELS
    holds: str = "alpha icc exif xmp"  # alpha, icc, primaries, and fields of Metadata
    max_block: int = 2**31 - 1  # bytes of EXIF, XMP or IPTC
    premultiplies: bool = False  # its encoder does, and so takes the light unrounded
    missing: Callable[[], str] = lambda: ""  # why it cannot be used in this installation

    def can_hold(self, what: str) -> bool:
        return what in self.holds.split()


FORMATS = (
    Format("PNG", ".png", png, bits=16, hdr_bits=16, max_side=png.MAX_SIDE, holds="alpha icc exif xmp text"),
    Format(
        "JPEG",
        ".jpg .jpeg .jpe .jfif",
        jpeg,
        max_side=65_500,
        holds="icc exif xmp iptc comments",
        max_block=jpeg.MAX_BLOCK,
    ),
    Format("TIFF", ".tif .tiff", tiff, bits=16, floats="any", holds="alpha icc exif xmp iptc"),
    Format("WebP", ".webp", webp, max_side=16_383),
    Format("BMP", ".bmp", bmp, holds="alpha"),
    Format("AVIF", ".avif", avif, hdr_bits=10, max_side=16_384, missing=avif.missing),
    Format("HEIC", ".heic .heif .hif", heic, bits=10, hdr_bits=10, max_side=16_384, missing=heic.missing),
    Format("JPEG XL", ".jxl", jxl, bits=16, hdr_bits=16, floats="linear", holds="alpha exif xmp"),
    Format("OpenEXR", ".exr", exr, bits=0, floats="linear", holds="alpha primaries exr", premultiplies=True),
    Format("GIF", ".gif", gif, max_side=65_535, holds="alpha"),
)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes.split()}
IMAGE_SUFFIXES = tuple(BY_SUFFIX)


def recognised(path: Path, head: bytes) -> Format | None:
    """By the file's start. The name counts only to refuse a camera's raw file, which often starts as a TIFF."""
    format = next((format for format in FORMATS if re.match(format.codec.SIGNATURE, head, re.S)), None)
    if starts_as_raw(head) or (head and is_raw_name(path) and format in (None, BY_SUFFIX[".tif"])):
        raise InputError(f"{path}: {RAW_REFUSAL}")
    return format


def output_suffix(source_path: Path) -> str:
    """The suffix of a default output name: the source's own if that can be written and has colours enough."""
    format = BY_SUFFIX.get(source_path.suffix.lower())
    return source_path.suffix if format and not format.missing() and format.name != "GIF" else ".png"
