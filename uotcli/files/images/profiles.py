"""Colour management with Little CMS, through imagecodecs because Pillow's binding stops at 8 bits."""

from functools import lru_cache

import numpy as np

from uotcli.files.images.exif import EXIF_IFD, INTEROP_IFD
from uotcli.files.images.hdr import HLG, PQ, Hdr
from uotcli.files.images.linear import SRGB, LinearLight, srgb_decoded
from uotcli.files.images.picture import Stored

_RELATIVE_COLORIMETRIC, _NO_OPTIMIZE, _BLACK_POINT_COMPENSATION = 1, 0x100, 0x2000
LINEAR_CURVE = 8
_SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}
_ADOBE_PRIMARIES = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
_WIDE_PRIMARIES = {9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046), 12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)}
# Unspecified, sRGB, and the standard-range video spaces such as xvYCC, which viewers show as sRGB.
_PLAIN_PRIMARIES, _PLAIN_CURVES = {0, 1, 2, 5, 6, 7, 22}, {0, 1, 2, 4, 6, 7, 11, 12, 13, 14, 15}


def convert_colors(rgb: np.ndarray, from_icc: bytes | None, to_icc: bytes | None) -> np.ndarray:
    """Express ...×3 colours in another RGB profile (None is sRGB). Colours outside its gamut may be clipped.

    Floats above white stay above it.
    """
    if from_icc == to_icc or not rgb.size or (_is_srgb(from_icc) and _is_srgb(to_icc)):
        return rgb
    if rgb.dtype.kind != "f":
        return _transform(rgb, from_icc, to_icc)
    old, new = (linear_twin(icc, np.dtype("f4")) for icc in (from_icc, to_icc))
    if old and new:
        return LinearLight(np.linalg.solve(new.to_srgb, old.to_srgb), new.dtype).encoded(srgb_decoded(rgb))
    brightness = rgb.max(-1, keepdims=True).clip(1)  # a profile's curves may end at white
    return _transform(rgb / brightness, from_icc, to_icc) * brightness


def from_linear_srgb(light: np.ndarray, icc: bytes) -> np.ndarray:
    return _transform(light, _matrix_profile(SRGB[:6], 1.0), icc)


def is_rgb_space(icc: bytes) -> bool:
    """Whether RGB can be converted both from and to it."""
    return icc[16:20] == _SPACES[3] and _works_both_ways(icc)


def linear_twin(icc: bytes | None, dtype: np.dtype) -> LinearLight | None:
    """Light in the same primaries, for sRGB and the profiles of `named_profile` that have its curve."""
    if icc is None:
        return LinearLight.of(SRGB, dtype)
    found = (primaries for primaries in _WIDE_PRIMARIES.values() if _matrix_profile(primaries) == icc)
    return next((LinearLight.of((*primaries, *SRGB[6:]), dtype) for primaries in found), None)


def to_rgb(colors: np.ndarray, stored: Stored) -> tuple[np.ndarray, bytes | None]:
    """Turn H×W×(1, 3 or 4) colours into RGB and its profile, adding to `stored.notes` where that is a guess.

    Linear light becomes sRGB floats, and `stored.linear` then says how to go back. So does HDR, in its own primaries.
    """
    if hdr := stored.hdr:
        return hdr.encoded(plain_rgb(colors)), named_profile((hdr.primaries, hdr.curve), stored.notes)
    channels, icc = colors.shape[2], None if stored.linear else stored.icc or _implied_profile(stored)
    if icc:
        space = icc[16:20]
        try:
            if space in (_SPACES[3], _SPACES[channels]) and channels != 4:
                stored.linear = _linear_light(icc, colors.dtype)
            if not stored.linear:
                return _through_profile(colors, icc, stored.notes)
        except RuntimeError:
            stored.notes.append("the colour profile is damaged or does not fit the image, and was ignored")
    if channels == 4:
        stored.notes.append("CMYK colours were converted to sRGB without a profile, so they are approximate")
    return stored.linear.encoded(plain_rgb(colors)) if stored.linear else plain_rgb(colors), None


def profile_of(linear: LinearLight) -> bytes:
    return linear.icc or _matrix_profile(linear.chromaticities[:6], 1.0)


def names_known_space(cicp: tuple[int, int]) -> bool:
    return cicp[1] in _PLAIN_CURVES | {LINEAR_CURVE, PQ, HLG} and cicp[0] in _PLAIN_PRIMARIES | _WIDE_PRIMARIES.keys()


def named_profile(cicp: tuple[int, int], notes: list[str]) -> bytes | None:
    """For the ITU-T H.273 code points of the primaries and the transfer curve; for HDR, of its encoded colours."""
    primaries, curve = (hdr.primaries, hdr.curve) if (hdr := Hdr.of(cicp)) else cicp
    if not names_known_space(cicp):
        notes.append(
            f"its unusual colour space (primaries {primaries}, transfer {curve}) is not supported: "
            "sRGB stands in for the unknown part, so the colours will be off"
        )
    if curve == LINEAR_CURVE:
        return _matrix_profile(_WIDE_PRIMARIES.get(primaries, SRGB[:6]), 1.0)
    return _matrix_profile(_WIDE_PRIMARIES[primaries]) if primaries in _WIDE_PRIMARIES else None


