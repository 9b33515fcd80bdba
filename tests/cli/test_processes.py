"""What only real processes show: start-up, signals, terminals, full disks and torchrun."""

import os
import pty
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from dense import Dense
from support import UOT, clustered, contents, summary_of

import uotcli

SOLVE = ["solve", "a.npy", "b.npy"]
ENDLESS = [*SOLVE, "--solver", "anag-paper", "--variant", "fixed-gd", "--rho", "1e4", "--max-iter", "100000000"]
ENDLESS += ["--checkpoint-every", "0.2"]


@pytest.fixture
def start(uot):
    started = []

    def launch(*arguments, program=UOT, **more):
        started.append(subprocess.Popen([*program, *arguments], **{"stderr": subprocess.PIPE, "text": True, **more}))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


def wait_for(path, process):
    deadline = time.monotonic() + 90
    while not Path(path).exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def test_help_usage_errors_and_apply_never_import_torch(uot, photos):
    Path("grey.cube").write_text("LUT_1D_SIZE 2\n0.5 0.5 0.5\n0.5 0.5 0.5\n")
    lines = [
        "--help",
        "solve --help",
        "transfer --help",
        "apply --help",
        "plot --help",
        "solve a",
        "solve a b --eps 0",
        "solve a b",
        "transfer a b",
    ]
    lines += ["transfer src.png tgt.png -o x.doc", "apply grey.cube src.png"]
    script = (
        f"import sys, uotcli.cli.main as m; print([int(m.main(a.split())) for a in {lines}], 'torch' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.endswith("[0, 0, 0, 0, 0, 2, 2, 2, 2, 2, 0] False\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_solve_leaves_potentials_to_continue_from(uot, start, clouds, number):
    process = start(*ENDLESS)
    wait_for("a_to_b.uot/summary.json", process)
    process.send_signal(number)
    message, killed = process.communicate(timeout=60)[1], number == signal.SIGKILL
    summary = summary_of("a_to_b.uot")
    assert (process.returncode, summary["status"]) == ((-9, "running") if killed else (130, "interrupted"))
    assert killed or (message.strip().endswith("--init a_to_b.uot") and "Traceback" not in message)
    uot(*ENDLESS, "--init", "a_to_b.uot", "--max-iter", 1, status=3)
    assert summary_of("a_to_b.uot")["objective"] == pytest.approx(summary["objective"])


def test_half_a_solve_does_not_replace_a_whole_one(uot, start, clouds):
    uot(*SOLVE, "-o", "run.uot")
    before, process = contents("run.uot"), start(*ENDLESS, "-o", "run.uot")
    wait_for("run.partial.uot/summary.json", process)
    process.terminate()
    assert "--init run.partial.uot" in process.communicate(timeout=60)[1]
    assert contents("run.uot") == before
    uot(*SOLVE, "-o", "run.uot", "--init", "run.partial.uot")
    assert sorted(os.listdir()) == ["a.npy", "b.npy", "run.uot"]


def test_an_interrupt_after_the_solve_still_saves_it(uot, clouds, monkeypatch):
    monkeypatch.setattr(
        "uotcli.solution.result.Result.sparse_plan", lambda *arguments: signal.raise_signal(signal.SIGINT)
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        uot(*SOLVE, "--plan", status=130)
    finally:
        signal.signal(signal.SIGINT, previous)
    np.testing.assert_array_equal(np.load("a_to_b.uot/g.npy"), uotcli.solve(*clouds).g)


def test_a_full_disk_leaves_the_earlier_result_whole(uot, start, photos):
    uot("transfer", "src.png", "tgt.png")
    before = contents(".")
    for more in ([], ["--no-run-dir"]):
        process = start(
            "transfer",
            "src.png",
            "tgt.png",
            "--raw",
            *more,
            env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        )
        (line,) = process.communicate(timeout=90)[1].splitlines()
        assert process.returncode == 1 and "cannot write" in line
    assert contents(".") == before


def test_parallel_processes_write_one_folder_without_mixing(start, clouds):
    processes = [start(*SOLVE, "--eps", eps) for eps in ("0.01", "0.1")]
    assert [process.wait(90) for process in processes] == [0, 0]
    expected = uotcli.solve(*clouds, eps=summary_of("a_to_b.uot")["eps"])
    assert np.array_equal(np.load("a_to_b.uot/f.npy"), expected.f) and np.array_equal(
        np.load("a_to_b.uot/g.npy"), expected.g
    )


def test_a_terminal_shows_the_residual_and_the_batch(start, photos):
    Path("[red]x.png").write_bytes(Path("src.png").read_bytes())
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    process = start("transfer", "[red]x.png", "src.png", "tgt.png", stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", 0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    assert process.wait(90) == 0
    assert all(text in shown.decode() for text in ("→ 1e-03", "1/2 files", "[red]x.png", "2 written"))


def two_ranks(start, *arguments, **more):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    shared = {**os.environ, **LOOPBACK, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2"}
    return [start(*arguments, "--threads", "1", env={**shared, "RANK": rank}, **more) for rank in "01"]


LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


@pytest.mark.slow
def test_torchrun_matches_a_single_process(uot, rng):
    x, y, a = rng.random((2601, 2)), rng.random((2500, 2)), rng.random(2601).round(1) / 1300
    for name, array in {"a": x, "b": y, "w": a}.items():
        np.save(name, array)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr", "127.0.0.1"]
    flags = ["--source-weights", "w.npy", "--tol", "1e-8", "--map", "--json"]
    command = [*torchrun, "--nproc-per-node", "2", "-m", "--", "uotcli", *SOLVE, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env={**os.environ, **LOOPBACK})
    assert done.returncode == 0, done.stderr
    alone, summary = uotcli.solve(x, y, a, tol=1e-8), summary_of("a_to_b.uot")
    assert (done.stdout.count("\n"), summary["processes"]) == (1, 2)
    assert (summary["objective"], summary["transport_cost"]) == pytest.approx((alone.objective, alone.transport_cost))
    for name, expected in {"f": alone.f, "g": alone.g, "map": alone.map()}.items():
        np.testing.assert_allclose(np.load(f"a_to_b.uot/{name}.npy"), expected, atol=1e-6)


RANK_WATCH = """
import sys, numpy as np
from uotcli.cli.main import main
from uotcli.problem.mapped import MappedMeasure
from uotcli.kernels.pairs import sketch
sketch.timings.SKETCH_STEP, most, at = 0, [0], MappedMeasure.at
MappedMeasure.at = lambda self, rows: (points := at(self, rows), most.append(len(points)))[0]
import uotcli.problem.mapped as mapped
mapped.AT_ONCE = 2000
status = main(sys.argv[1:])
print(max(most), file=sys.stderr)
sys.exit(status)
"""


@pytest.mark.parametrize(("dim", "more"), [(12, []), (2, ["--backend", "torch", "--kernel", "grid"])])
@pytest.mark.slow
def test_a_rank_loads_only_its_share_and_sketches_it(start, rng, dim, more):
    x, y = clustered(rng, 3000, dim)
    np.save("a.npy", x.astype(">f4"))
    np.save("b.npy", y)
    flags = ["--map", "--plan", "--plan-entries", "30000", "--quiet", *more]
    ranks = two_ranks(start, *SOLVE, *flags, program=[sys.executable, "-c", RANK_WATCH])
    assert [rank.communicate(timeout=90)[1].split()[-1] for rank in ranks] == ["1500", "1500"]
    summary, (f, g, moved) = summary_of("a_to_b.uot"), (np.load(f"a_to_b.uot/{name}.npy") for name in ("f", "g", "map"))
    dense = Dense(x.astype("f4"), y, summary["eps"], summary["rho_source"], summary["rho_target"])
    plan = dense.plan(f, g)
    assert dense.residual(f, g) <= 1e-4 and (more or summary["passes"] <= 10)
    assert (summary["mean_cost"], summary["transport_cost"]) == pytest.approx(
        (dense.C.mean(), (plan * dense.C).sum()), rel=1e-5
    )
    np.testing.assert_allclose(moved, dense.map(g), atol=1e-4)
    np.testing.assert_allclose(
        scipy.sparse.load_npz("a_to_b.uot/plan.npz").toarray().sum(1), np.sort(plan)[:, -10:].sum(1), rtol=1e-4
    )


@pytest.mark.slow
def test_a_bad_row_in_one_share_stops_every_rank(start, clouds):
    x = clouds[0].copy()
    x[50, 1] = np.nan
    np.save("a.npy", x)
    ranks = two_ranks(start, *SOLVE)
    messages = [rank.communicate(timeout=90)[1] for rank in ranks]
    assert [rank.returncode for rank in ranks] == [2, 2] and "rank 1" in messages[0] and "row 51" in messages[1]


@pytest.mark.slow
def test_two_ranks_take_the_stochastic_steps_of_a_single_process(start, clouds):
    processes = two_ranks(
        start, *SOLVE, "--solver", "pasgd", "--max-iter", "100", "--batch-size", "7", "--dtype", "float64"
    )
    assert [process.wait(90) for process in processes] == [0, 0]
    alone = uotcli.solve(*clouds, solver="pasgd", max_iter=100, batch_size=7, dtype="float64")
    np.testing.assert_allclose(np.load("a_to_b.uot/g.npy"), alone.g, atol=1e-10)


@pytest.mark.slow
def test_a_killed_rank_ends_the_job_with_an_error(start, clouds):
    first, second = two_ranks(start, *ENDLESS)
    wait_for("a_to_b.uot/summary.json", first)
    second.kill()
    message = first.communicate(timeout=60)[1]
    assert first.returncode == 1 and "lost contact" in message and "Traceback" not in message
