"""The panels that `uot plot` draws for a time course."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import SubFigure

from uotcli.cli.report import printable
from uotcli.files.runs import Run

FLOW_HEIGHT, FIGURES_HEIGHT = 5.0, 3.2  # inches
BAR_WIDTH, GAPS = 0.06, 0.2  # of the distance between times; of a column's cells, all its gaps together
THINNEST, NAMED_FROM = 1e-3, 0.015  # shares of the cells: a thinner ribbon cannot be seen, and names would overlap


def literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def course_height(run: Run) -> float:
    return FIGURES_HEIGHT + FLOW_HEIGHT * run.has("transitions_0")


def draw_course(row: SubFigure, run: Run) -> None:
    snapshots, errors = run.summary["snapshots"], run.summary["hold_out"]
    names = list(dict.fromkeys(entry["label"] for snapshot in snapshots for entry in snapshot.get("labels", ())))
    palette = colormaps["tab10" if len(names) <= 10 else "tab20"]
    inks = {name: palette(number % palette.N) for number, name in enumerate(names)}
    below = ["growth", *["errors"] * bool(errors), "residual"]
    axes = row.subplot_mosaic(
        [["flow"] * len(below)] * bool(names) + [below],  # type: ignore[arg-type]
        height_ratios=[FLOW_HEIGHT] * bool(names) + [FIGURES_HEIGHT],
    )
    if names:
        _draw_flow(axes["flow"], run, inks)
    _draw_growth(axes["growth"], snapshots[:-1], inks)
    if errors:
        _draw_errors(axes["errors"], errors)
    for step in range(len(snapshots) - 1):
        shown = (run.log["step"] == step) & (run.log["residual"] > 0)
        axes["residual"].plot(run.log["iteration"][shown], run.log["residual"][shown], ".-", color="gray")
    axes["residual"].set(title="residual of each step", xlabel="iteration", yscale="log")
    axes["residual"].locator_params("x", integer=True)
    row.suptitle(literal(str(run.folder)))


def _draw_flow(axes: Any, run: Run, inks: dict[str, Any]) -> None:
    """A bar is a type's share of its time. A type that dies out leaves part of its bar without ribbons."""
    columns = [snapshot["labels"] for snapshot in run.summary["snapshots"]]
    shares = [np.array([entry["share"] for entry in column]) for column in columns]
    tops = [each.cumsum() - each + GAPS * (np.arange(len(each)) + 0.5) / len(each) for each in shares]
    for place, column in enumerate(columns):
        colors = [inks[entry["label"]] for entry in column]
        axes.bar(place, shares[place], BAR_WIDTH, tops[place], color=colors)
        for entry, top in zip(column, tops[place], strict=True):
            is_new = not place or all(entry["label"] != other["label"] for other in columns[place - 1])
            if entry["share"] >= NAMED_FROM and (is_new or place == len(columns) - 1):
                side = 1 if place == len(columns) - 1 else -1
                at = place + side * BAR_WIDTH, top + entry["share"] / 2
                axes.text(*at, literal(entry["label"][:28]), ha="left" if side > 0 else "right", va="center", size=9)
    along = np.linspace(0, 1, 40)
    eased = along**2 * (3 - 2 * along)
    for place in range(len(columns) - 1):
        masses = run.array(f"transitions_{place}")
        leaving = masses * (shares[place] / np.maximum(masses.sum(1), shares[place]))[:, None]
        starts, ends = tops[place][:, None] + leaving.cumsum(1), tops[place + 1] + masses.cumsum(0)
        for pair in map(tuple, np.argwhere(masses >= THINNEST)):
            lower = starts[pair] + eased * (ends[pair] - starts[pair])
            width = leaving[pair] + eased * (masses[pair] - leaving[pair])
            across, ink = place + BAR_WIDTH / 2 + along * (1 - BAR_WIDTH), inks[columns[place][pair[0]]["label"]]
            axes.fill_between(across, lower - width, lower, color=ink, alpha=0.4, linewidth=0)
    axes.set_xticks(range(len(columns)), [f"{time:.12g}" for time in run.summary["times"]])
    axes.set(ylim=(1 + GAPS, 0), yticks=[], xlabel=literal(run.summary["time"]), title="which types become which")
    axes.set_frame_on(False)


def _draw_growth(axes: Any, snapshots: list[dict[str, Any]], inks: dict[str, Any]) -> None:
    times = [snapshot["time"] for snapshot in snapshots]
    axes.plot(times, [snapshot["growth"] for snapshot in snapshots], "_--", color="black", label="all cells")
    found = [{entry["label"]: entry["growth"] for entry in snapshot.get("labels", ())} for snapshot in snapshots]
    for name, ink in inks.items():
        axes.plot(times, [each.get(name, np.nan) for each in found], "o-", color=ink)
    axes.set(title="growth in a unit of time", xlabel="from the time", ylim=(0, 1.2 * axes.dataLim.ymax))
    axes.legend(frameon=False)


def _draw_errors(axes: Any, errors: list[dict[str, float]]) -> None:
    places = np.arange(len(errors))
    for shift, key, name, ink in (
        (-0.2, "error", "transport", "black"),
        (0.2, "random_error", "random pairs", "silver"),
    ):
        axes.bar(places + shift, [entry[key] for entry in errors], 0.4, color=ink, label=name)
    axes.set_xticks(places, [f"{entry['time']:.12g}" for entry in errors])
    axes.set(title="error at a held-out time", xlabel="time")
    axes.margins(y=0.25)
    axes.legend(frameon=False, ncols=2, loc="upper center")
