"""Draws the manual's figures from the sample files: all, or those that are named, as in `gallery.py solve`."""

import math
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import av
import numpy as np
import pandas as pd
from harness import SAMPLES, UOT, load_photo, photos_in, run_process
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont, ImageOps
from samples import CELL_TYPES, CELLS

import uotcli

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
TILE, CAPTION = (300, 200), 24
PLANE = ["pc1", "pc2"]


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
    clip, graded, rows = SAMPLES / "pan.mp4", Path("graded.mp4"), []
    run_process(*UOT, "transfer", clip, SAMPLES / "rocket.jpg", "-o", graded, "--quiet")
    for path in (clip, graded):
        with av.open(str(path)) as container:
            frames = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
        rows.append([captioned(frames[number], f"{path.name}, frame {number}") for number in (0, 24, 48)])
    save("video.jpg", rows)


def fates_figure() -> None:
    run_process(*UOT, "track", CELLS, "--time", "day", "--labels", "cell_type", "--hold-out", "-o", "fates")
    run_process(*UOT, "plot", "fates", "-o", FIGURES / "fates.png")


@contextmanager
def panels(name: str, *titles: str) -> Iterator[list[Axes]]:
    """A strip as wide as three photos. Each panel shows the cells' first two components, unless it is cleared."""
    figure = Figure((9.12, 2.7), dpi=100, layout="constrained")
    row = list(figure.subplots(1, len(titles)))
    for axes, title in zip(row, titles, strict=True):
        axes.set(xlim=(-8, 10.5), ylim=(-5.5, 8.5), xticks=[], yticks=[])
        axes.set_title(title, size=11, loc="left")
        axes.spines[:].set_color("0.85")
    yield row
    figure.savefig(FIGURES / name)


def dots(axes: Axes, cells: pd.DataFrame, **style: object) -> object:
    return axes.scatter(*cells[PLANE].to_numpy().T, s=7, linewidths=0, **style)


def by_type(axes: Axes, cells: pd.DataFrame, column: str) -> None:
    for number, name in enumerate(CELL_TYPES):
        if len(own := cells[cells[column] == name]):
            dots(axes, own, color=f"C{number}", label=name)


def solve_figure() -> None:
    days = "--source-where", "day=2", "--target-where", "day=6"
    run_process(*UOT, "solve", CELLS, CELLS, *days, "--columns", ",".join(PLANE), "--map", "-o", "moved")
    source, target = (pd.read_csv(CELLS).query(f"day == {day}") for day in (2, 6))
    sent, starts = np.load("moved/source_marginal.npy") * len(source), source[PLANE].to_numpy()
    with panels(
        "solve.png", "day 2 (blue) and day 6 (orange)", "where each cell goes", "the mass that it sends"
    ) as row:
        for axes, alpha in zip(row, (1, 0.3), strict=False):
            dots(axes, source, color="C0", alpha=alpha)
            dots(axes, target, color="C1", alpha=alpha)
        arrows = np.hstack([starts, np.load("moved/map.npy") - starts])[::12]
        row[1].quiver(*arrows.T, angles="xy", scale_units="xy", scale=1, width=0.004, alpha=sent[::12] / sent.max())
        row[2].figure.colorbar(dots(row[2], source, c=sent, cmap="viridis", vmin=0), label="÷ its weight")


def transport_figure() -> None:
    draw = np.random.default_rng(0)
    np.save("a.npy", draw.normal(size=(2000, 2)))
    np.save("b.npy", draw.normal(size=(1500, 2)) * [0.5, 1] + [2, 0])
    run_process(*UOT, "solve", "a.npy", "b.npy", "--map")
    run_process(*UOT, "plot", "a_to_b.uot", "-o", FIGURES / "transport.png")


def labels_figure() -> None:
    new = CELLS.with_name("new_cells.csv")
    run_process(*UOT, "solve", CELLS, new, "--source-where", "day=4", "--labels", "cell_type", "-o", "labelled")
    cells = pd.read_csv(new).join(pd.read_csv("labelled/target_rows.csv"))
    with panels("labels.png", "known types", "another batch", "its predicted types") as row:
        by_type(row[0], pd.read_csv(CELLS).query("day == 4"), "cell_type")
        dots(row[1], cells, color="0.6")
        by_type(row[2], cells, "predicted")
        row[0].legend(frameon=False, fontsize=8, markerscale=2, handletextpad=0, loc="upper left")


def distance_figure() -> None:
    run_process(*UOT, "distance", CELLS, "--by", "cell_type", "--columns", "pc1-pc5", "-o", "types.csv")
    matrix = pd.read_csv("types.csv", index_col=0)
    with panels("distance.png", "six types of cell", "") as (cloud, table):
        by_type(cloud, pd.read_csv(CELLS), "cell_type")
        cloud.legend(
            frameon=False, fontsize=8, markerscale=2, handletextpad=0, loc="upper right", ncols=2, columnspacing=0
        )
        table.clear()
        table.imshow(matrix, cmap="Blues", aspect="auto")
        for (down, across), value in np.ndenumerate(matrix):
            table.text(across, down, f"{value:.1f}", ha="center", va="center", color="white" if value > 8 else "black")
        table.set_yticks(range(len(matrix)), matrix.index, size=9)
        table.set_xticks([])
        table.set_title("their Wasserstein distances", size=11, loc="left")


def barycenter_figure() -> None:
    flags = "--by", "day", "--where", "day!=4", "--columns", "pc1-pc5"
    run_process(*UOT, "barycenter", CELLS, *flags, "-o", "between.csv")
    cells = pd.read_csv(CELLS)
    clouds = cells.query("day == 2"), pd.read_csv("between.csv"), cells.query("day == 6")
    with panels("barycenter.png", "day 2", "their barycentre", "day 6") as row:
        for axes, cloud, ink in zip(row, clouds, ("C0", "black", "C1"), strict=True):
            dots(axes, cloud, color=ink)


def settings_figure() -> None:
    source, target = (load_photo(SAMPLES / name, (600, 400)) for name in ("coffee.png", "rocket.jpg"))

    def shown(caption: str, **settings: object) -> Image.Image:
        return captioned(uotcli.transfer(source, target, **settings).image, caption)

    first = [captioned(source, "source"), captioned(target, "target"), shown("default"), shown("--raw", raw=True)]
    by_rho = [shown(f"--rho {rho}", rho=rho) for rho in (0.02, 0.1, 1, math.inf)]
    by_eps = [shown(f"--eps {eps}", eps=eps) for eps in (0.001, 0.005, 0.05, 0.5)]
    raw = [shown(f"--eps {eps} --raw", eps=eps, raw=True) for eps in (0.001, 0.005, 0.05, 0.5)]
    save("gallery.jpg", [first, by_rho, by_eps, raw])


DRAWINGS = [settings_figure, look_figure, match_figures, regions_figure, video_figure, fates_figure]
DRAWINGS += [solve_figure, transport_figure, labels_figure, distance_figure, barycenter_figure]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for draw in DRAWINGS:
            if draw.__name__.startswith(tuple(sys.argv[1:]) or ""):
                draw()
