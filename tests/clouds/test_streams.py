import errno
import os

import numpy as np
import pytest
from dense import Dense
from support import summary_of

import uotcli
from uotcli import options
from uotcli.clouds import streams

pytestmark = pytest.mark.usefixtures("backend")


@pytest.fixture
def mapped(tmp_path, rng, monkeypatch):
    monkeypatch.setitem(options.STREAMED_FROM, "pasgd", 100)
    monkeypatch.setattr(streams, "AT_ONCE", 700)
    np.save(tmp_path / "big.npy", rng.random((1000, 2)).astype(">f4"))
    return np.load(tmp_path / "big.npy", mmap_mode="r")


def test_a_mapped_file_gets_the_same_defaults_and_a_full_certificate(rng, mapped):
    y, b = rng.random((30, 2)), np.r_[0, np.ones(29) / 29]
    solution, exact = uotcli.solve(mapped, y, None, b, solver="pasgd", max_iter=2000), uotcli.solve(mapped, y, None, b)
    dense = Dense.of(solution, mapped, y, None, b)
    plan = dense.plan(solution.f, solution.g)
    assert isinstance(solution.f, np.memmap)
    assert solution.eps == pytest.approx(exact.eps)
    assert solution.objective == pytest.approx(exact.objective, rel=0.01)
    assert solution.objective == pytest.approx(dense.dual(solution.f, solution.g))
    assert solution.objective + solution.gap == pytest.approx(dense.primal(plan))
    assert solution.transport_cost == pytest.approx((plan * dense.C).sum())
    np.testing.assert_allclose(solution.source_marginal, plan.sum(1))
    np.testing.assert_allclose(solution.target_marginal, plan.sum(0))
    assert solution.g[0] == pytest.approx(exact.g[0], abs=0.02)


def test_a_bad_row_of_a_mapped_file_is_named(rng, mapped):
    edited = np.load(mapped.filename, mmap_mode="c")
    edited[876, 1] = np.inf
    with pytest.raises(uotcli.InputError, match="row 877"):
        uotcli.solve(edited, rng.random((5, 2)), solver="pasgd")


def test_the_command_streams_a_large_file(uot, clouds, mapped):
    uot("solve", "big.npy", "b.npy", "--solver", "pasgd", "--max-iter", 50, "--tol", 1e-6, status=3)
    assert summary_of("big_to_b.uot")["streamed"]
    dense = Dense(mapped, clouds[1], **{k: summary_of("big_to_b.uot")[k] for k in ("eps", "rho_source", "rho_target")})
    np.testing.assert_allclose(np.load("big_to_b.uot/f.npy"), dense.best_f(np.load("big_to_b.uot/g.npy")), atol=1e-9)


def test_a_stream_is_used_to_its_end_and_learns_its_distribution(rng):
    y, sample = rng.random((20, 2)), rng.random((20_000, 2))
    solution = uotcli.solve((rng.random((size, 2)) for size in [64, 1, 30] * 600), y, eps=0.02, rho=1)
    assert (solution.status, solution.iterations, solution.converged, solution.f) == ("completed", 1800, False, None)
    exact = uotcli.solve(sample, y, eps=0.02, rho=1)
    assert np.abs(solution.map(sample) - exact.map()).mean() < 0.01
    with pytest.raises(uotcli.InputError, match="streamed"):
        solution.plan()


@pytest.mark.parametrize(
    ("batches", "settings", "message"),
    [([], {}, "no batch"), ([[[0, 1]]], {"tol": 0.1}, "only once"), ([[[0, 1]]], {"solver": "anag"}, "only by pasgd")],
)
def test_what_a_stream_cannot_do_is_refused(batches, settings, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.solve(iter(batches), [[0, 0]], **settings)


@pytest.mark.parametrize("can_allocate", [True, False])
def test_room_for_the_results_is_taken_before_any_work(rng, mapped, monkeypatch, can_allocate):
    blocks, memmap, steps = [], np.memmap.__new__, []
    if not can_allocate:
        monkeypatch.delattr(os, "posix_fallocate", raising=False)

    def mapping(kind, file, *more, **named):
        blocks.append(os.fstat(file.fileno()).st_blocks * (not steps))
        return memmap(kind, file, *more, **named)

    monkeypatch.setattr(np.memmap, "__new__", mapping)
    uotcli.solve(mapped, rng.random((5, 2)), solver="pasgd", max_iter=200, callback=steps.append)
    assert len(blocks) == 2 and min(blocks) * 512 >= 8 * len(mapped)


def test_a_full_temporary_folder_is_one_message(uot, clouds, mapped, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    (line,) = uot("solve", "big.npy", "b.npy", "--solver", "pasgd", status=1).err.splitlines()
    assert line.endswith("No space left on device; set TMPDIR to a folder with room")
