"""Draws the manual's gallery of ρ and ε from the sample photos."""

import math
from pathlib import Path

import numpy as np
from harness import SAMPLES, load_photo
from PIL import Image, ImageDraw, ImageFont

import uotcli

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
TILE, CAPTION = (300, 200), 24


def captioned(image: np.ndarray, caption: str) -> Image.Image:
    tile = Image.new("RGB", (TILE[0] + 4, TILE[1] + CAPTION + 4), "white")
    tile.paste(Image.fromarray(image).resize(TILE, Image.Resampling.LANCZOS), (2, CAPTION))
    ImageDraw.Draw(tile).text((4, 3), caption, "black", ImageFont.load_default(15))
    return tile


def save(name: str, rows: list[list[Image.Image]]) -> None:
    Image.fromarray(np.vstack([np.hstack(row) for row in rows])).save(FIGURES / name, quality=90)


def main() -> None:
    source, target = (load_photo(SAMPLES / name, (600, 400)) for name in ("coffee.png", "rocket.jpg"))

    def shown(caption: str, **settings: object) -> Image.Image:
        return captioned(uotcli.transfer(source, target, **settings).image, caption)

    first = [captioned(source, "source"), captioned(target, "target"), shown("default"), shown("--raw", raw=True)]
    by_rho = [shown(f"--rho {rho}", rho=rho) for rho in (0.02, 0.1, 1, math.inf)]
    by_eps = [shown(f"--eps {eps}", eps=eps) for eps in (0.001, 0.005, 0.05, 0.5)]
    raw = [shown(f"--eps {eps} --raw", eps=eps, raw=True) for eps in (0.001, 0.005, 0.05, 0.5)]
    save("gallery.jpg", [first, by_rho, by_eps, raw])


if __name__ == "__main__":
    main()
