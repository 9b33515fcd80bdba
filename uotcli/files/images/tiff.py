"""TIFF: tifffile decodes. It cannot write Exif and GPS directories, so the encoder lays out its own strips."""

import io
import math
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.exif import BYTE, LONG, SHORT, UNDEFINED, parse_tags
from uotcli.files.images.linear import retyped, white_of
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still, rescale, unpremultiply
from uotcli.files.images.raw import check_developed

if TYPE_CHECKING:
    from tifffile import TiffPage

SIGNATURE = rb"II[*+]\0|MM\0[*+]"
_DESCRIPTION, _XMP, _IPTC, _ICC, _LAYERS = 270, 700, 33723, 34675, 37724
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_CHANNELS = {_MIN_IS_WHITE: 1, _MIN_IS_BLACK: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4}
_ASSOCIATED, _UNASSOCIATED = 1, 2
_MAX_SAMPLES = 8
_STRIP_BYTES = 2**18  # larger strips pack slightly better, and take more memory to code
_FAINTEST_GLOW = 0.02  # of white; less would report rounding


def decode(data: bytes) -> Stored:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        check_developed(tiff)
        pages = (page.aspage() for page in tiff.pages)
        full = (page for page in pages if not (page.is_reduced or page.is_mask))
        if (page := next(full, None)) is None:
            raise InputError("holds no full-size TIFF image: it is cut short, or is a camera's raw file")
        check_still(next(full, None) is not None or page.imagedepth > 1)
        _check_layout(page, len(data))
        notes: list[str] = []
        samples = _samples(page, notes)
        tags = parse_tags(data, notes, page.offset)
        if page.is_shaped or page.is_imagej or page.is_ome:  # the description is of the old array
            tags = tags.without(_DESCRIPTION)
    if _LAYERS in tags.fields:
        notes.append("only the flattened image is used; its Photoshop layers are left out")
    metadata = Metadata(exif=tags, xmp=tags.raw(_XMP), iptc=tags.raw(_IPTC))
    return Stored(samples, cmyk=page.photometric == _CMYK, icc=tags.raw(_ICC), metadata=metadata, notes=notes)


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import imagecodecs

    samples, metadata = picture.interleaved(), picture.metadata
    height, width, channels = samples.shape
    floats = samples.dtype.kind == "f"
    rows = max(1, _STRIP_BYTES // samples[0].nbytes)
    tags = metadata.exif_with_dpi().with_raw(_ICC, UNDEFINED, picture.icc or b"")
    tags = tags.with_raw(_XMP, BYTE, metadata.xmp).with_raw(_IPTC, UNDEFINED, metadata.iptc)
    for tag, kind, *numbers in (
        (256, LONG, width),
        (257, LONG, height),
        (258, SHORT, *[8 * samples.itemsize] * channels),
        (259, SHORT, 8),  # Deflate
        (262, SHORT, _RGB),
        (277, SHORT, channels),
        (278, LONG, rows),
        (284, SHORT, 1),  # interleaved
        (317, SHORT, 1 if floats else 2),  # horizontal differences
        (339, SHORT, *[3] * channels * floats),
        (338, SHORT, *[_UNASSOCIATED] * (channels - 3)),
    ):
        tags = tags.with_numbers(tag, kind, *numbers)

    starts = range(0, height, rows)
    offsets, sizes = [0] * len(starts), [0] * len(starts)

    def header() -> bytes:
        return tags.with_numbers(273, LONG, *offsets).with_numbers(279, LONG, *sizes).tobytes()

    file.write(header())  # written again once the strips' places are known
    for index, start in enumerate(starts):
        source = samples[start : start + rows]
        strip = source.astype(source.dtype.newbyteorder("<" if tags.order == "<" else ">"))
        if not floats:
            strip[:, 1:] -= source[:, :-1]
        offsets[index] = file.tell()
        sizes[index] = file.write(imagecodecs.deflate_encode(strip.tobytes(), level=1))
    file.seek(0)
    file.write(header())


def _check_layout(page: "TiffPage", file_size: int) -> None:
    check_size(page.imagewidth, page.imagelength)
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength * page.tiledepth)
    if page.samplesperpixel > _MAX_SAMPLES:
        raise InputError(f"has {page.samplesperpixel} channels, and the limit is {_MAX_SAMPLES}")
    # tifffile would fill missing strips with black.
    ends = [offset + size for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)]
    if len(ends) < math.prod(page.chunked) or max(ends) > file_size:
        raise ValueError("it ends early")


