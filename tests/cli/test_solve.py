import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from dense import Dense
from support import contents, needs_native, strict_json, summary_of

import uotcli

SOLVE = ("solve", "a.npy", "b.npy")


def test_the_run_folder_holds_a_certified_answer(uot, clouds, rng):
    a = rng.random(60) / 20
    np.savetxt("weights.txt", a)
    printed = uot(*SOLVE, "--source-weights", "weights.txt", "--map", "--plan", "--json", "--tol", 1e-8)
    summary, arrays = summary_of("a_to_b.uot"), {path.stem: np.load(path) for path in Path("a_to_b.uot").glob("*.npy")}
    dense = Dense(*clouds, summary["eps"], summary["rho_source"], summary["rho_target"], a)
    plan = dense.plan(arrays["f"], arrays["g"])
    assert printed.err == "" and {**strict_json(printed.out), "files": summary["files"]} == summary
    assert (summary["format_version"], summary["status"], summary["converged"]) == (1, "converged", True)
    assert summary["objective"] == pytest.approx(dense.primal(plan))
    assert (summary["transport_cost"], summary["mass"]) == pytest.approx(((plan * dense.C).sum(), plan.sum()))
    np.testing.assert_allclose(arrays["source_marginal"], plan.sum(1))
    np.testing.assert_allclose(arrays["target_marginal"], plan.sum(0))
    np.testing.assert_allclose(arrays["map"], dense.map(arrays["g"]))
    np.testing.assert_allclose(scipy.sparse.load_npz("a_to_b.uot/plan.npz").toarray(), plan, atol=1e-9)
    assert 0 <= summary["plan_dropped_mass"] < 1e-7
    log = list(csv.DictReader(Path("a_to_b.uot/log.csv").read_text().splitlines()))
    assert list(log[0])[:5] == ["iteration", "seconds", "objective", "gap", "residual"]
    assert (len(log), float(log[-1]["residual"])) == (summary["iterations"], summary["residual"])


def test_people_get_one_line_on_stderr_unless_quiet(uot, clouds):
    printed = uot(*SOLVE)
    assert printed.out == "" and printed.err.count("\n") == 1
    assert f"{summary_of('a_to_b.uot')['kernel']} kernel" in printed.err
    assert uot(*SOLVE, "--quiet") == ("", "")


def test_a_balanced_problem_is_strict_json(uot, clouds):
    summary = strict_json(uot(*SOLVE, "--rho", "inf", "--json").out)
    assert (summary["gap"], summary["rho_source"], summary["target_penalty"]) == (None, None, "balanced")


@pytest.mark.parametrize(
    ("flags", "status", "state"),
    [
        (["--max-iter", 2], 3, "max_iter"),
        (["--solver", "anag-paper"], 0, "converged"),
        (["--solver", "pasgd", "--max-iter", 200], 0, "completed"),
        (["--solver", "pasgd", "--max-iter", 200, "--tol", 1e-6], 3, "max_iter"),
        (["--solver", "pasgd", "--max-time", 1e-9], 3, "max_time"),
    ],
)
def test_exit_statuses(uot, clouds, flags, status, state):
    assert ("not converged" in uot(*SOLVE, *flags, status=status).err) == (status == 3)
    summary = summary_of("a_to_b.uot")
    assert (summary["status"], summary["converged"]) == (state, state == "converged") and summary["gap"] > 0


def test_a_run_continues_in_place_and_replaces_only_its_own_files(uot, clouds):
    uot(*SOLVE, "-o", "run", "--map")
    Path("run/notes.txt").write_text("mine")
    uot(*SOLVE, "-o", "run", "--init", "run")
    assert summary_of("run")["iterations"] == 1
    assert not Path("run/map.npy").exists() and Path("run/notes.txt").read_text() == "mine"


def test_cost_divergence_and_columns_reach_the_solver(uot, clouds):
    x, y = clouds
    np.savetxt("a.csv", np.c_[x, np.arange(60)], delimiter=",", header="u,v,id", comments="")
    np.savetxt("b.csv", y[:, ::-1], delimiter=",", header="v,u", comments="")
    flags = ("--columns", "u, v", "--cost", "euclidean", "--target-penalty", "kl", "--divergence", "--json")
    printed = uot("solve", "a.csv", "b.csv", *flags)
    expected = uotcli.solve(x, y, cost="euclidean", target_penalty="kl", divergence=True)
    assert strict_json(printed.out)["divergence"] == pytest.approx(expected.divergence)
    assert "left out column 'id'" in printed.err


def test_a_plan_that_drops_much_warns(uot, clouds):
    assert (
        "warning: a_to_b.uot: the plan keeps 60 entries" in uot(*SOLVE, "--plan", "--plan-entries", 60, "--quiet").err
    )


def test_odd_names_print_literally_and_keep_json_whole(uot, clouds):
    name = '[red]é "a",\nb.npy'
    Path("a.npy").rename(name)
    assert uot("solve", name, "b.npy").err.startswith('[red]é "a",\\nb_to_b.uot: converged')
    assert strict_json(uot("solve", name, "b.npy", "--json").out)["source"] == name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.npy", "b.npy"], "gone.npy"),
        (["nan.npy", "b.npy"], "nan.npy: "),
        (["line.npy", "b.npy"], "dimensions must be equal"),
        ([*SOLVE[1:], "--source-weights", "line.npy"], "line.npy: "),
        ([*SOLVE[1:], "--eps", "nan"], "eps must be a positive"),
        ([*SOLVE[1:], "--rho", "-1"], "rho must be a positive"),
        ([*SOLVE[1:], "--rho", "inf", "--target-weights", "heavy.npy"], "a.npy to b.npy: both sides are balanced"),
        ([*SOLVE[1:], "--divergence"], "same penalty"),
        ([*SOLVE[1:], "--device", "cuda:63"], "cuda:63 is not available"),
        ([*SOLVE[1:], "--solver", "magic"], "'magic' is not one of"),
        ([*SOLVE[1:], "-o", "a.npy"], "is a file"),
        ([*SOLVE[1:], "-o", "a.npy/run"], "cannot write"),
        ([*SOLVE[1:], "--init", "nowhere"], "no such run folder"),
        (["b.npy", "a.npy", "--init", "earlier"], "solved for 45 target points, but a.npy has 60"),
        (["earlier/f.npy", "line.npy", "-o", "earlier"], "would replace the input"),
        (["a.npy"], "Missing argument"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(uot, refused, clouds, arguments, message):
    np.save("nan.npy", [[0, 0], [1, np.nan]])
    np.save("line.npy", np.ones(3))
    np.save("heavy.npy", np.ones(45))
    uot(*SOLVE, "-o", "earlier")
    before = contents(".")
    assert message in refused("solve", *arguments)
    assert contents(".") == before


@needs_native
@pytest.mark.parametrize(("pair", "dimensions"), [("lidar_*.ply", 3), ("cyto_*.csv", 7)])
@pytest.mark.slow
def test_real_clouds_converge_as_they_are(uot, public_data, pair, dimensions):
    summary = strict_json(uot("solve", *sorted((public_data / "clouds").glob(pair)), "--json").out)
    assert (summary["converged"], summary["dimensions"]) == (True, dimensions) and summary["mass"] > 0.9
