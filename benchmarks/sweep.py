"""Times `auto` over dimension, shape, size, penalty and ε, beside the kernels that can be forced, as a heat map."""

import argparse
import itertools
import json
import math
import warnings
from pathlib import Path

import clouds
import numpy as np
from harness import print_table

import uotcli

DIMENSIONS, SHARES = (1, 2, 3, 7, 50), (1e-1, 1e-2, 1e-3, 1e-4)
SHAPES = {
    "uniform": clouds.stretched,
    "clustered": clouds.cells,
    "heavy tails": clouds.heavy_tails,
    "displaced": clouds.gaussian,
    "equal": clouds.uniform,
}
PENALTIES = {"default": {}, "balanced": {"rho": math.inf}, "tv": {"source_penalty": "tv", "target_penalty": "tv"}}
CACHED_POINTS = 5000  # with more, filling its matrix takes longer than most whole solves
REPEATED_BELOW = 0.1  # seconds; so short a time is the better of two


def seconds(x: np.ndarray, y: np.ndarray, limit: float, **settings: object) -> float:
    """Infinite for a solve that does not converge in time, or a kernel that does not suit."""

    def once() -> float:
        try:
            solution = uotcli.solve(x, y, max_time=limit, **settings)
        except uotcli.InputError:
            return math.inf
        return solution.seconds if solution.converged else math.inf

    return min(first, once()) if (first := once()) < REPEATED_BELOW else first


def measure(x: np.ndarray, y: np.ndarray, penalty: str, limit: float, forces: bool) -> list[dict[str, float]]:
    """For each ε, the seconds of `auto`, and of any kernel that is quicker."""
    found = []
    for share in SHARES:
        settings = PENALTIES[penalty] | {"eps": share * clouds.mean_cost(x, y)}
        times = {"auto": seconds(x, y, limit, **settings)}
        kernels = ["native", "grid", "relay"] * (x.shape[1] <= 3) + ["cached"] * (len(x) <= CACHED_POINTS)
        found.append(
            times | {k: seconds(x, y, min(times["auto"], limit), kernel=k, **settings) for k in kernels if forces}
        )
    return found


def draw(results: dict[str, list[dict[str, float]]], limit: float, path: Path) -> None:
    from matplotlib import colors, pyplot

    names = [name.split("|") for name in results]
    rows, panels = (list(dict.fromkeys(tuple(name[part]) for name in names)) for part in (slice(2), slice(2, 4)))
    figure, axes = pyplot.subplots(
        1, len(panels), figsize=(1.9 * len(panels) + 2, 7), sharey=True, layout="constrained"
    )
    for panel, (size, penalty) in zip(np.atleast_1d(axes), panels, strict=True):
        times = np.array([[each["auto"] for each in results["|".join((*row, size, penalty))]] for row in rows])
        image = panel.imshow(times.clip(max=limit), "YlOrRd", norm=colors.LogNorm(0.01, limit), aspect="auto")
        for (row, column), time in np.ndenumerate(times):
            text = "–" if time == math.inf else f"{time:.2f}" if time < 1 else f"{time:.1f}"
            panel.text(column, row, text, ha="center", va="center", size=8, color="white" if time > 1.5 else "black")
        panel.set_xticks(range(len(SHARES)), [f"1e{math.log10(share):.0f}" for share in SHARES], size=8)
        panel.set_title(f"{int(size):,}, {penalty}", size=10)
        panel.set_yticks(range(len(rows)), [f"{dim}-D {shape}" for dim, shape in rows], size=9)
    figure.supxlabel("ε ÷ mean cost", size=10)
    figure.colorbar(image, ax=axes, label="seconds", shrink=0.5)
    figure.savefig(path, dpi=90)


def summarise(results: dict[str, list[dict[str, float]]], limit: float) -> None:
    cases = {
        f"{name.replace('|', ', ')}, {share:.0e}": (times, before)
        for name, row in results.items()
        for share, times, before in zip(SHARES, row, [None, *row], strict=False)
    }
    auto = {name: min(times["auto"], limit) for name, (times, _) in cases.items()}
    comparisons = {
        "`auto` ÷ the best kernel": (
            1.5,
            {name: auto[name] / min(*times.values(), limit) for name, (times, _) in cases.items()},
        ),
        "ε ÷ 10": (4, {name: auto[name] / min(before["auto"], limit) for name, (_, before) in cases.items() if before}),
    }
    rows = [
        (
            title,
            len(ratios),
            float(np.median([*ratios.values()])),
            f"{sum(r > bound for r in ratios.values())} over {bound}",
            max(ratios.values()),
            max(ratios, key=ratios.get),
        )
        for title, (bound, ratios) in comparisons.items()
    ]
    late = sum(times["auto"] == math.inf for times, _ in cases.values())
    print_table(
        f"Ratios of time; {late} solves took over {limit:g} s", ["", "cases", "median", "", "worst", "at"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--dimensions", type=int, nargs="+", default=DIMENSIONS)
    parser.add_argument("--penalties", nargs="+", choices=PENALTIES, default=list(PENALTIES))
    parser.add_argument("--limit", type=float, default=10, help="seconds for one solve")
    parser.add_argument("--auto-only", action="store_true", help="force no kernels")
    parser.add_argument("--figure", type=Path, help="where to draw the heat map")
    parser.add_argument("--times", type=Path, help="a JSON file for all the times")
    given, results = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for dim, shape, size, penalty in itertools.product(given.dimensions, SHAPES, given.sizes, given.penalties):
        times = measure(*SHAPES[shape](size, dim), penalty, given.limit, not given.auto_only)
        results[f"{dim}|{shape}|{size}|{penalty}"] = times
    summarise(results, given.limit)
    if given.times:
        given.times.write_text(json.dumps(results))
    if given.figure:
        draw(results, given.limit, given.figure)


if __name__ == "__main__":
    main()
