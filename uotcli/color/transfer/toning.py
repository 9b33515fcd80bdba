"""Toned pictures, such as sepia ones: the colour follows from the luma, along a curve that no matrix can keep to."""

import numpy as np

from uotcli.backend.draws import rows_at
from uotcli.color.render.luminance import LUMA
from uotcli.color.render.pixels import LEVELS
from uotcli.problem.measure import Measure

# The root-mean-square distance from the curve that lossy coding leaves: a share of the tone, within these bounds.
STRAY_SHARE, LEAST_STRAY, MOST_STRAY = 0.25, 2 / 255, 6 / 255
SAMPLE = 4000  # colours: speed, or a truer curve
CLEARLY_OFF = 2  # times the allowed misfit: more than two samples differ by
SMOOTHING = 2 / 255  # along the luma: no bands, or sharp turns of the tone kept


def tone_curve(colors: Measure) -> np.ndarray | None:
    """The colour less its luma, at each 8-bit luma, if all colours lie on that curve."""
    # A glance rules out most photos, and spares them the loading of the random numbers that `thinned` draws.
    glance = Measure.uniform(colors.at(rows_at(colors.probabilities.cumsum(), (np.arange(SAMPLE) + 0.5) / SAMPLE)))
    if _fitted(glance)[1] > CLEARLY_OFF:
        return None
    curve, misfit = _fitted(colors.thinned(SAMPLE)[0])
    return curve if misfit < 1 else None


def _fitted(colors: Measure) -> tuple[np.ndarray, float]:
    """The curve, and the mean squared distance from it as a multiple of what is allowed."""
    luma = colors.points @ LUMA
    levels, chroma = np.rint(luma * (LEVELS - 1)).astype(np.intp), colors.points - luma[:, None]
    sums = np.stack([np.bincount(levels, part, LEVELS) for part in (colors.weights, *(chroma.T * colors.weights))], 1)
    ramp, seen = np.linspace(0, 1, LEVELS), np.flatnonzero(sums[:, 0])
    means = np.stack([np.interp(ramp, ramp[seen], column) for column in (sums[seen, 1:] / sums[seen, :1]).T], 1)
    kernel = np.exp(-0.5 * np.minimum(((ramp[:, None] - ramp) / SMOOTHING) ** 2, 300))
    curve = kernel @ means / kernel.sum(1, keepdims=True)
    strays = np.square(chroma - curve[levels]).sum(1)
    allowed = np.clip(STRAY_SHARE**2 * colors.weights @ np.square(chroma).sum(1), LEAST_STRAY**2, MOST_STRAY**2)
    # A few strong colours, as of one red rose in a grey picture, count as much as a faint cast everywhere.
    return curve.astype(np.float32), float(colors.weights @ strays / allowed)


def toned(colors: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Each colour moved onto the curve, at its own luma."""
    luma = (colors * LUMA).sum(-1).clip(0, 1)
    return luma[..., None] + curve.take((luma * (LEVELS - 1) + 0.5).astype(np.intp), axis=0)
