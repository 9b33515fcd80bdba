import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from uotcli.errors import InputError, UotError
from uotcli.files import runs, swap
from uotcli.files.runs import check_run_folder, read_run, summary_json, write_run

FILES = ["f.npy", "g.npy", "log.csv", "summary.json"]
PRELUDE = """
import os, pathlib, resource, sys
import numpy as np
from uotcli.files import runs, swap
def write(folder, k):
    arrays = {"f": np.full(99, k), "g": np.full(99, k)}
    runs.write_run(pathlib.Path(folder), {"k": k}, arrays, [{"iteration": k}])
"""


def write(folder, k, names="fg"):
    write_run(folder, {"k": k}, {name: np.full(99, k) for name in names}, [{"iteration": k}])


def start(script, *arguments):
    return subprocess.Popen([sys.executable, "-c", PRELUDE + script, *arguments], stderr=subprocess.PIPE, text=True)


def whole(folder):
    """The number of the one run that every file belongs to."""
    run = read_run(folder)
    assert run.summary["k"] == run.array("f")[-1] == run.array("g")[-1] == run.log["iteration"][0]
    return run.summary["k"]


def add_notes(folder):
    (folder / "sub" / "empty").mkdir(parents=True)
    (folder / "sub" / "f.npy").write_text("mine")
    (folder / "notes.txt").write_text("mine")
    (folder / "link").symlink_to("sub")


def assert_notes(folder):
    assert (folder / "notes.txt").read_text() == (folder / "link" / "f.npy").read_text() == "mine"
    assert (folder / "link").is_symlink() and sorted(os.listdir(folder / "sub")) == ["empty", "f.npy"]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run [é].uot"


def test_round_trip(folder):
    summary = {"gap": np.nan, "rho": [np.inf, np.float32(2)], "n": np.int64(3), "source": Path('é"\n\udcff')}
    plain = {"format_version": 1, "gap": None, "rho": [None, 2.0], "n": 3, "source": 'é"\n?'}
    plan = scipy.sparse.csr_array([[0, 0.5], [0.25, 0]])
    parts = {name: getattr(plan, name) for name in ("shape", "data", "indices", "indptr")}
    write_run(folder, summary, {"f": np.arange(3.0)}, [{"iteration": 1, "gap": None, "step": np.float64(0.1)}], parts)
    run = read_run(folder)
    assert list(run.summary.items()) == [*plain.items(), ("files", ["f.npy", "log.csv", "plan.npz", "summary.json"])]
    assert json.loads(summary_json(summary)) == plain and "\n" not in summary_json(summary)
    assert (folder / "log.csv").read_text() == "iteration,seconds,objective,gap,residual,step\n1,,,,,0.1\n"
    assert np.isnan(run.log["gap"][0]) and run.log["step"].tolist() == [0.1]
    assert np.array_equal(scipy.sparse.load_npz(folder / "plan.npz").toarray(), plan.toarray())
    write_run(folder, {}, {}, [])
    assert read_run(folder).log["gap"].shape == (0,)
    assert run.has("f") and run.array("f").tolist() == [0, 1, 2]
    with pytest.raises(InputError, match=r"no map\.npy"):
        run.array("map")


@pytest.mark.parametrize("lacking", ["nothing", "exchange", "hard links"])
def test_replaces_its_own_files_and_keeps_the_rest(folder, monkeypatch, lacking):
    if lacking == "exchange":
        monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    if lacking == "hard links":
        monkeypatch.setattr(os, "link", lambda *_, **__: os.rmdir(folder / "notes.txt"))
    write(folder, 1, ["f", "g", "map"])
    add_notes(folder)
    folder.chmod(0o750)
    before = folder.stat()
    check_run_folder(folder, [folder / "notes.txt", folder])
    write(folder, 2)
    assert whole(folder) == 2
    assert_notes(folder)
    assert sorted(os.listdir(folder)) == sorted([*FILES, "link", "notes.txt", "sub"])
    assert os.listdir(folder.parent) == [folder.name] and folder.stat().st_mode == before.st_mode
    assert lacking != "nothing" or os.path.samestat(folder.stat(), before)


