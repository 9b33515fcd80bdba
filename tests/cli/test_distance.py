"""uot distance and uot barycenter."""

import json
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from PIL import Image
from stand_in import standing_in
from support import ROOT

CELLS = ROOT / "sample_clouds" / "cells.csv"


def exact(x, y, a=(), b=()):
    return ot.emd2(np.array(a), np.array(b), ot.dist(np.asarray(x), np.asarray(y))) ** 0.5


def test_two_files_print_their_distance(uot, clouds):
    assert float(uot("distance", "a.npy", "b.npy").out) == pytest.approx(exact(*clouds), rel=0.005)
    Path("c.toml").write_text('[distance]\ntol = 1e-6\nrho = "inf"\n')
    summary = json.loads(uot("distance", "a.npy", "b.npy", "--json", "--config", "c.toml").out)
    assert summary["lower"] <= exact(*clouds) <= summary["upper"] <= (1 + 1e-6) * summary["lower"]
    assert "wider than tol" in uot("distance", "a.npy", "b.npy", "--tol", 1e-17, status=3).err


def test_groups_give_a_labelled_matrix_and_its_plot(uot, rng):
    table = pd.DataFrame({"day": [10, 2, 9, None] * 20, "w": rng.random(80), "u": rng.random(80), "v": rng.random(80)})
    table.to_csv("t.csv", index=False)
    assert "left out 20 rows" in uot("distance", "t.csv", "--by", "day", "--weights", "w", "--normalize").err
    matrix, (two, ten) = pd.read_csv("distances.csv", index_col=0), (table[table.day == day] for day in (2, 10))
    truth = exact(two[["u", "v"]], ten[["u", "v"]], two.w / two.w.sum(), ten.w / ten.w.sum())
    assert list(matrix.index) == [2, 9, 10] and matrix.iloc[0, 2] == matrix.iloc[2, 0] == pytest.approx(truth, 0.005)
    sides = "--source-where", "day=2", "--target-where", "day=10", "--weights", "w", "--normalize"
    assert float(uot("distance", "t.csv", "t.csv", *sides).out) == pytest.approx(truth, 0.005)
    uot("plot", "distances.csv")
    assert np.asarray(Image.open("distances_plot.png")).std() > 20
    assert "nor a matrix" in uot("plot", "t.csv", status=2).err


def test_bad_files_do_not_lose_the_others(uot, clouds):
    np.save("wide.npy", np.ones((5, 3)))
    Path("broken.npy").write_text("no array")
    printed = uot("distance", "wide.npy", "a.npy", "broken.npy", "b.npy", "gone.csv", "-o", "m.csv", "--json", status=1)
    assert [json.loads(line)["status"] for line in printed.out.splitlines()] == ["failed"] * 3 + ["converged"]
    assert all(f"error: {name}" in printed.err for name in ("wide.npy", "broken.npy", "gone.csv"))
    assert pd.read_csv("m.csv", index_col=0).loc["a", "b"] == pytest.approx(exact(*clouds), rel=0.005)


def test_a_pair_whose_totals_differ_is_left_empty(uot):
    Path("t.csv").write_text("g,w,x\na,1,0\nb,1,3\nc,2,5\n")
    assert "a to c: " in uot("distance", "t.csv", "--by", "g", "--weights", "w", status=1).err
    np.testing.assert_allclose(pd.read_csv("distances.csv", index_col=0).loc["a"], [0, 3, np.nan])


