"""CIEDE2000, the difference between two colours as the eye sees it: about 1 is just visible."""

import numpy as np

TO_XYZ = np.array(
    [[0.4124564, 0.3575761, 0.1804375], [0.2126729, 0.7151522, 0.072175], [0.0193339, 0.119192, 0.9503041]]
)


def lab_of(srgb: np.ndarray) -> np.ndarray:
    srgb = srgb.clip(0, 1)
    light = np.where(srgb > 0.04045, ((srgb + 0.055) / 1.055) ** 2.4, srgb / 12.92)
    xyz = light @ TO_XYZ.T / TO_XYZ.sum(1)
    x, y, z = np.where(xyz > (6 / 29) ** 3, np.cbrt(xyz), xyz * 841 / 108 + 4 / 29).T
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], 1)


def delta_e(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between the rows of two n×3 arrays of CIELAB colours."""
    lightness, a, b = np.stack([first.T, second.T], 1)
    a = a * (1.5 - _vividness(np.hypot(a, b).mean(0)) / 2)
    chroma, hue = np.hypot(a, b), np.arctan2(b, a)
    turn = (hue[1] - hue[0] + np.pi) % (2 * np.pi) - np.pi
    mean_hue, mean_chroma, from_grey = (hue[0] + turn / 2) % (2 * np.pi), chroma.mean(0), (lightness.mean(0) - 50) ** 2
    waves = ((-0.17, 1, -30), (0.24, 2, 0), (0.32, 3, 6), (-0.2, 4, -63))
    tolerance = 1 + sum(size * np.cos(times * mean_hue + np.radians(phase)) for size, times, phase in waves)
    in_lightness = (lightness[1] - lightness[0]) / (1 + 0.015 * from_grey / np.sqrt(20 + from_grey))
    in_chroma = (chroma[1] - chroma[0]) / (1 + 0.045 * mean_chroma)
    in_hue = 2 * np.sqrt(chroma.prod(0)) * np.sin(turn / 2) / (1 + 0.015 * mean_chroma * tolerance)
    blue = -2 * _vividness(mean_chroma) * np.sin(np.pi / 3 * np.exp(-(((np.degrees(mean_hue) - 275) / 25) ** 2)))
    return np.sqrt(in_lightness**2 + in_chroma**2 + in_hue**2 + blue * in_chroma * in_hue)


def _vividness(chroma: np.ndarray) -> np.ndarray:
    return np.sqrt(chroma**7 / (chroma**7 + 25.0**7))
