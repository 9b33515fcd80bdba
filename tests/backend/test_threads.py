"""The thread count, and the pool of the C code."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import needs_native
from threadpoolctl import ThreadpoolController

import uotcli
from uotcli import threads


@pytest.fixture
def many_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(threads, "sys", type("WithoutTorch", (), {"modules": {}}))
    monkeypatch.setattr(threads, "CGROUPS", tmp_path)
    monkeypatch.setattr(threads, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(threads, "_quotas", threads._quotas.__wrapped__)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"own": "0::/", "cpu.max": "250000 100000\n"}, 3),
        ({"own": "0::/", "cpu.max": "max 100000\n"}, 64),
        ({"own": "0::/a/b", "a/b/cpu.max": "max 100000\n", "a/cpu.max": "50000 100000\n"}, 1),
        (
            {
                "own": "4:cpu,cpuacct:/x\n3:memory:/x",
                "cpu,cpuacct/cpu.cfs_quota_us": "400000\n",
                "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
            4,
        ),
        ({"own": "4:cpu:/", "cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(many_cores, tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads.thread_count() == expected


def test_the_affinity_mask_and_the_environment_limit_the_threads(many_cores, monkeypatch):
    for value, expected in {"6": 6, "4,2": 4, "lots": 64, "0": 64, "200": 64}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert threads.thread_count() == expected
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {3, 5})
    assert threads.thread_count() == 2


def potentials(seed=0):
    return uotcli.solve(*np.random.default_rng(seed).random((2, 900, 3)), threads=4).g


@needs_native
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_pool_works_in_a_forked_child():
    expected = potentials()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(potentials).get(60), expected)


def test_solves_on_several_threads_share_the_pool_and_leave_blas_as_it_was():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2), ThreadPoolExecutor(3) as pool:
        before = blas.info()  # a library built without threads stays at one
        np.testing.assert_array_equal(list(pool.map(potentials, range(6))), list(map(potentials, range(6))))
        assert blas.info() == before


@needs_native
def test_idle_workers_use_no_processor_time():
    time.sleep(0.3)  # other libraries' workers stop spinning
    potentials()
    before = time.process_time()
    time.sleep(0.2)
    assert time.process_time() - before < 0.02


OVERLAPPING_SOLVES = """
import threading, numpy, torch
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from uotcli.backend.guard import Guard
from uotcli.options import Options

def counts():
    return torch.get_num_threads(), [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

def visit(number):
    if number:
        entered[0].wait()
    with Guard(Options(backend="torch", threads=1 if number < 3 else "auto")):
        entered[number].set()
        for event in entered + left[:number]:  # the first to come is the first to leave
            event.wait()
        assert counts()[1] == [1] * len(before[1]) and (number == 3 or counts()[0] == 1)
    left[number].set()
    left[-1].wait()
    return counts()

torch.set_num_threads(3)
before, (entered, left) = counts(), ([threading.Event() for _ in range(4)] for _ in range(2))
with ThreadPoolExecutor(4) as pool:
    after = list(pool.map(visit, range(4)))
with ThreadPoolExecutor(1) as pool:
    assert [*after, counts(), pool.submit(counts).result()] == [before] * 6, (before, after)
"""


def test_overlapping_solves_leave_every_threads_counts_as_they_were():
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", OVERLAPPING_SOLVES], env=environment, check=True, timeout=120)
