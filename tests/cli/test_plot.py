import sys
from pathlib import Path

import numpy as np
import pytest
from support import pixels

from uotcli.cli.clouds.figure import draw_runs
from uotcli.files.runs import read_run


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_runs_are_overlaid_and_a_mapped_one_shows_its_transport(uot, rng, dim):
    np.save("a.npy", rng.random((30, dim)))
    np.save("b.npy", rng.random((20, dim)))
    uot("solve", "a.npy", "b.npy", "-o", "_$mapped$", "--map")
    uot("solve", "a.npy", "b.npy", "-o", "balanced", "--rho", "inf")
    runs = [read_run(Path(name)) for name in ("_$mapped$", "balanced")]
    curves, transport = draw_runs(runs).subfigs
    for line, run in zip(curves.axes[2].lines, runs, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), run.log["residual"])
    np.testing.assert_allclose(transport.axes[1].collections[0].get_array(), 30 * runs[0].array("source_marginal"))
    uot("plot", "_$mapped$", "balanced", "-o", "both.png")
    uot("plot", "balanced")
    assert len(pixels("both.png")) > 2 * len(pixels("balanced_plot.png"))


def test_what_cannot_be_plotted_is_explained(uot, refused, clouds, monkeypatch):
    uot("solve", "a.npy", "b.npy", "-o", "run")
    assert "no such run folder" in refused("plot", "gone")
    assert "unknown format" in refused("plot", "run", "-o", "plot.doc")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "uotcli[plot]" in refused("plot", "run")
