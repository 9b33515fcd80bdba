"""JPEG XL: imagecodecs codes the pixels. It neither tells nor takes their colour space, so that is done here."""

import os
from typing import BinaryIO

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import jpeg, libjxl
from uotcli.files.images.boxes import box, boxes
from uotcli.files.images.exif import parse_tags
from uotcli.files.images.hdr import HLG, HLG_GAMMA, HLG_NITS, PQ_NITS, Hdr
from uotcli.files.images.jxl_header import LINEAR, SRGB_CURVE, Header, read_header, relabelled
from uotcli.files.images.linear import SRGB, LinearLight, by_rows, retyped
from uotcli.files.images.metadata import Metadata
from uotcli.files.images.picture import Picture, Stored, packed, rescale, unpremultiply
from uotcli.files.images.profiles import from_linear_srgb, is_rgb_space, linear_twin, named_profile

SIGNATURE = rb"\xff\x0a|\0\0\0\x0cJXL "
_CODESTREAM, _CODE_BOXES = b"\xff\x0a", (b"jxlc", b"jxlp")
_UNIT_NITS = 255  # what 1 stands for in the light that libjxl is given
_SRGB_LUMINANCE = np.array([[0.2126], [0.7152], [0.0722]], np.float32)


def decode(data: bytes) -> Stored:
    import imagecodecs

    parts = [(b"jxlc", memoryview(data))] if data.startswith(_CODESTREAM) else list(boxes(memoryview(data)))
    header, blocks = read_header(_codestream(parts)[:4096]), dict(parts)
    if b"jbrd" in blocks:  # a repacked JPEG, whose profile and metadata come back with it
        return jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
    samples = imagecodecs.jpegxl_decode(data, numthreads=os.cpu_count())
    if header.premultiplied and samples.dtype == np.float16:  # it would overflow under a tiny alpha
        samples = samples.astype(np.float32)
    stored = Stored(samples if samples.dtype.kind == "f" else rescale(samples, header.bits), orientation=1)
    if header.cicp is None:
        _add_profile(stored, data, header)
    elif header.cicp == (1, LINEAR):
        stored.linear = LinearLight.of(SRGB, samples.dtype)
    else:
        stored.cicp, stored.bits = header.cicp, min(header.bits, 16)
    if header.premultiplied:
        unpremultiply(stored.samples)
    for kind, body in parts:
        if kind == b"brob":
            blocks[bytes(body[:4])] = memoryview(imagecodecs.brotli_decode(bytes(body[4:]), out=1 << 24))
    exif, xmp = (bytes(blocks.get(kind, b"")) for kind in (b"Exif", b"xml "))
    stored.metadata = Metadata(exif=parse_tags(exif[4 + int.from_bytes(exif[:4]) :], stored.notes), xmp=xmp)
    return stored


def encode(file: BinaryIO, picture: Picture, quality: int | None) -> None:
    import imagecodecs

    # imagecodecs labels all that is deeper than 8 bits as linear sRGB, so anything else is labelled anew afterwards.
    is_relabelled, lossless, hdr = picture.rgb.dtype == np.uint16 and not picture.linear, quality == 100, picture.hdr
    rgb = picture.rgb
    if is_relabelled and not lossless:  # lossy coding starts from light
        rgb = _light(rgb, hdr) if hdr else LinearLight.of(SRGB, rgb.dtype).stored(rgb)
    samples = packed(rgb, None if picture.alpha is None else retyped(picture.alpha, rgb.dtype))
    level = None if lossless else quality or 95
    coded = imagecodecs.jpegxl_encode(
        samples, level, lossless=lossless, effort=4, usecontainer=True, numthreads=os.cpu_count()
    )
    parts = list(boxes(memoryview(coded)))
    codestream = _codestream(parts)
    if hdr:
        codestream = relabelled(codestream, (hdr.primaries, hdr.curve), HLG_NITS if hdr.curve == HLG else PQ_NITS)
    elif is_relabelled:
        codestream = relabelled(codestream, (1, SRGB_CURVE), _UNIT_NITS)
    exif = picture.metadata.exif_with_dpi().tobytes()
    blocks = (b"jxlc", codestream), (b"Exif", exif and bytes(4) + exif), (b"xml ", picture.metadata.xmp)
    file.writelines(box(kind, body) for kind, body in parts if kind not in _CODE_BOXES)
    file.writelines(box(kind, body) for kind, body in blocks if body)


def _codestream(parts: list[tuple[bytes, memoryview]]) -> bytes:
    return b"".join(body[4 * (kind == b"jxlp") :] for kind, body in parts if kind in _CODE_BOXES)


def _add_profile(stored: Stored, data: bytes, header: Header) -> None:
    """A lossy file with a profile comes out of libjxl as linear sRGB, and is taken back to the profile's space."""
    dtype, light = stored.samples.dtype, None
    if libjxl.library():
        stored.icc, light = libjxl.profile_and_floats(data, stored.samples.shape if header.is_xyb else None)
    else:
        effect = "it was decoded to sRGB, with coarser shadows" if header.is_xyb else "its values were taken as sRGB"
        stored.notes.append(f"its ICC profile cannot be read, so {effect}; convert it to PNG with djxl to avoid that")
    if not header.is_xyb:
        return
    if stored.hdr:
        raise InputError("is lossy HDR whose curve is named only in its profile; convert it to PNG with djxl")
    if light is not None and stored.icc and is_rgb_space(stored.icc):
        light[..., :3] = from_linear_srgb(light[..., :3], stored.icc)
        stored.samples = retyped(light, dtype)
    else:
        stored.samples, stored.linear = stored.samples if light is None else light, LinearLight.of(SRGB, dtype)


def _light(samples: np.ndarray, hdr: Hdr) -> np.ndarray:
    """The linear sRGB from which libjxl's decoder makes these samples. For HLG its gamma acts on luminance."""
    twin = linear_twin(named_profile((hdr.primaries, hdr.curve), []), np.dtype("f4"))
    assert twin
    nits, matrix = hdr.nits(np.linspace(0, 1, 2**16)).astype(np.float32), twin.to_srgb.T.astype(np.float32)

    def light(part: np.ndarray) -> np.ndarray:
        if hdr.curve != HLG:
            return nits[part] @ matrix / _UNIT_NITS
        scene = (nits[part] / HLG_NITS) ** (1 / HLG_GAMMA) @ matrix
        return HLG_NITS / _UNIT_NITS * scene * (scene @ _SRGB_LUMINANCE).clip(0) ** (HLG_GAMMA - 1)

    return by_rows(light, samples, np.dtype("f4"))
