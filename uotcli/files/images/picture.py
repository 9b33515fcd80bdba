"""An image in memory, as its file stores it and as the rest of the program sees it."""

from dataclasses import dataclass, field

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images.hdr import Hdr
from uotcli.files.images.linear import LinearLight
from uotcli.files.images.metadata import Metadata

MAX_PIXELS = 500_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright RGB pixels, with all that it takes to write them back."""

    rgb: np.ndarray  # H×W×3, uint8, uint16 or floats, not premultiplied
    alpha: np.ndarray | None = None  # H×W, of the same type
    icc: bytes | None = None  # the RGB profile that `rgb` is in; None is sRGB
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[str, ...] = ()  # what the user should be told about the file
    linear: LinearLight | None = None  # how the file stored what `rgb` holds as sRGB
    hdr: Hdr | None = None  # likewise, where it had an HDR curve; `icc` then has its primaries

    def interleaved(self) -> np.ndarray:
        """Contiguous RGB or RGBA, as encoders take it."""
        return packed(self.rgb, self.alpha)


@dataclass
class Stored:
    """What a decoder found, before orientation and colour management."""

    samples: np.ndarray  # H×W or H×W×C, full-range uint8 or uint16, or floats: grey, RGB or CMYK, then any alpha
    cmyk: bool = False
    icc: bytes | None = None
    cicp: tuple[int, int] | None = None  # the ITU-T H.273 code points of the primaries and the transfer curve
    linear: LinearLight | None = None  # set by formats that say so without a profile
    orientation: int | None = None  # set by formats whose container overrules EXIF
    metadata: Metadata = field(default_factory=Metadata)
    notes: list[str] = field(default_factory=list)
    bits: int | None = None  # that the file had, where they are fewer than the samples' type holds

    @property
    def hdr(self) -> Hdr | None:
        """By the code points, which a profile may hold too."""
        bits = self.bits or min(16, 8 * self.samples.itemsize)
        return None if self.cmyk else Hdr.of(self.cicp, bits) or Hdr.of(_code_points_in(self.icc or b""), bits)


def _code_points_in(icc: bytes) -> tuple[int, int] | None:
    tags = icc[132:][: 12 * int.from_bytes(icc[128:132])]
    starts = [int.from_bytes(tags[at + 4 : at + 8]) for at in range(0, len(tags), 12) if tags[at : at + 4] == b"cicp"]
    return next(((icc[start + 8], icc[start + 9]) for start in starts if start + 12 <= len(icc)), None)


def packed(colors: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """One contiguous array of the channels, copied only if need be."""
    if alpha is None and colors.flags.c_contiguous:
        return colors
    # NumPy copies plane by plane several times as fast as pixel by pixel.
    planes = [*np.moveaxis(colors, 2, 0), *([] if alpha is None else [alpha])]
    return np.stack(planes, axis=2, out=np.empty((*colors.shape[:2], len(planes)), colors.dtype))


def check_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise ValueError("it has no pixels")
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}×{height} pixels is beyond the limit of {MAX_PIXELS // 10**6} megapixels")


def check_still(several: bool) -> None:
    if several:
        raise InputError("is animated or multi-page; save each frame or page as a file of its own")


def rescale(samples: np.ndarray, bits: int, new_bits: int | None = None) -> np.ndarray:
    """Round to the nearest levels of another depth; by default, fill the smallest type that holds the samples."""
    new_bits = new_bits or (8 if bits <= 8 else 16)
    if bits == new_bits:
        return samples
    levels = np.rint(np.linspace(0, 2**new_bits - 1, 2**bits))
    return levels.astype(np.uint8 if new_bits <= 8 else np.uint16)[samples]


def unpremultiply(samples: np.ndarray) -> None:
    """Divide the colours by the last channel, in place, a row at a time to save memory."""
    if samples.dtype.kind == "f":  # light without cover, as of a glow, stays as it is
        np.divide(samples[..., :-1], samples[..., -1:], out=samples[..., :-1], where=samples[..., -1:] > 0)
        return
    white = np.iinfo(samples.dtype).max
    for row in samples:
        row[:, :-1] = np.minimum(np.rint(row[:, :-1] * (white / np.maximum(row[:, -1:], 1))), white)
