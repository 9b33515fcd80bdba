"""`uot solve --labels`, where only one side has them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import summary_of

from uotcli.clouds import predict

CENTRES = {"B": (0, 0), "T 2": (4, 0), "T 10": (8, 0), "new": (4, 30)}


@pytest.fixture
def sample(rng):
    def draw(counts, shift=0):
        kinds = rng.permutation(np.repeat(list(CENTRES)[: len(counts)], counts))
        x, y = (np.array([CENTRES[kind] for kind in kinds]) + 0.5 * rng.normal(size=(len(kinds), 2))).T
        return pd.DataFrame({"x": x + shift, "y": y + 10, "kind": kinds})

    return draw


def predicted(uot, known, unknown, *flags, side="target"):
    known.to_csv("known.csv", index=False), unknown.drop(columns="kind").to_csv("unknown.csv", index=False)
    files = ["known.csv", "unknown.csv"][:: 1 if side == "target" else -1]
    uot("solve", *files, "--labels", "kind", "-o", "run", *flags)
    return pd.read_csv(f"run/{side}_rows.csv")


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize(
    ("counts", "shift"), [((100, 100, 100), 3), ((260, 10, 30), 0.3), ((0, 150, 50), 0)], ids=["shift", "skew", "gone"]
)
def test_labels_survive_a_shift_and_other_proportions(uot, sample, side, counts, shift):
    unknown = sample(counts, shift)
    rows = predicted(uot, sample((100, 100, 100)), unknown, side=side)
    assert (rows.predicted == unknown.kind).mean() > 0.98 and rows.confidence.median() > 0.95
    assert not Path("run/transitions.csv").exists()


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean", "cosine"])
def test_what_nothing_reaches_stays_unlabelled(uot, sample, cost):
    unknown = sample((100, 100, 100, 20))
    unknown.loc[unknown.kind == "new", "y"] *= -1
    rows = predicted(uot, sample((100, 100, 100)), unknown, "--cost", cost)
    assert (rows.predicted.fillna("new") == unknown.kind).mean() > 0.98
    assert (rows.confidence.isna() == (unknown.kind == "new")).all()
    assert summary_of("run")["prediction"] == {"side": "target", "labelled": 300, "unlabelled": 20}
    assert predicted(uot, sample((100, 100, 100)), unknown, "--cost", cost, "--rho", "inf").predicted.notna().all()


def test_a_partial_transport_predicts_too(uot, sample):
    unknown = sample((40, 20, 30))
    assert (predicted(uot, sample((30, 30, 30)), unknown, "--mass", 0.5).predicted == unknown.kind).all()


def test_a_point_between_two_labels_is_in_doubt(uot, sample):
    known = pd.concat([half := sample((100,)), half.assign(x=3 - half.x, kind="T 2")])
    rows = predicted(uot, known, pd.concat([known[:1].assign(x=1.5, y=10), known]))
    assert rows.confidence[0] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("gap", ["", "NA"])
def test_one_file_may_hold_both_with_gaps_and_padding(uot, sample, gap):
    known, unknown = sample((60, 60, 60)).assign(batch=1, w=1), sample((50, 70, 60)).assign(batch=2, w=1)
    known.loc[:30, "kind"], unknown.loc[:4, ["x", "w"]] = gap, (np.nan, 0)
    pd.concat([known, unknown.assign(kind=gap)]).to_csv("c.csv", index=False)
    flags = "--source-where", "batch=1", "--target-where", "batch=2", "--target-weights", "w", "--normalize"
    uot("solve", "c.csv", "c.csv", *flags, "--labels", "kind", "-o", "run")
    rows = pd.read_csv("run/target_rows.csv")
    assert rows.predicted[:5].isna().all() and (rows.predicted == unknown.kind)[5:].all() and rows.row[0] == 180


def test_the_solve_itself_is_unchanged_even_by_an_interrupt(uot, sample, monkeypatch):
    predicted(uot, sample((30, 30, 30)), sample((50, 10, 30)))
    uot("solve", "known.csv", "unknown.csv", "-o", "plain")

    def interrupted(*arguments, solve=predict.solve_clouds):
        def stop(progress):
            raise KeyboardInterrupt

        return solve(*arguments[:5], predict.Job(stop))

    monkeypatch.setattr(predict, "solve_clouds", interrupted)
    uot("solve", "known.csv", "unknown.csv", "--labels", "kind", "-o", "cut", status=130)
    for folder in ("run", "cut"):
        np.testing.assert_array_equal(np.load(f"{folder}/g.npy"), np.load("plain/g.npy"))


@pytest.mark.parametrize("rows", ["0,a\n", "0,a\n1,b\n", "0,a\n0,a\n1,b\n1,b\n"])
def test_a_few_points_are_enough(uot, rows):
    Path("a.csv").write_text(f"x,kind\n{rows}"), Path("b.csv").write_text("x\n0\n1\n")
    uot("solve", "a.csv", "b.csv", "--labels", "kind", "-o", "run")
    assert list(pd.read_csv("run/target_rows.csv").predicted) == ["a", rows[-2]]


def test_gates_carry_over_between_two_real_samples(uot, public_data):
    known, unknown = (
        pd.read_csv(public_data / "clouds" / f"cyto_{name}_1.csv", index_col=0)
        .assign(kind=pd.read_csv(public_data / "cells" / f"cyto_{name}_1_gates.csv", index_col=0).x)[::4]
        .reset_index(drop=True)
        for name in ("W2", "FTV")
    )
    rows = predicted(uot, known, unknown, "--standardize", "--tol", 0.01)
    assert (rows.predicted == unknown.kind).mean() > 0.92