def test_the_barycenter_command(uot, clouds):
    pd.DataFrame(clouds[0], columns=["u", "v"]).to_csv("a.csv", index=False)
    Path("c.toml").write_text("[barycenter]\nshares = [1, 3]\npoints = 30\n")
    summary = json.loads(uot("barycenter", "a.csv", "b.npy", "--config", "c.toml", "-o", "z.csv", "--json").out)
    uot("barycenter", "a.npy", "b.npy", "--shares", "0.25,0.75", "--points", 30)
    assert summary["shares"] == [0.25, 0.75] and summary["converged"]
    np.testing.assert_allclose(pd.read_csv("z.csv")[["u", "v"]], np.load("barycenter.npy"), atol=1e-9)
    np.testing.assert_allclose(np.load("barycenter.npy").mean(0), 0.25 * clouds[0].mean(0) + 0.75 * clouds[1].mean(0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["distance", "a.npy"], "needs a second file"),
        (["distance", "a.npy", "wide.npy"], "the dimensions must be equal"),
        (["distance", "a.npy", "b.npy", "-o", "m.png"], "must be a .csv"),
        (["distance", CELLS, "--by", "day", "--where", "day=2"], "only the value '2'"),
        (["distance", CELLS, "--by", "day", "--source-where", "day=2"], "for two files"),
        (["barycenter", CELLS], "needs a second file"),
        (["barycenter", "a.npy", "b.npy", "-o", "a.npy"], "would be overwritten"),
        (["barycenter", "a.npy", "b.npy", "--shares", "1,2,3"], "each of the 2 clouds"),
        (["barycenter", "a.npy", "b.npy", "--shares", "1,x"], "--shares"),
        (["barycenter", "a.npy", "b.npy", "wide.npy"], "wide.npy"),
    ],
)
def test_bad_input(uot, clouds, arguments, message):
    np.save("wide.npy", np.ones((5, 3)))
    assert message in uot(*arguments, status=2).err


@pytest.mark.parametrize("kind", ["mps", "cuda"])
@pytest.mark.parametrize(
    "arguments",
    [
        ["distance", "--tol", 0.03],
        ["distance", "--rho", 0.5, "--p", 1, "--tol", 0.05],
        ["barycenter", "--points", 12],
        ["solve", "--mass", 0.5, "--eps", 0.05, "--tol", 1e-3],
    ],
)
def test_on_a_stand_in_gpu(uot, clouds, monkeypatch, kind, arguments):
    def answer(device):
        summary = json.loads(uot(*arguments, "a.npy", "b.npy", "--json", "--device", device).out)
        return np.load(summary["output"]) if "shares" in summary else summary.get("value") or summary["transport_cost"]

    monkeypatch.setattr("uotcli.clouds.barycenter.BLUR", 0.1)  # every operation is slow on the stand-in
    with standing_in(kind, monkeypatch) as mode:
        np.testing.assert_allclose(
            answer(kind), answer("cpu"), rtol=0.02, atol=0 if "barycenter" not in arguments else 0.01
        )
    assert mode.operations


@pytest.mark.parametrize("first", ["x,y", "u,v", "# no names at all"])
def test_two_files_are_paired_by_name_whatever_comes_before_them(uot, first):
    for name, text in {"a": f"{first}\n0.5,7.5", "b": "x,y\n0.5,7.5", "c": "y,x\n7.5,0.5", "d": "y,w\n7.5,0.5"}.items():
        Path(f"{name}.csv").write_text(text)
    uot("distance", "a.csv", "b.csv", "c.csv")
    assert not pd.read_csv("distances.csv", index_col=0).to_numpy().any()
    assert "choose the shared ones" in uot("barycenter", "a.csv", "b.csv", "d.csv", status=2).err


def test_a_comparison_on_a_tables_axis_crops_it(uot):
    Path("a.csv").write_text("X,Y,day\n-9,0,1\n1,0,1\n7,7,5\n8,8,NA\n"), Path("b.csv").write_text("X,Y,day\n4,4,2\n")
    printed = uot("distance", "a.csv", "b.csv", "--where", "x>0", "--where", "day<3")
    assert float(printed.out) == pytest.approx(5) and "day<3 left out 1 row(s) that have no value" in printed.err


def test_a_day_among_the_coordinates_is_pointed_out(uot):
    command = "distance", CELLS, "--by", "cell_type", "--where", "pc3>0.5"
    assert "used 'day', holding a few whole numbers" in uot(*command).err
    assert "used 'day'" not in uot(*command, "--columns", "day,pc1,pc2").err


def test_it_is_said_which_cloud_had_which_share(uot):
    Path("a.csv").write_text("kind,x\nT,0\nB,8\n"), Path("b.csv").write_text("x\n4\n")
    printed = uot("barycenter", "a.csv", "b.csv", "--by", "kind", "--shares", "2,1,1").err
    assert "'a: B' (50%), 'a: T' (25%), 'b' (25%)" in printed and "b.csv: has no column 'kind', so it is one" in printed
    assert np.load("barycenter.npy").item() == pytest.approx(5)
