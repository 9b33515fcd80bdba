"""What a file says about its picture, and keeping that true of the recoloured, upright one."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from uotcli.files.images.exif import EXIF_IFD, LONG, ORIENTATION, RATIONAL, SHORT, Tags

_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_PIXEL_WIDTH, _PIXEL_HEIGHT = 40962, 40963
_DESCRIPTIVE_TAGS = {269, 270, 271, 272, ORIENTATION, 285, 305, 306, 315, 316}
# The layout of the old pixels, and blocks that are carried on their own or hold old pixels.
_STORAGE_TAGS = {*range(254, 531), 532, 700, 32995, 32996, 32997, 32998, 33723, 34377, 34675, 37724} - _DESCRIPTIVE_TAGS

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>)\s*)([1-8])""")
# Thumbnails, and pointers to gain maps, videos and extensions that the output does not have.
_STALE_NAME = (
    rb"(?:x[am]p:Thumbnails|G?Container:Directory|xmpNote:HasExtendedXMP|hdrgm:\w+"
    rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*)"
)
_XMP_STALE = re.compile(rb"""<(%b)\b[^<>]*(?:/>|>.*?</\1>)|\s%b=(?:"[^"]*"|'[^']*')""" % (2 * (_STALE_NAME,)), re.S)


@dataclass(frozen=True)
class Metadata:
    exif: Tags = field(default_factory=Tags)
    xmp: bytes = b""
    dpi: tuple[float, float] | None = None
    iptc: bytes = b""
    comments: tuple[bytes, ...] = ()  # of a JPEG
    text: tuple[tuple[bytes, bytes], ...] = ()  # of a PNG: chunk type and content
    exr: dict[str, Any] = field(default_factory=dict)  # attributes, and under "channels" the further layers

    def orientation(self) -> int:
        """The EXIF orientation, or failing that XMP's."""
        found = self.exif.numbers(ORIENTATION) or [int(digit) for _, digit in _XMP_ORIENTATION.findall(self.xmp)]
        return found[0] if found and 1 <= found[0] <= 8 else 1

    def upright(self, width: int, height: int, transposed: bool) -> "Metadata":
        """The same for the picture once it is turned upright, less all that describes the old file's storage."""
        exif = self.exif.without(*self.exif.fields.keys() & _STORAGE_TAGS)
        if ORIENTATION in exif.fields:
            exif = exif.with_numbers(ORIENTATION, SHORT, 1)
        if _PIXEL_WIDTH in (photo := exif.child(EXIF_IFD)).fields:
            photo = photo.with_numbers(_PIXEL_WIDTH, LONG, width).with_numbers(_PIXEL_HEIGHT, LONG, height)
            exif = replace(exif, children=exif.children | {EXIF_IFD: photo})
        sound = (pair for pair in (self.dpi, self._exif_dpi()) if pair and 1 <= min(pair) <= max(pair) < 2**16)
        dpi = next(sound, None)
        xmp = _XMP_STALE.sub(b"", _XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp))
        return replace(self, exif=exif, xmp=xmp, dpi=dpi[::-1] if dpi and transposed else dpi)

    def exif_with_dpi(self) -> Tags:
        if not self.dpi:
            return self.exif
        exif = self.exif.with_numbers(_RESOLUTION_UNIT, SHORT, 2)
        for tag, dots in zip((_X_RESOLUTION, _Y_RESOLUTION), self.dpi, strict=True):
            exif = exif.with_numbers(tag, RATIONAL, round(dots * 10_000), 10_000)
        return exif

    def _exif_dpi(self) -> tuple[float, float] | None:
        match [self.exif.numbers(tag) for tag in (_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT)]:
            case [[x, per_x], [y, per_y], [] | [2] | [3] as unit] if per_x and per_y:
                scale = 2.54 if unit == [3] else 1
                return scale * x / per_x, scale * y / per_y
        return None