def _samples(page: "TiffPage", notes: list[str]) -> np.ndarray:
    # The JPEG decoder turns interleaved YCbCr into RGB.
    decoded_to_rgb = page.photometric == _YCBCR and page.compression in (6, 7) and page.planarconfig == 1
    channels = 3 if decoded_to_rgb else _CHANNELS.get(page.photometric)
    if channels is None:
        model = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"TIFF colour model {model} is not supported; save it as RGB, grey or CMYK")
    if page.samplesperpixel < channels:
        raise ValueError("it has too few channels")

    planes = page.asarray(squeeze=False)[:, 0]
    samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    extras = list(page.extrasamples or [_UNASSOCIATED])[: page.samplesperpixel - channels]
    alpha = [channels + at for at, kind in enumerate(extras) if kind in (_ASSOCIATED, _UNASSOCIATED)][:1]
    if channels + len(alpha) < page.samplesperpixel:
        samples = samples[..., [*range(channels), *alpha]]
        notes.append("its extra channels, which are neither colour nor transparency, are left out")
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)

    if page.photometric == _PALETTE:
        colors = _palette(page)[samples[..., 0]]
        samples = np.dstack((colors, rescale(samples[..., 1:], page.bitspersample, 8 * colors.itemsize)))
    else:
        samples = _full_range(samples, page.bitspersample)
    if alpha and extras[alpha[0] - channels] == _ASSOCIATED:
        samples = _straight(samples, notes)
    if page.photometric == _MIN_IS_WHITE:
        samples[..., 0] = white_of(samples.dtype) - samples[..., 0]
    if page.photometric == _CMYK and samples.dtype.kind == "f":
        samples = retyped(samples, np.dtype(np.uint16))
    return samples


def _straight(samples: np.ndarray, notes: list[str]) -> np.ndarray:
    colors, alpha, floats = samples[..., :-1], samples[..., -1], samples.dtype.kind == "f"
    # Floats hold any colour that has some alpha, and integers only those up to white.
    beyond = colors[alpha <= 0] if floats else colors - np.minimum(colors, alpha[..., None])
    if (beyond > _FAINTEST_GLOW * white_of(samples.dtype)).any():
        notes.append("it glows where it is transparent, which will not show in the output, whose alpha is straight")
    samples = samples.astype(np.float32, copy=False) if floats else samples  # halves overflow under a tiny alpha
    unpremultiply(samples)
    return samples


def _palette(page: "TiffPage") -> np.ndarray:
    """The colour map, which is always 16-bit, at 8 bits where its writer only widened it."""
    colors = np.asarray(page.colormap, np.uint16).T
    if colors.max() < 256:
        return colors.astype(np.uint8)
    return colors if (colors % 257).any() and (colors % 256).any() else (colors >> 8).astype(np.uint8)


def _full_range(samples: np.ndarray, bits: int) -> np.ndarray:
    if samples.dtype.kind == "u" and samples.itemsize <= 2:
        # Packed 5-6-5 samples have a depth each, and arrive already scaled.
        return samples if isinstance(bits, tuple) else rescale(samples, bits)
    if samples.dtype.kind != "f":
        raise InputError(f"TIFF samples of type {samples.dtype} are not supported; save it as 8 or 16-bit unsigned")
    return samples.astype(np.float32) if samples.itemsize > 4 else samples