def test_files_saved_during_the_swap_are_kept(folder, monkeypatch):
    def exchange(first, second, real=swap._exchange):
        (folder / f"late{len(calls)}").write_text("mine")
        calls.append(first)
        return real(first, second)

    calls = []
    write(folder, 1)
    monkeypatch.setattr(swap, "_exchange", exchange)
    write(folder, 2)
    assert (folder / "late0").read_text() == (folder / "late1").read_text() == "mine"


def test_writes_through_a_link(folder, tmp_path):
    (link := tmp_path / "link").symlink_to(folder)
    for k in (1, 2):
        check_run_folder(link)
        write(link, k)
    assert link.is_symlink() and whole(folder) == 2


def test_refusals(folder, monkeypatch):
    def refused(cause, path=folder, inputs=()):
        with pytest.raises(InputError, match=cause):
            check_run_folder(path, inputs)

    check_run_folder(folder / "deep")
    assert os.listdir(folder.parent) == []
    write(folder, 1)
    refused("is a file", folder / "f.npy")
    refused("cannot write", folder / "f.npy" / "run")
    refused("replace the input", inputs=[folder / ".." / folder.name / "g.npy"])
    (folder / "map.npy").write_text("mine")
    refused(r"holds a map\.npy")
    with pytest.raises(UotError, match=r"map\.npy that uot did not write"):
        write(folder, 2, ["map"])
    (folder / "map.npy").rename(folder / "mine")
    monkeypatch.setattr(runs, "MAX_OTHER_FILES", 0)
    refused("other files")
    (folder / "summary.json").write_text("{}")
    refused(r"holds a summary\.json")
    monkeypatch.chdir(folder)
    refused("current folder", Path())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("summary.json", None, "not a run folder"),
        ("summary.json", '{"format_version": 2}', "newer uot"),
        ("summary.json", '{"format_', "damaged"),
        ("summary.json", '{"format_version": 1, "files": ["../a.npy"]}', "damaged"),
        ("f.npy", None, "no such file"),
        ("f.npy", "x", "damaged"),
        ("log.csv", "iteration,gap\n1", "damaged"),
    ],
)
def test_damaged_folders(folder, name, text, cause):
    write(folder, 1)
    (folder / name).unlink()
    if text:
        (folder / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_run(folder)


@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_at_any_step(tmp_path, exchange):
    folders = [tmp_path / str(step) / "run" for step in range(45)]
    for folder in folders:
        write(folder, 1)
        add_notes(folder)
    script = f"""
if not {exchange}:
    swap._exchange = lambda *_: False
for step, folder in enumerate(sys.argv[1:]):
    if not os.fork():
        left = iter(range(step))
        steps = ("os.rename", "os.link", "os.remove", "os.rmdir", "os.mkdir", "ctypes.dlopen")
        sys.addaudithook(lambda event, _: event in steps and next(left, None) is None and os.kill(os.getpid(), 9))
        write(folder, 2)
        os._exit(0)
    print(os.wait()[1], file=sys.stderr)
"""
    statuses = start(script, *folders).communicate()[1].split()
    assert statuses[0] == "9" and statuses[-1] == "0"
    assert {whole(folder) for folder in folders} == {1, 2}
    for folder in folders:
        assert_notes(folder if exchange else swap.last_whole(folder))
        write(folder, 3)
        assert_notes(folder)
        assert (whole(folder), len(os.listdir(folder)), os.listdir(folder.parent)) == (3, 7, ["run"])


def test_a_full_disk(folder):
    write(folder, 1)
    error = start("resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); write(sys.argv[1], 2)", folder).communicate()[
        1
    ]
    assert f"UotError: {folder}: cannot write: File too large" in error
    assert (whole(folder), os.listdir(folder.parent)) == (1, [folder.name])


def test_parallel_writers_and_a_reader(folder, tmp_path):
    write(folder, 0)
    add_notes(folder)
    script = """
for k in range(10):
    for folder in sys.argv[1:]:
        runs.check_run_folder(pathlib.Path(folder))
        write(folder, os.getpid() + k)
"""
    writers = [start(script, folder, tmp_path / "new", tmp_path / name) for name in "abc"]
    while any(writer.poll() is None for writer in writers):
        whole(folder)
    assert [writer.communicate()[1] for writer in writers] == [""] * 3
    assert_notes(folder)
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "c", "new", folder.name]
