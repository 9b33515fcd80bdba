"""Fitting a picture to an output format, saying what does not fit, and writing it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from uotcli.errors import InputError, UotError
from uotcli.files.atomic import atomic_file, check_writable
from uotcli.files.images.formats import BY_SUFFIX, FORMATS, Format
from uotcli.files.images.hdr import peak_of, rolled_off
from uotcli.files.images.linear import SRGB, LinearLight, retyped, white_of
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, rescale
from uotcli.files.images.profiles import convert_colors, linear_twin, profile_of

_BLOCKS = {
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "comments": "JPEG comment",
    "text": "PNG text",
    "exr": "OpenEXR layer and attribute",
}


def check_image_output(path: Path, picture: Picture | None = None, suffix: str = "") -> None:
    """Refuse, before any work is done, an output that `write_image` could not write."""
    check_writable(path)
    _format_for(path, picture, suffix)


def write_image(path: Path, picture: Picture, quality: int | None = None, suffix: str = "") -> tuple[str, ...]:
    """Write in the format that `suffix` or else the path names, and return notes on all that it could not hold.

    `quality`, from 1 to 100, matters to JPEG, WebP, AVIF, HEIC and JPEG XL only.
    """
    format = _format_for(path, picture, suffix)
    if quality is not None and not 1 <= quality <= 100:
        raise InputError(f"quality must be from 1 to 100, not {quality}")
    notes: list[str] = []
    picture = (_fit_hdr if picture.hdr else _fit_pixels)(picture, format, notes)
    picture = replace(picture, metadata=_fit_metadata(picture.metadata, format, notes))
    if format.name == "GIF":
        notes.append("GIF holds only 256 colours; PNG keeps all")
    with atomic_file(path) as file:
        try:
            format.codec.encode(file, picture, quality)
        except (RuntimeError, ValueError) as error:
            raise UotError(f"{path}: cannot encode as {format.name}: {' '.join(str(error).split())}") from error
    return tuple(notes)


def _format_for(path: Path, picture: Picture | None, suffix: str) -> Format:
    format = BY_SUFFIX.get((suffix or path.suffix).lower())
    if format is None:
        suffixes = ", ".join(known.suffixes.split()[0] for known in FORMATS)
        raise InputError(f"{path}: unknown output format; end the name in one of {suffixes}")
    if reason := format.missing():
        raise InputError(f"{path}: {reason}")
    if picture is None:
        return format
    height, width = picture.rgb.shape[:2]
    if max(width, height) > format.max_side:
        raise InputError(
            f"{path}: {width}×{height} is too large for {format.name}, which holds {format.max_side} pixels a side; "
            "use TIFF"
        )
    alpha = picture.alpha
    if alpha is not None and not format.can_hold("alpha") and alpha.min() < white_of(alpha.dtype):
        able = ", ".join(other.name for other in FORMATS if other.can_hold("alpha") and not other.missing())
        raise InputError(f"{path}: {format.name} cannot hold the image's transparency (alpha); use one of {able}")
    if alpha is not None and format.name == "GIF" and not np.isin(alpha, (0, white_of(alpha.dtype))).all():
        raise InputError(f"{path}: GIF cannot hold the image's partial transparency; use PNG")
    return format


def _fit_hdr(picture: Picture, format: Format, notes: list[str]) -> Picture:
    """With its own curve if the format can name that, else as linear light if it holds floats, else as sRGB."""
    hdr, deep = picture.hdr, np.dtype(np.uint16)
    assert hdr
    if format.hdr_bits:
        if hdr.bits > format.hdr_bits:
            notes.append(f"{hdr.bits}-bit samples were reduced to {format.hdr_bits} bits for {format.name}")
        rgb = rescale(hdr.stored(picture.rgb, deep), 16, format.hdr_bits)
        alpha = None if picture.alpha is None else rescale(retyped(picture.alpha, deep), 16, format.hdr_bits)
        return replace(picture, rgb=rgb, alpha=alpha, icc=None)
    rgb, linear = convert_colors(picture.rgb, picture.icc, None), None
    if format.floats:
        linear = linear_twin(picture.icc, np.dtype("f4"))
        notes.append(f"its {hdr} values were written as linear light for {format.name}, with 1 for 203 cd/m²")
    else:
        rgb = retyped(rolled_off(rgb, peak_of(picture.rgb, picture.alpha)), np.dtype(np.uint8))
        notes.append(f"{format.name} cannot hold HDR, so it is written as sRGB with the highlights rolled off")
    return _fit_pixels(replace(picture, rgb=rgb, icc=None, linear=linear, hdr=None), format, notes)


def _fit_pixels(picture: Picture, format: Format, notes: list[str]) -> Picture:
    """The result's `rgb` is as the file will store it."""
    rgb, alpha, icc, linear = picture.rgb, picture.alpha, picture.icc, _linear_for(picture, format)
    if alpha is not None and not format.can_hold("alpha"):
        alpha = None
        notes.append(f"{format.name} cannot hold the alpha channel, which was fully opaque and was left out")
    if icc and not format.can_hold("icc"):
        rgb, icc = convert_colors(retyped(rgb, np.dtype("f4")) if linear else rgb, icc, None), None
        notes.append(f"{format.name} is written without a colour profile, so the colours are in sRGB")
    if linear:
        rgb = (replace(linear, dtype=np.dtype("f4")) if format.premultiplies else linear).stored(rgb)
        icc = profile_of(linear) if format.can_hold("icc") else None
    elif rgb.dtype.kind == "f" and (not format.floats or (picture.linear and picture.linear.dtype.kind == "u")):
        clipped = "" if -1e-3 < rgb.min() < rgb.max() + 1e-9 < 1.001 else ", and clipped to [0, 1]"
        rgb = retyped(rgb, np.dtype("u1" if picture.linear and picture.linear.dtype == np.uint8 else "u2"))
        done = "linear light was encoded as sRGB" if picture.linear else "floating-point samples were rounded"
        notes.append(f"{done} for {format.name}{clipped}")
    alpha = None if alpha is None else retyped(alpha, rgb.dtype)
    if rgb.dtype == np.uint16 and format.bits < 16:
        rgb = rescale(rgb, 16, format.bits)
        alpha = None if alpha is None else rescale(alpha, 16, format.bits)
        if picture.rgb.dtype.kind == "u":
            notes.append(
                f"16-bit samples were reduced to {format.bits} bits for {format.name}; PNG and TIFF keep all 16"
            )
    return replace(picture, rgb=rgb, alpha=alpha, icc=icc, linear=linear)


