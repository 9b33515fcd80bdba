"""The options that choose and transform what `uot solve` reads."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import read_cloud_pair, summary_of

import uotcli
from uotcli.files.clouds import Reading, Side, read_clouds

TABLE = "x,y,day,age,a<b,1-2\n0.5,1,1,<5,1,7\n1.5,3,2,>=5,0,8\n2.5,2,10,<5,1,6\n3.5,5,,=5,0,9\n"


@pytest.fixture
def table(uot):
    (path := Path("t.csv")).write_text(TABLE)
    return path


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        (["day<2"], [0]),
        (["day <= 2"], [0, 1]),
        (["day>2"], [2]),
        (["day>=1,5", "day<10"], [1]),
        (["day!=2.0", "day!=1"], [2, 3]),
        (["day=1", "day=10", "x>1"], [2]),
        (["age=<5"], [0, 2]),
        (["age=>=5"], [1]),
        (["age==5"], [3]),
        (["age!=<5"], [1, 3]),
        (["a<b=1"], [0, 2]),
        (["a<b<1"], [1, 3]),
        (["1>2"], [2, 3]),
    ],
    ids=str,
)
def test_conditions(table, where, rows):
    assert read_cloud_pair(Side(table, where), table, ["x"])[0].rows.tolist() == rows


def test_a_compared_column_stays_only_where_the_format_makes_it_a_coordinate(table):
    assert read_cloud_pair(Side(table, ["day>1", "age!=<5"]), table)[1].names == ("x", "y", "a<b", "1-2")
    (mesh := Path("a.obj")).write_text("v 0 0 1\nv 0 1 5\n")
    assert read_cloud_pair(Side(mesh, ["z<3"]), mesh)[0].points.tolist() == [[0, 0, 1]]
    np.save(array := Path("a.npy"), np.float32([[0.1], [0.2]]))
    assert read_cloud_pair(Side(array, ["1<=0.1"]), array, ["1"])[0].rows.tolist() == [0]
    assert "no row has age='5'" in read_cloud_pair(Side(table, ["age!=5"]), table, ["x"])[0].notes[0]


@pytest.mark.parametrize(
    ("columns", "names"),
    [("1-2", ["1-2"]), ("5-6,1", ["a<b", "1-2", "x"]), ("x-y", ["x", "y"]), ("a<b-1-2", ["a<b", "1-2"])],
)
def test_ranges_yield_to_names(uot, table, columns, names):
    uot("solve", table, table, "--columns", columns, "-o", "run")
    assert summary_of("run")["columns"] == names


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--columns", "2-1"], "runs backwards"),
        (["--columns", "5-30"], "no column '30'"),
        (["--columns", "x-y,2"], "twice"),
        (["--source-where", "age>3"], "the column holds '<5'"),
        (["--source-where", "day>two"], "'two' is none"),
        (["--source-where", "dya>=2"], "no column 'dya'"),
        (["--source-where", "day>99"], "no row meets"),
        (["--arcsinh", "0"], "arcsinh must be a positive"),
        (["--compensate"], "t.csv: cannot be compensated"),
    ],
)
def test_slips_are_named(refused, table, flags, message):
    assert message in refused("solve", table, table, *flags)


def test_accents_are_one_however_they_are_stored(uot):
    one, other = (unicodedata.normalize(form, "naïve") for form in ("NFC", "NFD"))
    Path("a.csv").write_text(f"{one},b,ké\n1.5,2,{one}\n2.5,1,{other}\n3.5,1,T\n", encoding="utf-8")
    Path("b.csv").write_text(f"b,{other},ke\u0301\n2,1.5,{other}\n", encoding="utf-8")
    source, target = read_cloud_pair(Side(Path("a.csv"), [f"ké={other}"]), Path("b.csv"), labels="ké")
    assert [*source.labels, *target.labels] == [one] * 3 and target.points.tolist() == [[1.5, 2]]


def test_transforms_come_from_a_config_and_are_recorded(uot, rng):
    x, y = rng.lognormal(5, 1, (40, 3)), rng.lognormal(6, 1, (25, 3))
    np.save("a.npy", x), np.save("b.npy", y)
    Path("c.toml").write_text('[solve]\narcsinh = 150\nstandardize = true\ncolumns = ["2-3"]\nsolver = "anag"')
    uot("solve", "a.npy", "b.npy", "--config", "c.toml", "--tol", 1e-9, "-o", "run")
    both = np.arcsinh(np.r_[x, y][:, 1:] / 150)
    both, summary = (both - both.mean(0)) / both.std(0), summary_of("run")
    assert summary["objective"] == pytest.approx(uotcli.solve(both[:40], both[40:], tol=1e-9).objective, rel=1e-8)
    assert [summary[key] for key in ("compensate", "arcsinh", "standardize", "normalize")] == [False, 150, True, False]


def test_standardizing_counts_a_weight_as_repeated_rows_and_survives_any_scale(uot):
    points = np.array([[1e200, 0.1, 1e-200], [3e200, 0.1, 2e-200], [-1e200, 0.1, 7e-200]])
    np.save("a.npy", points), np.save("w.npy", [2, 1, 3])
    (cloud,) = read_clouds([Side(Path("a.npy"), weights=Path("w.npy"))], Reading(standardize=True))
    repeated = cloud.points.repeat([2, 1, 3], 0)
    np.testing.assert_allclose([repeated.mean(0), repeated.var(0)], [[0, 0, 0], [1, 0, 1]], atol=1e-14)


@pytest.mark.parametrize(
    ("names", "spreads", "note"),
    [
        ("abcd", [1, 100, 1, 1], "column 'b' carries 100%"),
        ("abcd", [1, 50, 1, 100], "columns 'd', 'b' carry 100%"),
        ("abcd", [1, 2, 1.5, 0], None),
        ("xyz", [100, 100, 1], None),
        (["PC_1", "PC_2", "PC_3"], [100, 10, 1], None),
    ],
)
def test_a_note_names_the_columns_that_drown_the_others(uot, rng, names, spreads, note):
    pd.DataFrame(rng.normal(size=(99, len(names))) * spreads, columns=list(names)).to_csv("a.csv", index=False)
    printed = uot("solve", "a.csv", "a.csv").err
    assert note in printed if note else "variance" not in printed
    assert "variance" not in uot("solve", "a.csv", "a.csv", "--standardize").err


@pytest.mark.parametrize("flags", [(), ("--standardize", "--arcsinh", 2)])
def test_weightless_rows_change_nothing(uot, rng, flags):
    real = pd.DataFrame({"p": rng.random(30), "q": rng.random(30), "w": rng.random(30), "kind": ["B", "T"] * 15})
    padding = pd.DataFrame({"p": [np.nan, np.inf, 1e20], "q": [1, np.nan, 0.5], "w": 0.0, "kind": "pad"})
    common = "--source-weights", "w", "--target-weights", "w", "--labels", "kind", "--map", "--tol", 1e-9, *flags
    notes = []
    for run, frame in (("real", real), ("padded", pd.concat([padding, real]))):
        frame.to_csv("a.csv", index=False)
        notes.append([n for n in uot("solve", "a.csv", "a.csv", *common, "-o", run).err.splitlines() if "note:" in n])
    assert notes[0] == notes[1] and summary_of("padded")["objective"] == pytest.approx(summary_of("real")["objective"])
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{run}/transitions.csv") for run in ("real", "padded")))
    np.testing.assert_allclose(np.load("padded/map.npy")[3:], np.load("real/map.npy"), atol=1e-7)
    assert pd.read_csv("padded/source_rows.csv").mass[:3].tolist() == [0, 0, 0]
    uot("solve", "a.csv", "a.csv", *common, "--init", "padded", "-o", "again")


def test_only_weightless_rows_are_excused(uot, refused, rng):
    Path("a.csv").write_text("p,q,w\n1.5,2.5,1\n,,0\n2.5,,1\n")
    assert "row 3 (line 4), column 'q'" in refused(
        "solve", "a.csv", "a.csv", "--source-weights", "w", "--target-weights", "w"
    )
    costs = np.full((4, 4), np.nan)
    costs[:3, :3] = rng.random((3, 3))
    pd.DataFrame(costs, list("wxyz"), list("abcd")).to_csv("c.csv"), np.save("w.npy", [2, 2, 2, 0])
    weights = "--source-weights", "w.npy", "--target-weights", "w.npy"
    uot("solve", "--cost-matrix", "c.csv", *weights, "--normalize", "-o", "run")
    assert summary_of("run")["objective"] == pytest.approx(uotcli.solve(cost_matrix=costs[:3, :3]).objective, rel=1e-4)
    assert "column 'd' is empty" in refused("solve", "--cost-matrix", "c.csv", *weights[:2])


def test_normalized_rates_of_one_are_no_weights_at_all(uot, rng):
    pd.DataFrame({"p": rng.random(40), "kind": ["B", "T"] * 20}).to_csv("a.csv", index=False)
    np.save("rates.npy", np.ones(40))
    solve = "solve", "a.csv", "a.csv", "--labels", "kind"
    assert "--normalize" in uot(*solve, "--source-weights", "rates.npy").err
    assert "--normalize" not in uot(*solve, "--source-weights", "rates.npy", "--normalize", "-o", "rates").err
    uot(*solve, "-o", "plain")
    for name in ("source_rows", "transitions"):
        pd.testing.assert_frame_equal(*(pd.read_csv(f"{run}/{name}.csv") for run in ("rates", "plain")))
    assert summary_of("rates")["label_totals"]["source"][0]["weight"] == pytest.approx(0.5)
