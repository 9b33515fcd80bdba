"""`match` against other tools, on real pairs of shots and on pairs that differ by a known grade."""

import argparse
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from color_rivals import Method, color_matcher, idt
from harness import SAMPLES, load_photo, photos_in, print_table, timed
from PIL import Image
from random_grades import psnr, random_grade, shots
from real_shots import real_cases

import uotcli

LONGEST_SIDE, GRADES = 768, 2
SHOTS = SAMPLES.parent.parent / "shared" / "data" / "shots"
Shots = tuple[np.ndarray, np.ndarray, np.ndarray]


def cases(photo: np.ndarray, seed: int) -> Iterator[tuple[str, Shots]]:
    yield "same frame", shots(photo, seed, reframed=False)
    source, reference, truth = shots(photo, seed, reframed=True)
    yield "reframed", (source, reference, truth)
    # As a hand-held camera would move.
    height, width, _ = reference.shape
    moved = Image.fromarray(photo[-height:, -width:]).rotate(2, Image.Resampling.BICUBIC)
    moved = moved.resize((width, height), box=(0.06 * width, 0.06 * height, 0.94 * width, 0.94 * height))
    yield "reframed, turned 2°, zoomed 14%", (source, random_grade(seed)(np.array(moved)), truth)
    yield "reframed and mirrored", (source, reference[:, ::-1].copy(), truth)


def by_colors_alone(source: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Shuffled pixels leave the search nothing to find."""
    shuffled = np.random.default_rng(0).permutation(reference.reshape(-1, 3)).reshape(reference.shape)
    return uotcli.match(source, shuffled).image


def on_real_pairs(methods: dict[str, Method], folder: Path) -> None:
    pairs, rows = list(real_cases(folder)), []
    untouched = np.array([case.error(case.source) for case in pairs])
    for name, method in methods.items():
        runs = [timed(lambda m=method, c=case: m(c.source, c.reference)) for case in pairs]
        errors = np.array([case.error(image) for case, (_, image) in zip(pairs, runs, strict=True)])
        seconds = statistics.mean(seconds for seconds, _ in runs)
        rows.append((name, errors.mean(), errors.max(), (errors > untouched).sum(), f"{seconds:.2f} s"))
    print_table(f"ΔE2000 on {len(pairs)} real cases", ["method", "mean", "worst", "cases made worse", "time"], rows)


def on_known_grades(methods: dict[str, Method], folder: Path) -> None:
    by_case: dict[str, list[Shots]] = {}
    for number, path in enumerate(photos_in(folder)):
        size = np.array(Image.open(path).size)
        photo = load_photo(path, tuple(np.rint(size * min(1, LONGEST_SIDE / size.max())).astype(int).tolist()))
        for seed in range(GRADES):
            for name, case in cases(photo, 1000 + number * GRADES + seed):
                by_case.setdefault(name, []).append(case)
    rows = []
    for name, method in methods.items():
        cells = []
        for group in by_case.values():
            runs = [(timed(lambda m=method, c=case: m(*c[:2])), case[2]) for case in group]
            scores = [psnr(image, truth) for (_, image), truth in runs]
            seconds = statistics.mean(seconds for (seconds, _), _ in runs)
            cells.append(f"{statistics.mean(scores):.1f} ({min(scores):.0f}), {seconds:.2f} s")
        rows.append((name, *cells))
    print_table("Mean PSNR in dB (and the worst), and mean time", ["method", *by_case], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=Path, default=SHOTS, help="a folder of real pairs, with spots/ and luts/")
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    parser.add_argument("--ours-only", action="store_true")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "no part of the source")  # the shuffled ones, on purpose
    methods: dict[str, Method] = {
        "untouched": lambda source, reference: source,
        "`uot match`": lambda *pair: uotcli.match(*pair).image,
        "`uot match`, by colours alone": by_colors_alone,
        "`uot transfer`": lambda *pair: uotcli.transfer(*pair).image,
    }
    if not arguments.ours_only:
        methods |= {f"color-matcher {name}": color_matcher(name) for name in ("mkl", "hm-mkl-hm")}
        methods["IDT"] = idt(regrain=False)
    if arguments.shots.is_dir():
        on_real_pairs(methods, arguments.shots)
    else:
        print(f"The real pairs are skipped: {arguments.shots} is not a folder.")
    on_known_grades(methods, arguments.photos)


if __name__ == "__main__":
    main()