def _linear_for(picture: Picture, format: Format) -> LinearLight | None:
    """Light goes back as it came if the format holds all of its depth. Fewer bits would band in the shadows."""
    own = picture.linear
    dtype = own.dtype if own else picture.rgb.dtype
    if format.floats == "linear" and (dtype.kind == "f" or not format.bits):
        dtype = dtype if dtype.kind == "f" else np.dtype("f2" if dtype == np.uint8 else "f4")
    elif not (own and (format.floats if dtype.kind == "f" else dtype == np.uint16 and format.bits == 16)):
        return None
    keeps_primaries = own and (format.can_hold("icc") or format.can_hold("primaries"))
    return replace(own, dtype=dtype) if own and keeps_primaries else LinearLight.of(SRGB, dtype)


def _fit_metadata(metadata: Metadata, format: Format, notes: list[str]) -> Metadata:
    sizes = {"exif": len(metadata.exif_with_dpi().tobytes()), "xmp": len(metadata.xmp), "iptc": len(metadata.iptc)}
    for block, label in _BLOCKS.items():
        too_large = sizes.get(block, 0) > format.max_block
        if getattr(metadata, block) and (too_large or not format.can_hold(block)):
            metadata = replace(metadata, **{block: getattr(Metadata(), block)})
            notes.append(
                f"the {label} metadata was left out: {format.name} cannot hold {'so much' if too_large else 'it'}"
            )
    return metadata
