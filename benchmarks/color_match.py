"""`match` against other tools, on pairs of shots that differ by a known grade."""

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

import uotcli

LONGEST_SIDE, GRADES = 768, 2
Shots = tuple[np.ndarray, np.ndarray, np.ndarray]


def cases(photo: np.ndarray, seed: int) -> Iterator[tuple[str, Shots]]:
    yield "same frame", shots(photo, seed, reframed=False)
    source, reference, truth = shots(photo, seed, reframed=True)
    yield "reframed", (source, reference, truth)
    # As a hand-held camera would move; and so that only the colours can tell what the shots share.
    height, width, _ = reference.shape
    moved = Image.fromarray(photo[-height:, -width:]).rotate(2, Image.Resampling.BICUBIC)
    moved = moved.resize((width, height), box=(0.06 * width, 0.06 * height, 0.94 * width, 0.94 * height))
    yield "reframed, turned 2°, zoomed 14%", (source, random_grade(seed)(np.array(moved)), truth)
    yield "reframed and mirrored", (source, reference[:, ::-1].copy(), truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", type=Path, default=SAMPLES, help="a folder of photos")
    parser.add_argument("--ours-only", action="store_true")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the shots seem")  # the mirrored ones do, on purpose
    methods: dict[str, Method] = {
        "untouched": lambda source, reference: source,
        "`uot match`": lambda *pair: uotcli.match(*pair).image,
        "`uot transfer`": lambda *pair: uotcli.transfer(*pair).image,
    }
    if not arguments.ours_only:
        methods |= {f"color-matcher {name}": color_matcher(name) for name in ("mkl", "hm-mkl-hm")}
        methods["IDT"] = idt(regrain=False)
    by_case: dict[str, list[Shots]] = {}
    for number, path in enumerate(photos_in(arguments.photos)):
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


if __name__ == "__main__":
    main()
