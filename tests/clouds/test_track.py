"""`uotcli.track`, against dense plans and POT."""

import pickle
from itertools import pairwise

import numpy as np
import ot
import pandas as pd
import pytest
import torch
from dense import Dense

import uotcli

TIMES, EPS, RHO = (0.5, 1.0, 3.0), 0.3, 2.0


@pytest.fixture
def table(rng):
    """In no order."""
    times = rng.permutation(np.repeat(TIMES, (14, 18, 22)))
    columns = {"time": times, "kind": rng.choice(["k10", "k2", "other"], 54), "rate": rng.uniform(0.5, 2, 54)}
    return pd.DataFrame({"x": rng.normal(size=54) + times / 2, "y": rng.normal(size=54), **columns})


def tracked(table, **settings):
    settings = {"labels": table.kind, "growth": table.rate, "eps": EPS, "rho": RHO, "tol": 1e-10, **settings}
    return uotcli.track(table[["x", "y"]], table.time, **settings)


def offspring(table):
    """For each step, the expected number of each later cell's kind that each earlier cell leaves."""
    for start, end in pairwise(TIMES):
        x, y = (table.loc[table.time == time, ["x", "y"]].to_numpy() for time in (start, end))
        prior = table.rate[table.time == start].to_numpy() ** (end - start)
        dense = Dense(x, y, EPS, RHO, np.inf, a=prior / prior.sum(), target_penalty="balanced")
        yield dense.plan(*dense.solve(1e-11)) * prior.sum()


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_every_answer_is_that_of_the_dense_plans(table, backend):
    course, (first, second) = tracked(table, backend=backend), offspring(table)
    early, middle, late = (table.time.to_numpy() == time for time in TIMES)
    kinds = (table.kind.to_numpy()[:, None] == np.array(["k2", "k10", "other"])) * 1.0
    assert course.times == TIMES and course.labels() == ["k2", "k10", "other"] and course.converged

    def check(ours, expected, axis=None):
        np.testing.assert_allclose(ours, expected / expected.sum(axis, keepdims=True), atol=1e-7)

    np.testing.assert_allclose(course.growth[early], first.sum(1) ** 2, rtol=1e-6)
    np.testing.assert_allclose(course.growth[middle], second.sum(1) ** 0.5, rtol=1e-6)
    assert np.isnan(course.growth[late]).all() and (course.fates[late] == kinds[late]).all()
    check(course.fates[middle], second @ kinds[late], 1)
    check(course.fates[early], first @ second @ kinds[late], 1)
    check(course.transitions(1, 3), kinds[middle].T @ second @ kinds[late])
    check(course.transitions(0.5, 3), kinds[early].T @ first @ second @ kinds[late])
    check(course.ancestors(late & (table.kind == "k2"), 0.5)[early], first @ second @ kinds[late, 0])
    check(course.descendants(np.flatnonzero(early)[:3], 3)[late], (first @ second)[:3].sum(0))
    assert not course.descendants(early, 3)[~late].any()
    both = first / first.sum() @ (kinds[middle, 0] + 18 * second / second.sum() @ kinds[late, 0])
    check(course.ancestors(table.kind == "k2", 0.5)[early], both)


def test_fates_count_descendants_over_many_steps(rng):
    points, times, kinds = rng.normal(size=(40, 2)), np.repeat(range(5), 8), np.arange(40) % 2
    course = uotcli.track(points, times, labels=kinds, growth=rng.uniform(0.2, 3, 40), tol=1e-9)
    counts = np.linalg.multi_dot([*(step.plan().toarray() for step in course.solutions), np.eye(2)[kinds[-8:]]])
    np.testing.assert_allclose(course.fates[:8], counts / counts.sum(1)[:, None], atol=1e-6)


def test_a_cell_between_two_times_has_had_part_of_its_growth():
    points, rates = np.array([0, 100, 1, 101, 101, 101, 101, 101, 101, 101, 101, 101]), np.array([1, 3] + [1] * 10)
    course = uotcli.track(points, [0, 0] + [2] * 10, growth=rates, eps=1)
    for time, share in ((0, 0.5), (1, 0.75), (2, 0.9)):
        cells = course.at(time)[:, 0]
        assert set(cells) == {time / 2, 100 + time / 2} and (cells > 50).mean() == pytest.approx(share, abs=1e-3)
    np.testing.assert_allclose(course.growth[:2], [1, 3], rtol=1e-3)


def test_a_lineage_that_dies_out_keeps_its_fate():
    points, times = np.array([0, 10, 0, 10, 0, 10.0]), np.repeat([0, 1, 2], 2)
    course = uotcli.track(points, times, labels=list("ababab"), growth=[1, 0, 1, 1e-9, np.nan, np.nan], eps=0.1)
    np.testing.assert_allclose(course.fates.sum(1), 1)
    assert course.growth[1] == 0 and course.fates[3, 1] > 0.99


def test_rows_without_weight_change_nothing(table):
    padding = pd.DataFrame({"x": np.nan, "y": np.inf, "time": [1.0, np.nan, 7], "kind": "junk", "rate": -1})
    padded = tracked(pd.concat([padding, table]), weights=np.r_[0, 0, 0, table.time])
    np.testing.assert_allclose(padded.fates[3:], tracked(table).fates, atol=1e-8)
    assert np.isnan(padded.fates[:3]).all() and np.isnan(padded.growth[:3]).all()


