"""PQ and HLG, as ITU-R BT.2100 defines them. Like linear light they are graded as sRGB-encoded floats that pass 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uotcli.files.images.linear import by_rows, retyped, srgb_decoded, srgb_encoded

PQ, HLG, BT2020 = 16, 18, 9  # ITU-T H.273 code points
WHITE_NITS = 203  # where BT.2408 puts the white of a standard-range picture
HLG_NITS, HLG_GAMMA, PQ_NITS = 1000, 1.2, 10_000
GLINTS = 0.01  # the share of the pixels that may be too bright to show, so that they do not dim all the rest
LOWEST_KNEE = 0.7  # a lower one leaves more room for highlights, and dulls more of the picture
MASTERING_LEFT_OUT = "its mastering display and light levels are left out"

_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
_A, _B, _C = 0.17883277, 0.28466892, 0.55991073

Curve = Callable[[np.ndarray], np.ndarray]


def _pq_nits(signal: np.ndarray) -> np.ndarray:
    power = signal ** (1 / _M2)
    return PQ_NITS * ((power - _C1).clip(0) / (_C2 - _C3 * power)) ** (1 / _M1)


def _pq_signal(nits: np.ndarray) -> np.ndarray:
    power = (nits / PQ_NITS) ** _M1
    return ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2


def _hlg_nits(signal: np.ndarray) -> np.ndarray:
    """The display's gamma acts on each channel, as in FFmpeg's zscale, and not on luminance. Greys are the same."""
    return HLG_NITS * np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - _C) / _A) + _B) / 12) ** HLG_GAMMA


def _hlg_signal(nits: np.ndarray) -> np.ndarray:
    scene = (nits / HLG_NITS) ** (1 / HLG_GAMMA)
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), _A * np.log((12 * scene).clip(1) - _B) + _C)


_CURVES: dict[int, tuple[str, Curve, Curve]] = {PQ: ("PQ", _pq_nits, _pq_signal), HLG: ("HLG", _hlg_nits, _hlg_signal)}


@dataclass(frozen=True)
class Hdr:
    """How a file coded its light, so that it can be written back alike. The primaries stay the file's own."""

    primaries: int
    curve: int
    bits: int = 10

    @classmethod
    def of(cls, cicp: tuple[int, int] | None, bits: int = 10) -> "Hdr | None":
        """None for a standard-range curve. Primaries that are not named are BT.2100's."""
        if not cicp or cicp[1] not in _CURVES:
            return None
        return cls(BT2020 if cicp[0] in (0, 2) else cicp[0], cicp[1], bits)

    def __str__(self) -> str:
        return _CURVES[self.curve][0]

    def nits(self, signal: np.ndarray) -> np.ndarray:
        return _CURVES[self.curve][1](signal.clip(0, 1))

    def encoded(self, samples: np.ndarray) -> np.ndarray:
        if samples.dtype.kind == "u":
            return self.encoded(np.linspace(0, 1, np.iinfo(samples.dtype).max + 1)[None])[0][samples]
        return by_rows(lambda part: srgb_encoded(self.nits(part.astype(float)) / WHITE_NITS), samples, np.dtype("f4"))

    def stored(self, rgb: np.ndarray, dtype: np.dtype) -> np.ndarray:
        def signal(part: np.ndarray) -> np.ndarray:
            nits = WHITE_NITS * srgb_decoded(part.clip(0))
            return retyped(_CURVES[self.curve][2](nits).clip(0, 1), dtype)

        return by_rows(signal, rgb, dtype)


def peak_of(rgb: np.ndarray, weights: np.ndarray | None = None, ignored: float = GLINTS) -> float:
    """How far a picture reaches without its brightest share, where white is 1; never less than that."""
    if rgb.dtype.kind != "f":
        return 1.0
    step = max(1, max(rgb.shape[:2]) // 512)
    brightness = rgb[::step, ::step].max(2)
    counted = brightness if weights is None else brightness[weights[::step, ::step] > 0]
    return max(1.0, float(np.quantile(counted, 1 - ignored))) if counted.size else 1.0


def rolled_off(rgb: np.ndarray, peak: float) -> np.ndarray:
    """Bends the brightest tones so that `peak` becomes white, and keeps their hue. A lower peak bends fewer."""
    if rgb.dtype.kind != "f":
        return rgb
    return by_rows(lambda part: (part / excess(part, peak)).clip(0, 1), rgb, np.dtype("f4"))


def excess(rgb: np.ndarray, peak: float) -> np.ndarray:
    """How many times brighter each colour is than once it is rolled off."""
    knee = max(LOWEST_KNEE, 2 - peak)
    bend = 1 / (1 - knee) - 1 / (peak - knee) if knee < 1 else 0
    above = (np.maximum(np.maximum(rgb[..., :1], rgb[..., 1:2]), rgb[..., 2:]) - knee).clip(0)
    return (knee + above) / (knee + above / (1 + bend * above)).clip(max=1)