def _through_profile(colors: np.ndarray, icc: bytes, notes: list[str]) -> tuple[np.ndarray, bytes | None]:
    channels, space = colors.shape[2], icc[16:20]
    if channels != 4 and is_rgb_space(icc):
        return plain_rgb(colors), icc
    if space != _SPACES[channels]:
        raise RuntimeError("the profile is for other channels")
    if channels == 1 and colors.dtype.kind == "u":
        levels = np.arange(np.iinfo(colors.dtype).max + 1, dtype=colors.dtype)
        return plain_rgb(_transform(levels[:, None], icc, None)[:, 1][colors]), None
    converted = _transform(colors, icc, None)
    notes.append(f"{space.decode().strip()} colours were converted to sRGB through their profile")
    return converted, None


def _linear_light(icc: bytes, dtype: np.dtype) -> LinearLight | None:
    """Where the profile's greys are proportional to light."""
    greys, is_grey = np.array([0.05, 0.25, 0.7], np.float32), icc[16:20] == _SPACES[1]
    probes = greys[:, None] if is_grey else np.vstack([np.outer(greys, [1, 1, 1]), 0.25 + 0.1 * np.eye(3)])
    light = srgb_decoded(_transform(probes.astype(np.float32), icc, None).astype(float))
    if not np.allclose(light[:3], greys[:, None], rtol=0.02):
        return None
    if is_grey:
        return LinearLight.of(SRGB, dtype)
    matrix = (light[3:] - light[1]).T
    return LinearLight(matrix / matrix.sum(1, keepdims=True), dtype, icc)


def plain_rgb(colors: np.ndarray) -> np.ndarray:
    """Grey, RGB or CMYK as RGB, with no profile."""
    if colors.shape[2] != 4:
        return colors if colors.shape[2] == 3 else np.dstack([colors] * 3)
    white = np.iinfo(colors.dtype).max
    light = (~colors[..., 3]).astype(np.uint32)
    return np.dstack([((~colors[..., ink] * light + white // 2) // white).astype(colors.dtype) for ink in range(3)])


def _implied_profile(stored: Stored) -> bytes | None:
    """A profile for a file that names its colour space instead of embedding it."""
    if stored.cicp:
        return named_profile(stored.cicp, stored.notes)
    if stored.metadata.exif.child(EXIF_IFD).child(INTEROP_IFD).raw(1).startswith(b"R03"):  # a camera's Adobe RGB
        return _matrix_profile(_ADOBE_PRIMARIES, 563 / 256)
    return None


@lru_cache
def _matrix_profile(primaries: tuple[float, ...], gamma: float | None = None) -> bytes:
    """A D65 profile with the given gamma, or with sRGB's curve."""
    import imagecodecs

    curve = srgb_decoded(np.linspace(0, 1, 1024))
    profile = imagecodecs.cms_profile(
        "rgb",
        whitepoint=(0.3127, 0.3290, 1.0),
        primaries=[value for at in (0, 2, 4) for value in (*primaries[at : at + 2], 1.0)],
        transferfunction=None if gamma else np.rint(curve * 65535).astype(np.uint16),
        gamma=gamma,
    )
    # A fixed creation date keeps output files the same from run to run.
    return profile[:24] + np.array([2000, 1, 1, 0, 0, 0], ">u2").tobytes() + profile[36:]


@lru_cache(maxsize=8)
def _works_both_ways(icc: bytes) -> bool:
    """Scanner profiles can be converted from but not to, and damaged ones neither way."""
    try:
        _transform(_transform(np.zeros((1, 3), np.uint16), icc, None), None, icc)
    except RuntimeError:
        return False
    return True


@lru_cache(maxsize=8)
def _is_srgb(icc: bytes | None) -> bool:
    """The many sRGB profiles differ in their bytes, so compare what they do: under one 8-bit level anywhere."""
    if icc is None:
        return True
    levels = np.array([0, 4, 12, 32, 64, 128, 192, 255], np.uint16) * 257
    probe = np.stack(np.meshgrid(levels, levels, levels), axis=-1)
    return bool(np.abs(_transform(probe, icc, None).astype(int) - probe).max() < 257)


def _transform(colors: np.ndarray, from_icc: bytes | None, to_icc: bytes | None) -> np.ndarray:
    import imagecodecs

    srgb, channels = imagecodecs.cms_profile("srgb"), colors.shape[-1]
    # Optimised, a 16-bit or grey transform goes through a coarse table that is off by whole 8-bit levels.
    exact = colors.dtype != np.uint8 or channels == 1
    values = np.ascontiguousarray(colors, np.float32 if colors.dtype.kind == "f" else None)
    converted = imagecodecs.cms_transform(
        values.reshape((1, -1) if channels == 1 else (-1, 1, channels)),
        from_icc or srgb,
        to_icc or srgb,
        colorspace=_SPACES[channels].decode().strip().lower(),
        planar=False,
        outcolorspace="rgb",
        intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION | (_NO_OPTIMIZE if exact else 0),
    )
    return converted.reshape(*colors.shape[:-1], 3)
