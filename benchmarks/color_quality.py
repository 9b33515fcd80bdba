"""How well results take the target's colours (sliced Wasserstein), keep structure (SSIM) and avoid speckle."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
from color_rivals import Method, rivals
from harness import SAMPLES, load_photo, photos_in, print_table
from scipy.ndimage import gaussian_filter, uniform_filter
from skimage.metrics import structural_similarity

import uotcli

SIZE = (1024, 1024)
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "--raw": {"raw": True},
    "--smooth 0": {"smooth": 0},
    "--rho 100": {"rho": 100},
    "--rho inf": {"rho": math.inf},
    "--rho inf --smooth 10": {"rho": math.inf, "smooth": 10},
    "--rho inf --eps 0.002 --smooth 0": {"rho": math.inf, "eps": 0.002, "smooth": 0},
}


def sliced_wasserstein(first: np.ndarray, second: np.ndarray) -> float:
    """The order-2 distance in 8-bit levels, over all pixels of two images of one size and 64 fixed directions."""
    directions = np.random.default_rng(0).normal(size=(64, 3)).astype(np.float32)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ours, theirs = (np.sort(directions @ image.reshape(-1, 3).T.astype(np.float32)) for image in (first, second))
    return math.sqrt(np.square(ours - theirs).mean(dtype=float))


def speckle(source: np.ndarray, result: np.ndarray) -> float:
    """The result's fine detail in levels, where the source deviates by under 2.5 levels within 15×15 pixels."""
    old, new = source.astype(np.float32), result.astype(np.float32)
    mean, square = (uniform_filter(values, (15, 15, 1)) for values in (old, old**2))
    fine = (new - gaussian_filter(new, (3, 3, 0)))[(square - mean**2).mean(2) < 2.5**2]
    return math.sqrt(np.square(fine).mean(dtype=float)) if fine.size else math.nan


def mean_scores(method: Method, pairs: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    scores = []
    for source, target in pairs:
        result = method(source, target)
        similarity = structural_similarity(source, result, channel_axis=2)
        scores.append((sliced_wasserstein(result, target), similarity, speckle(source, result)))
    return np.nanmean(scores, axis=0).tolist()


def with_settings(settings: dict[str, Any]) -> Method:
    return lambda source, target: uotcli.transfer(source, target, **settings).image


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of at least four photos")
    photos = [load_photo(path, SIZE) for path in photos_in(parser.parse_args().photos)]
    pairs = [(photo, photos[(place + step) % len(photos)]) for step in (1, 2) for place, photo in enumerate(photos)]
    ours = {name: mean_scores(with_settings(settings), pairs) for name, settings in SETTINGS.items()}
    header = ["sliced Wasserstein", "SSIM", "speckle"]
    print_table(f"uot, means over {len(pairs)} pairs", ["setting", *header], ((f"`{k}`", *v) for k, v in ours.items()))
    rows = []
    for name, method in rivals().items():
        distance, similarity, grain = mean_scores(method, pairs)
        better = [f"`{setting}`" for setting, scores in ours.items() if scores[0] < distance and scores[1] > similarity]
        rows.append((name, distance, similarity, grain, ", ".join(better) or "NONE"))
    print_table("Rivals", ["method", *header, "settings of uot that are better in the first two"], rows)


if __name__ == "__main__":
    main()
