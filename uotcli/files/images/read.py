"""From a file of any format to an upright picture or mask."""

import struct
from pathlib import Path

import numpy as np

from uotcli.errors import InputError, UotError
from uotcli.files.images.exr import without_glow
from uotcli.files.images.formats import FORMATS, Format, recognised
from uotcli.files.images.linear import retyped, white_of
from uotcli.files.images.picture import Picture, Stored, packed
from uotcli.files.images.profiles import plain_rgb, to_rgb
from uotcli.files.pipes import open_input

_HEAD = 128  # bytes, which hold every signature


def read_image(path: Path) -> Picture:
    """Read a still image, whatever its suffix says. A file that cannot be used is an InputError."""
    stored = _decode(path)
    orientation, colors, alpha = _upright(stored)
    rgb, icc = to_rgb(colors, stored)
    if rgb.dtype.kind == "f":
        rgb = rgb.astype(np.float32, copy=False)
        alpha = None if alpha is None else retyped(alpha, np.dtype("f4")).clip(0, 1)
    return Picture(
        packed(rgb),
        None if alpha is None else np.ascontiguousarray(alpha),
        icc,
        stored.metadata.upright(rgb.shape[1], rgb.shape[0], transposed=orientation > 4),
        tuple(dict.fromkeys(stored.notes)),
        stored.linear,
        stored.hdr,
    )


def read_samples(path: Path) -> np.ndarray:
    """Upright RGB as stored, for images whose values are no colours to manage."""
    return packed(plain_rgb(_upright(_decode(path))[1]))


def read_painted(path: Path) -> np.ndarray:
    """A map of regions, in which what is transparent counts as black."""
    _, colors, alpha = _upright(without_glow(_decode(path)))
    rgb = packed(plain_rgb(colors))
    return rgb if alpha is None else rgb * (alpha > white_of(alpha.dtype) / 2)[..., None]


def format_of(path: Path) -> Format | None:
    """By the file's content; None also where it cannot be read."""
    try:
        with open_input(path) as file:
            return recognised(path, file.read(_HEAD))
    except OSError:
        return None


def read_mask(path: Path) -> np.ndarray:
    """H×W float32 weights in [0, 1]: the grey level as stored, times alpha."""
    _, colors, alpha = _upright(without_glow(_decode(path)))
    white = white_of(colors.dtype)
    if colors.shape[2] == 1:
        mask = colors[..., 0].astype(np.float32, order="C")
    else:
        # Rec. 601 weights in 256ths are exact in float32, so that white is exactly 1.
        mask = np.einsum("hwc,c->hw", plain_rgb(colors), np.array([77, 150, 29], np.float32) / 256, order="C")
    mask /= white
    if alpha is not None:
        mask *= alpha / np.float32(white)
    if not mask.clip(0, 1, out=mask).any():
        raise InputError(f"{path}: the mask is empty: every pixel is black or transparent")
    return mask


def _finite(stored: Stored) -> Stored:
    samples = stored.samples
    if samples.dtype.kind == "f":
        if not (finite := np.isfinite(samples)).any():
            raise InputError("holds no finite floating-point samples")
        if not finite.all():
            stored.samples = np.nan_to_num(samples, nan=0, posinf=samples[finite].max(), neginf=0)
            stored.notes.append(f"{finite.size - finite.sum():,} NaN or infinite samples were replaced")
        if np.median(stored.samples[::8, ::8]) > 4:
            stored.notes.append("most of its floating-point samples lie far above 1, which is taken as white")
    return stored


def _decode(path: Path) -> Stored:
    try:
        with open_input(path) as file:
            format = recognised(path, head := file.read(_HEAD))
            data = head + file.read() if format else b""
    except IsADirectoryError as error:
        raise InputError(f"{path}: is a folder, not an image") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    if format is None:
        names = ", ".join(format.name for format in FORMATS)
        cause = f"not an image in a supported format ({names})" if head else "the file is empty"
        raise InputError(f"{path}: {cause}")
    try:
        return _finite(format.codec.decode(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise UotError(f"{path}: not enough memory to decode it") from error
    except Exception as error:  # on damaged files, decoders raise errors of every kind
        obscure = isinstance(error, LookupError | TypeError | struct.error)
        cause = "its structure is damaged" if obscure else " ".join(str(error).split())[:200]
        raise InputError(f"{path}: truncated or corrupt {format.name} file: {cause}") from error


def _upright(stored: Stored) -> tuple[int, np.ndarray, np.ndarray | None]:
    """The orientation, and views of the colours and the alpha with it applied."""
    orientation = stored.orientation or stored.metadata.orientation()
    samples = np.atleast_3d(stored.samples)
    if orientation > 4:
        samples = samples.swapaxes(0, 1)
    samples = samples[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
    channels = 4 if stored.cmyk else 3 if samples.shape[2] > 2 else 1
    return orientation, samples[..., :channels], samples[..., channels] if samples.shape[2] > channels else None
