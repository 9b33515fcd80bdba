"""Annotated rows and cost matrices through `uot solve`."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from dense import Dense
from support import summary_of

from uotcli.cli.clouds.figure import draw_runs
from uotcli.files.runs import read_run

KINDS = np.array(["T 10", "T 2", '=B, "naive"', "-1"])
WHERE = ("--source-where", "day=2", "--target-where", "day=4")


@pytest.fixture
def cells(uot, rng):
    kinds, names = rng.integers(4, size=90), [f"AAC{number}-1" for number in range(90)]
    obs = pd.DataFrame({"day": np.repeat([2.0, 3, 4], 30), "kind": KINDS[kinds], "size": rng.random(90) / 15}, names)
    points = rng.normal(size=(90, 3)) + 2 * np.eye(4, 3)[kinds]
    counts = scipy.sparse.random(90, 7, 0.5, "csr", random_state=0)
    anndata.AnnData(counts, obs.copy(), obsm={"X_pca": points}).write_h5ad("c.h5ad")
    table = obs.join(pd.DataFrame(points, names, ["p1", "p2", "p3"]))
    table.to_parquet("c.parquet"), table.to_csv("c.csv", sep=";", decimal=",")
    return obs, points


@pytest.mark.parametrize(
    "files", [("c.h5ad", "c.h5ad", "--key", "X_pca"), ("c.parquet", "c.parquet"), ("c.csv", "c.parquet")]
)
def test_the_transition_table_is_that_of_the_dense_plan(uot, cells, files):
    obs, points = cells
    uot(
        "solve",
        *files,
        *WHERE,
        "--labels",
        "kind",
        "--source-weights",
        "size",
        "--eps",
        0.5,
        "--rho",
        4,
        "--tol",
        1e-9,
        "-o",
        "run",
    )
    first, last = obs[:30], obs[60:]
    dense = Dense(points[:30], points[60:], 0.5, 4, 4, a=first["size"])
    plan = pd.DataFrame(dense.plan(*dense.solve()), first.kind, last.kind)
    expected = plan.groupby(level=0).sum().T.groupby(level=0).sum().T
    table = pd.read_csv("run/transitions.csv", index_col=0)
    assert list(table) == list(table.index) == ["-1", '\'=B, "naive"', "T 2", "T 10"]
    np.testing.assert_allclose(table, expected.loc[KINDS[::-1], KINDS[::-1]], atol=1e-8)
    rows = pd.read_csv("run/target_rows.csv", index_col="name")
    assert list(rows.index) == list(last.index) and list(rows.row) == list(range(60, 90))
    np.testing.assert_allclose(rows.mass, plan.sum(), atol=1e-8)
    total = summary_of("run")["label_totals"]["source"][2]
    assert (total["label"], total["weight"]) == ("T 2", pytest.approx(first["size"][first.kind == "T 2"].sum()))
    assert not Path("run/plan.npz").exists()


def test_plot_draws_the_table(uot, cells):
    uot("solve", "c.h5ad", "c.h5ad", *WHERE, "--labels", "kind", "-o", "run")
    masses, (_, transitions) = np.load("run/transitions.npy"), draw_runs([read_run(Path("run"))]).subfigs
    np.testing.assert_allclose(transitions.axes[0].images[0].get_array(), masses / masses.sum(1, keepdims=True))


def test_conditions_combine_and_weights_may_cover_the_whole_file(uot, cells):
    obs, _ = cells
    np.save("w.npy", obs["size"])
    Path("c.toml").write_text('[solve]\nsource_where = ["day=2", "day=3", "kind=T 2"]\ntarget_where = "day=4"')
    uot("solve", "c.csv", "c.csv", "--config", "c.toml", "--source-weights", "w.npy", "--columns", "p1,p2", "-o", "run")
    rows = pd.read_csv("run/source_rows.csv", index_col="name")
    np.testing.assert_allclose(rows.weight, obs["size"][(obs.day < 4) & (obs.kind == "T 2")])


def test_a_fault_counts_only_in_the_rows_that_are_used(uot, refused):
    Path("a.csv").write_text("day,x\n1,oops\n2,0.5\n2,1.5\n4,\n4,2.5\n")
    uot("solve", "a.csv", "a.csv", "--source-where", "day=2", "--target-where", "day=2")
    assert "row 4 (line 5), column 'x': the value is '', which is not a number" in refused(
        "solve", "a.csv", "a.csv", *WHERE
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--source-where", "day=9"], "no row has day='9'; its values are '2', '3', '4'"),
        (["--source-where", "day"], "COLUMN=VALUE"),
        (["--labels", "knid"], "no column 'knid'; its annotations are 'day', 'kind', 'size'"),
        (["--key", "X_umap"], "it holds 'X', 'X_pca'"),
        (["--source-weights", "kind"], "row 1, column 'kind': the weight"),
        (["--source-weights", "mass"], "no such file, nor a column"),
        (["--cost-matrix", "c.npy"], "cannot go with A and B"),
    ],
)
def test_slips_are_named(refused, cells, flags, message):
    assert message in refused("solve", "c.h5ad", "c.h5ad", *flags)


@pytest.mark.parametrize("name", ["c.npy", "c.csv", "labelled.csv", "c.npz"])
def test_a_cost_matrix_takes_the_place_of_the_clouds(uot, refused, rng, name):
    costs, a = rng.normal(size=(6, 4)), rng.random(6)
    costs[:, 0], costs[2, 1] = np.arange(6), np.inf
    (
        np.save("c.npy", costs),
        np.save("a.npy", a),
        np.savetxt("c.csv", costs, delimiter=","),
        np.savez("c.npz", costs=costs, a=a),
    )
    pd.DataFrame(costs, list("uvwxyz"), list("abcd")).to_csv("labelled.csv")
    uot("solve", "--cost-matrix", name, "--source-weights", "a.npy", "--eps", 0.2, "--rho", 3, "--tol", 1e-9, "--plan")
    dense, folder = Dense(np.zeros(6), np.zeros(4), 0.2, 3, 3, a=a, C=costs), Path(name).with_suffix(".uot")
    np.testing.assert_allclose(
        scipy.sparse.load_npz(folder / "plan.npz").toarray(), dense.plan(*dense.solve()), atol=1e-7
    )
    Path("gap.csv").write_text("0.5,,1\n2.5,,3\n")
    assert "column 2 is empty" in refused("solve", "--cost-matrix", "gap.csv")
    assert "--map" in refused("solve", "--cost-matrix", name, "--map")
