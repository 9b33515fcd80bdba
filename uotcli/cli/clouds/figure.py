"""The figure that `uot plot` draws."""

import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from uotcli.cli.clouds.course_figure import course_height, draw_course, literal
from uotcli.files.runs import Run

MOST_POINTS, MOST_ARROWS = 20_000, 300  # more draw slowly, and hide each other
FATES_INKS = ["#0050ff", "#909090", "#ff2000"]
FATES = LinearSegmentedColormap.from_list("fates", FATES_INKS)
SIDES = {"source": "sent", "target": "received"}
WIDTH, CURVES_HEIGHT, TRANSPORT_HEIGHT = 13, 3.6, 4.6  # inches
LABEL_HEIGHT, MOST_HEIGHT, MOST_NAMED, MOST_WRITTEN = 0.22, 16, 64, 16  # inches, and labels


def draw_runs(runs: Sequence[Run]) -> Figure:
    courses = [run for run in runs if run.summary.get("command") == "track"]
    solves = [run for run in runs if run.summary.get("command") != "track"]
    drawable = [run for run in runs if all(map(run.has, ("map", "source_points", "source_marginal")))]
    labelled = [run for run in runs if run.has("transitions")]
    parts: list[tuple[Any, Any, float]] = [(_draw_curves, solves, CURVES_HEIGHT)] if solves else []
    parts += [(_draw_transport, run, TRANSPORT_HEIGHT) for run in drawable]
    for run in labelled:
        height = np.clip(2 + LABEL_HEIGHT * max(run.array("transitions").shape), TRANSPORT_HEIGHT, MOST_HEIGHT)
        parts.append((_draw_transitions, run, height))
    parts += [(draw_course, run, course_height(run)) for run in courses]
    heights = [height for *_, height in parts]
    figure = Figure((WIDTH, sum(heights)), dpi=110, layout="constrained")
    rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for row, (draw, shown, _) in zip(rows, parts, strict=True):
        draw(row, shown)
    return figure


def save(figure: Figure, file: BinaryIO, kind: str) -> None:
    with warnings.catch_warnings(action="ignore"):  # such as a glyph of a folder's name that the font lacks
        figure.savefig(file, format=kind)


def _name(run: Run) -> str:
    return literal(f"{run.folder} ({run.summary.get('solver')})")


def _draw_curves(row: SubFigure, runs: Sequence[Run]) -> None:
    panels = [(measure, along) for measure in ("gap", "residual") for along in ("iteration", "seconds")]
    for axes, (measure, along) in zip(row.subplots(1, len(panels)), panels, strict=True):
        lines = []
        for run in runs:
            shown = run.log[measure] > 0
            lines += axes.plot(run.log[along][shown], run.log[measure][shown], marker="." if shown.sum() < 40 else "")
        if any(len(line.get_xdata()) for line in lines):
            axes.set_yscale("log")
        else:
            axes.text(0.5, 0.5, f"no {measure} was recorded", ha="center", transform=axes.transAxes)
        axes.set(xlabel=along, title=measure)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=along == "iteration"))
        axes.grid(alpha=0.3)
    row.legend(lines, [_name(run) for run in runs], loc="outside upper center", ncols=min(len(runs), 4), frameon=False)


def _draw_transport(row: SubFigure, run: Run) -> None:
    points = {side: run.array(f"{side}_points") for side in SIDES}
    shown = {side: _some(np.flatnonzero(run.array(f"{side}_weights")), MOST_POINTS) for side in SIDES}
    solid = points["source"].shape[1] == 3
    flow, *sides = row.subplots(1, 3, subplot_kw={"projection": "3d"} if solid else {})
    size = np.clip(6000 / max(map(len, shown.values())), 1, 30)
    dots: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": True}
    for side, axes, ink in zip(SIDES, sides, ("tab:green", "tab:orange"), strict=True):
        cloud = points[side][shown[side]].T
        flow.scatter(*cloud, color=ink, alpha=0.6, label=side, **dots)
        ratio = run.array(f"{side}_marginal")[shown[side]] / run.array(f"{side}_weights")[shown[side]]
        painted = axes.scatter(*cloud, c=ratio, cmap=FATES, vmin=0, vmax=2, alpha=1, **dots)
        axes.set_title(f"{side}: mass {SIDES[side]} ÷ weight")
    row.colorbar(painted, ax=sides, shrink=0.8, label="destroyed  ←  kept  →  created", extend="max")
    _draw_arrows(flow, run, points["source"])
    flow.set_title("where the mass goes")
    flow.legend(loc="upper right", markerscale=max(1, 5 / np.sqrt(size)))
    row.suptitle(_name(run))
    for axes in (flow, *sides):
        axes.set_aspect("equal", adjustable="box" if solid else "datalim")
        axes.locator_params(nbins=4)


def _draw_transitions(row: SubFigure, run: Run) -> None:
    """Where each source label's mass goes, beside how much each label has gained or lost."""
    masses, totals = run.array("transitions"), run.summary["label_totals"]
    table, *sides = row.subplots(1, 3, width_ratios=(2.2, 1, 1))
    shares = masses / np.maximum(masses.sum(1, keepdims=True), 1e-300)
    row.colorbar(table.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto"), ax=table, shrink=0.8)
    for (down, across), share in np.ndenumerate(shares if max(shares.shape) <= MOST_WRITTEN else np.empty((0, 0))):
        if share >= 0.005:
            ink = "white" if share > 0.5 else "black"
            table.text(across, down, f"{share:.0%}", ha="center", va="center", color=ink, size=8)
    named: dict[str, Any] = {side: totals[side] if len(totals[side]) <= MOST_NAMED else [] for side in SIDES}
    names = {side: [literal(entry["label"][:28]) for entry in named[side]] for side in SIDES}
    table.set_yticks(range(len(names["source"])), names["source"])
    table.set_xticks(range(len(names["target"])), names["target"], rotation=45, ha="right")
    table.set(title="share of each source label's mass", ylabel="from", xlabel="to")
    for side, axes in zip(SIDES, sides, strict=True):
        ratios = np.array([entry["mass"] / entry["weight"] if entry["weight"] else 1 for entry in totals[side]])
        axes.barh(range(len(ratios)), ratios - 1, left=1, color=np.where(ratios > 1, FATES_INKS[2], FATES_INKS[0]))
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_yticks(range(len(names[side])), names[side])
        reach = 1.05 * max(np.abs(ratios - 1).max(), 0.01)
        axes.set(
            xlim=(max(1 - reach, 0), 1 + reach),
            ylim=(len(ratios) - 0.5, -0.5),
            title=f"{side}:\n{SIDES[side]} ÷ weight",
        )
        axes.set_xlabel("loss  ←  →  growth" if side == "source" else "unexplained ← → excess")
    row.suptitle(_name(run))


def _draw_arrows(axes: Any, run: Run, points: np.ndarray) -> None:
    """From points drawn by the mass that they send."""
    sent = run.array("source_marginal")
    if not sent.sum() > 0:
        return
    rows = np.unique(np.random.default_rng(0).choice(len(sent), MOST_ARROWS, p=sent / sent.sum()))
    flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.002}
    style = flat if points.shape[1] == 2 else {"linewidth": 0.5, "arrow_length_ratio": 0.1}
    axes.quiver(*points[rows].T, *(run.array("map")[rows] - points[rows]).T, color="black", alpha=0.45, **style)


def _some(rows: np.ndarray, count: int) -> np.ndarray:
    return rows if len(rows) <= count else np.random.default_rng(0).choice(rows, count, replace=False)