def test_tensors_give_tensors_and_a_float32_time_is_found(rng):
    times = torch.tensor([0.1, 0.3, 0.7]).repeat(10)
    course = uotcli.track(torch.tensor(rng.random((30, 2))), times, labels=torch.arange(30) % 2)
    course = pickle.loads(pickle.dumps(course))
    answers = course.fates, course.growth, course.at(0.2), course.ancestors(times > 0.5, 0.3), course.solutions[0].f
    assert all(map(torch.is_tensor, answers)) and course.times == (0.1, 0.3, 0.7)
    assert course.transitions(times[0], 0.7).sum() == pytest.approx(1, abs=1e-3)


def test_missing_labels_are_a_type_of_their_own(table):
    assert tracked(table, labels=table.kind.where(table.kind != "k2").astype("category")).labels()[0] == "(none)"


def test_one_far_cell_does_not_blur_the_others(table):
    far = pd.concat([table] * 4, ignore_index=True)
    far.loc[0, "x"] = 1e4
    assert max(solution.eps for solution in tracked(far, eps=None, rho=None, tol=0.01).solutions) < 2


def test_growth_in_the_wrong_unit_is_remarked_on(rng):
    with pytest.warns(uotcli.UotWarning, match="from 20000001 to 20000241 the growth gives a few cells"):
        uotcli.track(rng.random(100), np.repeat([20000001, 20000241], 50), growth=np.linspace(0.5, 2, 100))


def test_a_step_that_falls_short_is_named(table):
    with pytest.warns(uotcli.UotWarning, match="from .* to .*: not converged") as caught:
        assert not tracked(table, max_iter=1).converged
    assert len(caught) == 2


def test_holding_out_tells_a_true_course_from_shuffled_cells(rng, monkeypatch):
    monkeypatch.setattr("uotcli.clouds.track.hold_out.JUDGED_CELLS", 300)
    times, sides = np.repeat([0, 1, 4], 100), np.tile([-3, 3], 150)
    points = np.c_[times, sides] + 0.1 * rng.normal(size=(300, 2))
    (true,) = uotcli.track(points, times).hold_out()
    assert true["time"] == 1 and true["error"] < 0.2 and true["random_error"] == pytest.approx(1.5 / 2**0.5, 0.25)
    points[times == 1, 1] *= 0.5
    assert uotcli.track(points, times).hold_out()[0]["ratio"] > 1


@pytest.mark.parametrize(("cost", "p"), [("sqeuclidean", 2), ("euclidean", 1)])
def test_the_held_out_error_is_the_true_distance(table, monkeypatch, cost, p):
    monkeypatch.setattr("uotcli.clouds.track.hold_out.JUDGED_CELLS", 100)
    held = table.time == 1
    guess = tracked(table[~held], cost=cost).at(1, 100)
    expected = ot.emd2([], [], ot.dist(guess, table.loc[held, ["x", "y"]].to_numpy(), cost)) ** (1 / p)
    assert tracked(table, cost=cost).hold_out()[0]["error"] == pytest.approx(expected, 2e-3)


def test_waddington_ots_settings_give_pots_plans(public_data):
    table = pd.read_csv(public_data / "cells" / "simulated_genes.csv").query("samples < 2")
    x, y = (cells[["x1", "x2"]].to_numpy() for _, cells in table.groupby("samples"))
    costs = ot.dist(x, y)
    unit, uniform = np.median(costs), (ot.unif(len(x)), ot.unif(len(y)))
    expected = ot.unbalanced.sinkhorn_unbalanced(*uniform, costs / unit, 0.05, (1, 50), stopThr=1e-10)
    course = uotcli.track(table[["x1", "x2"]], table.samples, eps=0.05 * unit, rho=unit, rho_target=50 * unit, tol=1e-7)
    assert abs(course.solutions[0].plan().toarray() - expected).sum() < 1e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [2] * 6}, "every cell has the time 2"),
        ({"times": list("aabbcc")}, "times must be numbers, not 'a'"),
        ({"times": [0, 0, 1, np.nan, 2, 2]}, "time is missing or infinite in row 4"),
        ({"times": [0, 1]}, "one value for each of 6"),
        ({"points": np.arange(60), "times": np.arange(60)}, "60 different times"),
        ({"points": [0, 1, 2, 3, np.nan, 5]}, "NaN or infinity in row 5"),
        ({"growth": [1, -0.1, 1, 1, 1, 1]}, "negative in row 2"),
        ({"growth": [1, 1, 0, 0, 1, 1]}, "at time 1 has a growth of 0"),
        ({"labels": ["a"]}, "labels must have one value"),
        ({"mass": 0.5}, "takes no mass"),
        ({"grwoth": 1}, "nearest is 'growth'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.track(**{"points": np.arange(6), "times": [0, 0, 1, 1, 2, 2], **change})


def test_bad_questions_are_named():
    course = uotcli.track(np.arange(4), [0, 0, 1, 1])
    for message, ask in {
        "needs labels": lambda: course.fates,
        "the times are 0, 1": lambda: course.ancestors([3], 0.5),
        "none of these cells is later": lambda: course.ancestors([0], 0),
        "a mask over the 4 rows": lambda: course.descendants([True], 1),
        "outside the course": lambda: course.at(1.5),
        "lead to a later time": lambda: course.transitions(1, 0),
        "only two": course.hold_out,
    }.items():
        with pytest.raises(uotcli.InputError, match=message):
            ask()
