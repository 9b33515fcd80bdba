"""What earlier releases offered and stored must keep working.

tests/stored/ has a folder for each format of run folders, and one for each release, which record_release.py writes.
Never edit one.
"""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from PIL import Image
from record_release import interface
from scipy.sparse import load_npz
from support import ROOT, levels_apart, pixels, strict_json, summary_of

from uotcli.files.runs import FORMAT_VERSION, read_run

STORED = ROOT / "tests" / "stored"
COMMANDS = {path.parent.name: json.loads(path.read_text()) for path in sorted(STORED.glob("*/commands.json"))}
# These tell how an answer was reached, and on what, so only their type must stay.
FREE_KEYS = {"iterations", "start_iterations", "passes", "seconds", "arithmetic_error", "kernel", "uot_version"}
FREE_KEYS |= {"backend", "device", "threads"}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return STORED / str(request.param)


def test_a_stored_run_and_config_continue_and_plot(uot, stored):
    uot(
        "solve",
        stored / "a.csv",
        stored / "b.csv",
        "--config",
        stored / "config.toml",
        "--init",
        stored / "run",
        "-o",
        "new",
    )
    old, new = read_run(stored / "run"), summary_of("new")
    assert new["iterations"] == 1 and new["divergence"] == pytest.approx(old.summary["divergence"])
    assert old.array("map").shape == (3, 2)
    uot("plot", stored / "run", "-o", "old.png")


def test_a_stored_lut_applies(uot, stored):
    Image.new("RGB", (1, 1), "white").save("white.png")
    uot("apply", stored / "look.cube", "white.png")
    last_entry = np.array((stored / "look.cube").read_text().split()[-3:], float)
    np.testing.assert_array_equal(pixels("white_look.png")[0, 0], np.rint(255 * last_entry))


@pytest.fixture(params=COMMANDS)
def release(request, uot):
    """A release's commands, with its files copied into the current folder."""
    shutil.copytree(STORED / request.param, ".", dirs_exist_ok=True)
    return COMMANDS[request.param]


def test_released_flags_config_keys_and_exported_names_remain(release):
    released = set(Path("interface.txt").read_text().splitlines())
    assert released and sorted(released - set(interface())) == []


@pytest.mark.parametrize(("version", "name"), [(version, name) for version in COMMANDS for name in COMMANDS[version]])
def test_a_released_command_ends_prints_and_writes_as_it_did(uot, version, name):
    case, folder = COMMANDS[version][name], STORED / version
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    shutil.rmtree(name, ignore_errors=True)
    printed = uot(*case["command"].split(), "--json", status=case["status"]).out
    assert_holds([strict_json(line) for line in printed.splitlines()], case["printed"], case["is_defined"], "stdout")
    for old in (folder / name).rglob("*.*"):
        new = old.relative_to(folder)
        if old.suffix in (".json", ".csv"):
            assert_holds(table(new), table(old), case["is_defined"] and old.name != "log.csv", str(new))
            continue
        ours, theirs = array(new), array(old)
        assert (ours.dtype, ours.shape[1:]) == (theirs.dtype, theirs.shape[1:]), new
        if case["is_defined"]:
            if name == "matrix" and new.stem in ("f", "g"):  # balanced potentials are free by a constant
                ours, theirs = ours - ours[0], theirs - theirs[0]
            atol = {".png": 1, ".cube": 1e-4}.get(old.suffix, 1e-7)
            np.testing.assert_allclose(ours.astype(float), theirs, rtol=0, atol=atol, err_msg=str(new))


def assert_holds(new, old, same_values, where):
    """`new` has every key of `old`, with a value of the same type."""
    if isinstance(old, dict):
        assert not old.keys() - new.keys(), where
        for key in old:
            assert_holds(new[key], old[key], same_values and key not in FREE_KEYS, f"{where}: {key}")
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        assert len(new) == len(old), where
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs, same_values, where)
    elif where.endswith(": files"):
        assert set(old) <= set(new), where
    elif same_values or where.endswith((": status", ": converged")):
        assert new == pytest.approx(old, abs=1e-7), where
    else:
        assert old is None or type(new) is type(old), where


def table(path):
    if path.suffix == ".json":
        return strict_json(path.read_text())
    rows = list(csv.DictReader(path.read_text().splitlines()))[: 1 if path.name == "log.csv" else None]
    return [{name: float(text) if text[-1:].isdigit() else text for name, text in row.items()} for row in rows]


def array(path):
    if path.suffix == ".cube":
        return np.loadtxt([line for line in path.read_text().splitlines() if line[:1].isdigit()])
    if path.suffix == ".npz":
        return load_npz(path).toarray()
    return pixels(path) if path.suffix == ".png" else np.load(path)


@pytest.mark.parametrize(("name", "folder"), [("clouds", "clouds"), ("matrix", "matrix"), ("raw", "raw/run")])
def test_a_released_run_is_still_the_answer(uot, release, name, folder):
    shutil.copytree(folder, "old")
    new = strict_json(uot(*release[name]["command"].split(), "--init", "old", "--json").out)
    assert new["iterations"] == 1 and new["objective"] == pytest.approx(summary_of("old")["objective"], abs=1e-9)
    assert summary_of(folder)["init"] == "old"  # so the release's own folder was replaced


def test_a_released_run_that_fell_short_continues_to_the_optimum(uot, release):
    uot("solve", "a.csv", "b.csv", "--columns", "x,y", "--init", "unfinished", "--tol", "1e-9", "-o", "finished")
    old = summary_of("unfinished")
    x, y = (np.loadtxt(name, delimiter=",", skiprows=1, usecols=(0, 1)) for name in ("a.csv", "b.csv"))
    dense = Dense(x, y, old["eps"], old["rho_source"], old["rho_target"])
    assert dense.residual(np.load("finished/f.npy"), np.load("finished/g.npy")) < 1e-8
    first_step = table(Path("finished/log.csv"))[0]
    assert first_step["objective"] == pytest.approx(old["objective"], abs=1e-9)


def test_released_runs_plot(uot, release):
    uot("plot", "clouds", "unfinished", "raw/run", "regions/run", "match/run", "-o", "runs.png")
    assert pixels("runs.png").std() > 10


@pytest.mark.parametrize("name", ["clouds", "look"])
def test_a_released_config_sets_what_it_says(uot, release, name):
    arguments = release[name]["command"].split()
    summary, wanted = strict_json(uot(*arguments, "--json").out), release[name]["printed"][0]
    keys = tomllib.loads(Path("config.toml").read_text())[arguments[0]].keys() & wanted.keys()
    for key in (*keys, "rho_source", "rho_target", "run_dir"):
        assert summary[key] == pytest.approx(wanted[key]), key


def test_the_released_match_is_no_worse(uot, release):
    def error():
        return levels_apart(pixels("match/out.png"), pixels("source.png")).mean()

    released = error()
    uot(*release["match"]["command"].split())
    assert error() <= released + 1
