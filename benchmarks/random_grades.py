"""Known grades, and pairs of shots that differ by one."""

from collections.abc import Callable

import numpy as np

LUMA = np.array([0.2126, 0.7152, 0.0722])
WIDTH_SEEN, HEIGHT_SEEN = 0.7, 0.84  # by each of two reframed shots


def random_grade(seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """Exposure, white balance, gamma, an S-curve, saturation and split toning, on 8-bit RGB."""
    draw = np.random.default_rng(seed)
    gains = 2 ** draw.uniform(-0.8, 0.6) * np.exp(draw.uniform(-0.22, 0.22, 3))
    gamma, contrast, saturation = np.exp(draw.uniform(-0.25, 0.25)), draw.uniform(-0.3, 0.6), draw.uniform(0.7, 1.3)
    shadows, highlights = draw.uniform(-0.05, 0.05, (2, 3))

    def grade(image: np.ndarray) -> np.ndarray:
        x = ((image / 255) ** 2.2 * gains).clip(0, 1) ** (gamma / 2.2)
        x += contrast * (x * x * (3 - 2 * x) - x)
        luma = (x @ LUMA)[..., None]
        x = luma + saturation * (x - luma) + shadows * (1 - luma) ** 2 + highlights * luma**2
        return np.rint(255 * x.clip(0, 1)).astype(np.uint8)

    return grade


def shots(photo: np.ndarray, seed: int, *, reframed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A source, its reference, and the source as it should come out. Reframed, they come from opposite corners."""
    graded = random_grade(seed)(photo)
    if not reframed:
        return photo, graded, graded
    height, width = round(HEIGHT_SEEN * photo.shape[0]), round(WIDTH_SEEN * photo.shape[1])
    return photo[:height, :width], graded[-height:, -width:], graded[:height, :width]


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(max(np.square((image - truth.astype(float)) / 255).mean(), 1e-7)))
