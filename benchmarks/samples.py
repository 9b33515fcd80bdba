"""Makes the manual's sample shoot, clip and cells."""

import csv
import shlex

import numpy as np
from harness import SAMPLES, load_photo, run_process
from PIL import Image
from random_grades import random_grade

CELLS = SAMPLES.parent / "sample_clouds" / "cells.csv"
CELL_TYPES = {  # centre in the first two components, then counts on days 2, 4 and 6
    "stem": ((0, 0), 250, 80, 30),
    "neural progenitor": ((3, 1.6), 150, 60, 20),
    "muscle progenitor": ((3, -1.6), 120, 50, 20),
    "feeder": ((-5, 6), 80, 0, 0),
    "neuron": ((6, 3), 0, 260, 330),
    "muscle": ((6, -3), 0, 150, 200),
}
NEW_COUNTS = {"stem": 120, "neural progenitor": 80, "muscle progenitor": 40, "neuron": 140, "muscle": 120}


def shoot() -> None:
    """One photo, framed four ways; all but the hero frame are graded at random."""
    photo, folder = load_photo(SAMPLES / "chelsea.png", (450, 300)), SAMPLES / "shoot"
    folder.mkdir(exist_ok=True)
    Image.fromarray(photo[30:270, 45:405]).save(SAMPLES / "shoot" / "hero.jpg", quality=92)
    for number, (seed, top, left) in enumerate([(2, 0, 0), (4, 60, 90), (3, 10, 80)], 1):
        shot = random_grade(seed)(photo)[top : top + 240, left : left + 360]
        Image.fromarray(shot).save(folder / f"shot_{number}.jpg", quality=92)


def clip() -> None:
    """A pan across a photo, tagged BT.709."""
    filters = "crop=360:240:120*t:80*t,scale=out_color_matrix=bt709,format=yuv420p"
    options = f"-t 2 -vf {filters} -crf 20 -colorspace bt709 -color_primaries bt709 -color_trc bt709 -color_range tv"
    source = shlex.split("-v error -y -loop 1 -i")
    run_process("ffmpeg", *source, SAMPLES / "coffee.png", *shlex.split(options), SAMPLES / "pan.mp4")


def cells() -> None:
    draw = np.random.default_rng(0)
    CELLS.parent.mkdir(exist_ok=True)
    with CELLS.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["cell", "day", "cell_type", *(f"pc{number}" for number in range(1, 6))])
        rows = [
            (day, name, np.r_[centre, 0, 0, 0] + draw.normal(size=5) * [0.7, 0.6, 0.4, 0.3, 0.2])
            for days in ((2, 4), (6,))
            for name, (centre, *counts) in CELL_TYPES.items()
            for day in days
            for _ in range(counts[day // 2 - 1])
        ]
        writer.writerows([f"c{number:04}", day, name, *at.round(2)] for number, (day, name, at) in enumerate(rows))


def new_cells() -> None:
    """Another batch without its types, which are in order: it is shifted, and holds them in other proportions."""
    draw = np.random.default_rng(1)
    centres = np.repeat([np.r_[CELL_TYPES[name][0], 0, 0, 0] for name in NEW_COUNTS], list(NEW_COUNTS.values()), 0)
    points = centres + [1.5, 1, 0, 0, 0] + draw.normal(size=centres.shape) * [0.7, 0.6, 0.4, 0.3, 0.2]
    np.savetxt(CELLS.with_name("new_cells.csv"), points, "%.2f", ",", header="pc1,pc2,pc3,pc4,pc5", comments="")


if __name__ == "__main__":
    for make in (shoot, clip, cells, new_cells):
        make()
