"""Tells a target of a few flat colours from a photo. At the usual ε it would posterise the source."""

import numpy as np

from uotcli.color.palette import Palette
from uotcli.options import COLOR_EPS

MOST_COLORS = 24  # larger swatches found, or speed
FLAT = 4 / 255  # how far a flat colour's pixels stray, after lossy coding
APART = 16 / 255  # nearer colours belong to one gradient
COVERED, COVERED_OF_REST = 0.9, 0.7  # shares of all pixels, and of all but a backdrop: logos found, or photos spared
GAP_SHARE = 1 / 6  # ε ÷ gap², which leaves the map a slope of about 3 across the gap


def blending_eps(source: Palette, target: Palette) -> float | None:
    """An ε that bridges the gaps between the target's flat colours; None if it has none, or the source is as flat."""
    colors = flat_colors(target)
    if colors is None or flat_colors(source) is not None:
        return None
    eps = float(f"{GAP_SHARE * _widest_gap(colors) ** 2:.2g}")
    return eps if eps > COLOR_EPS else None


def flat_colors(palette: Palette) -> np.ndarray | None:
    """The few colours that nearly all pixels have, if there are such."""
    left = palette.measure.weights
    if left[left > 0.01 / MOST_COLORS**2].sum() < COVERED - 0.1:  # spares most photos the search
        return None
    channels, masses = np.ascontiguousarray(palette.measure.points.T), []
    colors: list[np.ndarray] = []
    while len(colors) < MOST_COLORS and left.sum() > 0.01 and left.max() > 1e-3:
        colors.append(channels[:, left.argmax()])
        distances = np.abs(channels - colors[-1][:, None]).max(0)
        masses.append(left[distances <= FLAT].sum())
        channels, left = channels.compress(distances > APART, axis=1), left[distances > APART]
        if sum(masses) + left.sum() < COVERED - 1e-9:  # what has just been passed over is already too much
            return None
    covered = sum(masses) >= COVERED and sum(masses[1:]) >= COVERED_OF_REST * (1 - masses[0]) - 1e-9
    return np.array(colors) if covered else None


def _widest_gap(colors: np.ndarray) -> float:
    """The longest step that it takes to get from any colour to any other."""
    steps = np.linalg.norm(colors[:, None] - colors, axis=2)
    for through in range(len(colors)):
        steps = np.minimum(steps, np.maximum(steps[:, through, None], steps[through]))
    return float(steps.max())
