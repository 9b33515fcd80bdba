"""Draws the manual's figures from the sample files."""

import math
import tempfile
from contextlib import chdir
from pathlib import Path

import av
import numpy as np
from harness import SAMPLES, UOT, load_photo, photos_in, run_process
from PIL import Image, ImageDraw, ImageFont, ImageOps
from samples import CELLS

import uotcli

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
TILE, CAPTION = (300, 200), 24


def captioned(image: np.ndarray, caption: str) -> Image.Image:
    tile = Image.new("RGB", (TILE[0] + 4, TILE[1] + CAPTION + 4), "white")
    tile.paste(ImageOps.pad(Image.fromarray(image), TILE, Image.Resampling.LANCZOS, "white"), (2, CAPTION))
    ImageDraw.Draw(tile).text((4, 3), caption, "black", ImageFont.load_default(15))
    return tile


def save(name: str, rows: list[list[Image.Image]]) -> None:
    Image.fromarray(np.vstack([np.hstack(row) for row in rows])).save(FIGURES / name, quality=90)


def look_figure() -> None:
    source, target = (load_photo(SAMPLES / name) for name in ("coffee.png", "rocket.jpg"))
    result = uotcli.transfer(source, target).image
    save("look.jpg", [[captioned(source, "source"), captioned(target, "target"), captioned(result, "uot transfer")]])


def match_figures() -> None:
    hero, *shots = (load_photo(path) for path in photos_in(SAMPLES / "shoot"))
    before = [captioned(shot, f"shot_{number}") for number, shot in enumerate(shots, 1)]
    after = [captioned(uotcli.match(shot, hero).image, "uot match") for shot in shots]
    save("match.jpg", [[before[0], captioned(hero, "hero"), after[0]]])
    save("shoot.jpg", [before, after])


def regions_figure() -> None:
    source, target = (load_photo(SAMPLES / name) for name in ("coffee.png", "astronaut.png"))
    maps = {
        f"{side}_regions": load_photo(SAMPLES / "regions" / name)
        for side, name in (("source", "coffee.png"), ("target", "astronaut.png"))
    }
    whole, by_region = uotcli.transfer(source, target).image, uotcli.transfer(source, target, **maps).image
    first = [
        captioned(source, "source"),
        captioned(maps["source_regions"], "its regions"),
        captioned(whole, "without regions"),
    ]
    second = [
        captioned(target, "target"),
        captioned(maps["target_regions"], "its regions"),
        captioned(by_region, "with regions"),
    ]
    save("regions.jpg", [first, second])


def video_figure() -> None:
    with tempfile.TemporaryDirectory() as name:
        clip, graded, rows = SAMPLES / "pan.mp4", Path(name, "graded.mp4"), []
        run_process(*UOT, "transfer", clip, SAMPLES / "rocket.jpg", "-o", graded, "--quiet")
        for path in (clip, graded):
            with av.open(str(path)) as container:
                frames = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
            rows.append([captioned(frames[number], f"{path.name}, frame {number}") for number in (0, 24, 48)])
    save("video.jpg", rows)


def fates_figure() -> None:
    with tempfile.TemporaryDirectory() as name, chdir(name):
        run_process(*UOT, "track", CELLS, "--time", "day", "--labels", "cell_type", "--hold-out", "-o", "fates")
        run_process(*UOT, "plot", "fates", "-o", FIGURES / "fates.png")


def settings_figure() -> None:
    source, target = (load_photo(SAMPLES / name, (600, 400)) for name in ("coffee.png", "rocket.jpg"))

    def shown(caption: str, **settings: object) -> Image.Image:
        return captioned(uotcli.transfer(source, target, **settings).image, caption)

    first = [captioned(source, "source"), captioned(target, "target"), shown("default"), shown("--raw", raw=True)]
    by_rho = [shown(f"--rho {rho}", rho=rho) for rho in (0.02, 0.1, 1, math.inf)]
    by_eps = [shown(f"--eps {eps}", eps=eps) for eps in (0.001, 0.005, 0.05, 0.5)]
    raw = [shown(f"--eps {eps} --raw", eps=eps, raw=True) for eps in (0.001, 0.005, 0.05, 0.5)]
    save("gallery.jpg", [first, by_rho, by_eps, raw])


if __name__ == "__main__":
    for figure in (settings_figure, look_figure, match_figures, regions_figure, video_figure, fates_figure):
        figure()
