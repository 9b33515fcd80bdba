"""`uot track`, and its plot."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from support import pixels, strict_json, summary_of

import uotcli
from uotcli.cli.clouds.figure import draw_runs
from uotcli.files.runs import read_run

FLAGS = ("--time", "day", "--labels", "kind", "--growth", "rate")


@pytest.fixture
def cells(uot, rng, monkeypatch):
    monkeypatch.setattr("uotcli.clouds.track.hold_out.JUDGED_CELLS", 100)
    days, kinds = np.tile(np.float32([0.1, 2, 10]), 20), rng.integers(2, size=60)
    columns = {"day": days, "kind": np.array(["T 10", "T 2"])[kinds], "rate": rng.uniform(0.9, 1.1, 60)}
    obs, points = pd.DataFrame(columns, [f"c{n}" for n in range(60)]), rng.normal(size=(60, 2)) + 6 * kinds[:, None]
    anndata.AnnData(obs=obs.copy(), obsm={"X_pca": points}).write_h5ad("c.h5ad")
    table = obs.join(pd.DataFrame(points, obs.index, ["p1", "p2"]))
    table.to_parquet("c.parquet"), table.to_csv("c.csv", sep=";", decimal=",")
    return obs, points


@pytest.mark.parametrize("file", [("c.h5ad", "--key", "X_pca"), ("c.parquet",), ("c.csv",)])
def test_the_files_hold_what_python_gives(uot, cells, file):
    obs, points = cells
    printed = uot("track", *file, *FLAGS, "--at", "1.50", "--at", "10", "--hold-out", "--json")
    course = uotcli.track(points, obs.day, labels=obs.kind, growth=obs.rate)
    rows = obs.join(pd.read_csv("c_track.uot/rows.csv", index_col="name"))
    assert list(rows.row) == list(range(60)) and (rows.label == rows.kind).all() and set(rows.time) == {0.1, 2, 10}
    np.testing.assert_allclose(rows[["growth", "fate_T 2", "fate_T 10"]], np.c_[course.growth, course.fates], atol=1e-6)
    flows = pd.read_csv("c_track.uot/transitions.csv").query("source_time == 2")
    assert list(flows.target) == ["T 2", "T 10"] * 2 and set(flows.target_time) == {10}
    np.testing.assert_allclose(flows.mass, course.transitions(2, 10).ravel(), atol=1e-6)
    np.testing.assert_allclose(flows.groupby("source").share.sum(), 1)
    np.testing.assert_allclose(np.load("c_track.uot/at_1.50.npy"), course.at(1.5))
    summary = strict_json(printed.out)
    assert summary["converged"] and summary["hold_out"] == [pytest.approx(course.hold_out()[0], 0.02)]
    assert summary["snapshots"][0]["growth"] == pytest.approx(course.growth[::3].mean())


def test_a_config_chooses_rows_and_weights(uot, cells):
    obs, _ = cells
    Path("c.toml").write_text('[track]\ntime = "day"\nwhere = "day!=2"\nat = [2, 2.5]\nweights = "rate"\nrho = inf')
    uot("track", "c.csv", "--config", "c.toml", "-o", "run")
    rows = pd.read_csv("run/rows.csv")
    assert list(rows) == ["row", "name", "time", "growth"] and list(rows.row) == list(np.flatnonzero(obs.day != 2))
    np.testing.assert_allclose(rows.growth.dropna(), 1)
    assert {"at_2.npy", "at_2.5.npy"} < set(summary_of("run")["files"]) and summary_of("run")["dimensions"] == 2


def test_a_short_budget_is_written_and_told(uot, cells):
    printed = uot("track", "c.csv", *FLAGS, "--max-iter", 1, "--tol", 1e-9, "-o", "run", status=3)
    assert "warning: run: from 2 to 10: not converged" in printed.err and summary_of("run")["status"] == "max_iter"


def test_plot_draws_the_flow(uot, cells):
    uot("track", "c.h5ad", "--key", "X_pca", "--time", "day", "-o", "plain")
    uot("track", "c.csv", *FLAGS, "--hold-out", "-o", "run")
    uot("plot", "run")
    plain = draw_runs([read_run(Path("plain"))])
    assert len(pixels("run_plot.png")) > 2 * plain.bbox.height
    assert plain.axes[0].get_ylim()[1] > 1.1 * max(plain.axes[0].lines[0].get_ydata())  # not hidden under the frame


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Missing option '--time'"),
        (["--time", "kind"], "c.h5ad: row 1, column 'kind': the time must be a number, not 'T 2'"),
        (["--time", "dya"], "has no column 'dya'"),
        (["--time", "day", "--where", "day=2"], "c.h5ad: every cell has the time 2"),
        (["--time", "rate"], "60 different times"),
        (["--time", "day", "--at", "11"], "runs from 0.1 to 10"),
        (["--time", "day", "--at", "../x"], "times must be numbers"),
        (["--time", "day", "--where", "day<5", "--hold-out"], "only two"),
    ],
)
def test_slips_are_named_before_any_work(refused, cells, flags, message):
    assert message in refused("track", "c.h5ad", "--key", "X_pca", *flags) and not Path("c_track.uot").exists()


def test_a_missing_time_is_named_by_its_row_in_the_file(refused):
    Path("a.csv").write_text("day,keep,x\n1,no,0\n1,yes,0.5\nNA,yes,1.5\n4,yes,2.5\n")
    line = refused("track", "a.csv", "--time", "day", "--where", "keep=yes")
    assert "the time is missing or infinite in row 3" in line
