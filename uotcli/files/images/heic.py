"""HEIC, through the optional pillow-heif."""

import io
from importlib.util import find_spec
from typing import BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.boxes import is_sequence
from uotcli.files.images.exif import EXIF_PREFIX, parse_tags
from uotcli.files.images.hdr import BT2020, MASTERING_LEFT_OUT
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, check_size, check_still, rescale, unpremultiply

SIGNATURE = rb"....ftyp(he[iv][cxms]|m[is]f1)"


def missing() -> str:
    return "" if find_spec("pillow_heif") else "HEIC needs the optional extra uotcli[heic]: pip install pillow-heif"


def decode(data: bytes) -> Stored:
    if reason := missing():
        raise InputError(reason)
    import pillow_heif

    check_still(is_sequence(data))
    file = pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    check_still(len(file) > 1)
    check_size(*file.size)
    info = file.info
    samples = rescale(np.array(file)[:, : file.size[0]], info["bit_depth"])
    if file.premultiplied_alpha:
        unpremultiply(samples)
    # libheif has applied the container's rotation, which EXIF's orientation only repeats.
    stored = Stored(samples, icc=info.get("icc_profile"), orientation=1, bits=info["bit_depth"])
    if space := info.get("nclx_profile"):
        stored.cicp = space["color_primaries"], space["transfer_characteristics"]
    stored.metadata = Metadata(exif=parse_tags(info.get("exif") or b"", stored.notes), xmp=info.get("xmp") or b"")
    if info.get("aux") or info.get("depth_images"):
        stored.notes.append("only the main image is used; its extra images (HDR gain map or depth) are left out")
    if info.get("content_light_level") or info.get("mastering_display_colour_volume"):
        stored.notes.append(MASTERING_LEFT_OUT)
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import pillow_heif

    samples, exif = picture.interleaved(), picture.metadata.exif_with_dpi().tobytes()
    height, width, channels = samples.shape
    deep = samples.dtype == np.uint16
    space: dict[str, int] = {}
    if hdr := picture.hdr:
        space = {"color_primaries": hdr.primaries, "transfer_characteristics": hdr.curve}
        space |= {"matrix_coefficients": BT2020, "full_range_flag": 1}
    pillow_heif.encode(
        "RGBA"[:channels] + (";16" if deep else ""),
        (width, height),
        (samples << 6 if deep else samples).tobytes(),  # the encoder keeps the top 10 of 16 bits
        file,
        quality=-1 if channels == 4 else quality or 75,  # only lossless coding keeps alpha exact
        enc_params={"preset": "superfast"},
        icc_profile=picture.icc,
        exif=EXIF_PREFIX + exif if exif else None,
        xmp=picture.metadata.xmp or None,
        **space,
    )
