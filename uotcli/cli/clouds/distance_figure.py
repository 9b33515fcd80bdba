"""The figure that `uot plot` draws of a matrix of distances."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from uotcli.cli.report import printable

MOST_NAMED, MOST_WRITTEN = 100, 16  # clouds
LABEL_HEIGHT, HEIGHTS = 0.2, (6, 22)  # inches


def draw_distances(title: str, names: Sequence[str], matrix: np.ndarray) -> Figure:
    height = float(np.clip(3 + LABEL_HEIGHT * len(names), *HEIGHTS))
    figure = Figure((height + 1.5, height), dpi=110, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(matrix, cmap="viridis", vmin=0)
    figure.colorbar(image, shrink=0.8, label="distance")
    for (down, across), value in np.ndenumerate(matrix if len(names) <= MOST_WRITTEN else np.empty((0, 0))):
        if np.isfinite(value):
            ink, digits = "black" if value > 0.6 * np.nanmax(matrix) else "white", 3 if len(names) <= 10 else 2
            axes.text(across, down, f"{float(f'{value:.{digits}g}'):g}", ha="center", va="center", color=ink, size=8)
    shown = [printable(name[-28:]) for name in names] if len(names) <= MOST_NAMED else []
    axes.set_yticks(range(len(shown)), shown, parse_math=False)
    axes.set_xticks(range(len(shown)), shown, parse_math=False, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_title(printable(title), parse_math=False)
    return figure
