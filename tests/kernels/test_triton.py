"""The GPU's programs: run on a CUDA device or else under Triton's interpreter, and compiled for real cards."""

import json
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from conformance import assert_conforms, dense_sample, measure
from dense import Dense
from scipy.special import softmax

import uotcli
from uotcli.backend.devices import Device
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs import fused_gpu
from uotcli.problem.costs import COSTS, SQUARED
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry

DEVICE = Device("cuda:0" if torch.cuda.is_available() else "cpu", "torch")
INTERPRETING = {"TRITON_INTERPRET": "1"} if DEVICE.is_cpu else {}
SHARED_MEMORY = {75: 64 << 10, 80: 163 << 10, 90: 227 << 10}  # the most that a block can have

with patch.dict(os.environ, INTERPRETING):  # Triton reads it as it is imported
    pytest.importorskip("uotcli.kernels.pairs.triton_programs")

put = DEVICE.put


@pytest.fixture(autouse=True)
def interpreting():
    with patch.dict(os.environ, INTERPRETING):
        yield


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize(
    ("n", "m", "dim", "eps", "spread"),
    [(1, 1, 1, 0.1, 1), (9, 33, 2, 0.01, 300), (70, 65, 17, 0.1, 10), (5, 7, 130, 1, 3)],
)
def test_it_conforms(rng, cost, n, m, dim, eps, spread):
    sides = measure(rng, put, rng.random((n, dim))), measure(rng, put, rng.random((m, dim)) + 0.1)
    kernel = KernelChoice(1e-4, "triton", "float32").build(Geometry(*sides, eps, COSTS[cost]))
    assert kernel.name == "triton"
    assert_conforms(kernel, rng, 1e-4 + 5e-7 * (1 / eps + spread), spread, penalties=["chi2"])


def test_more_values_than_one_tile_holds_and_a_sample(rng):
    x, y, h, values = np.zeros((256, 2)), rng.normal(size=(150, 2)), rng.normal(size=150), rng.normal(size=(150, 40))
    plan, reducer = (
        softmax(h - (y**2).sum(1) / 2),
        fused_gpu.TritonReducer(Measure.uniform(put(y)), 2, SQUARED, "float32"),
    )
    first, again, other = (
        reducer.reduce(Measure.uniform(put(x)), put(h), None, put(values * 1e50), 32, seed) for seed in (5, 5, 6)
    )
    np.testing.assert_allclose(first.averages.cpu() / 1e50, np.tile(plan @ values, (256, 1)), atol=1e-5)
    first, again, other = (dense_sample(part.sample, 150) for part in (first, again, other))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert np.abs(first.mean(0) - plan).sum() < 0.12
    assert np.abs((first > 0).mean(0) - 32 * np.sqrt(plan) / np.sqrt(plan).sum()).sum() < 0.15 * 32


@pytest.mark.parametrize("cost", ["cosine", "euclidean"])
def test_a_whole_solve_with_sketches(uot, rng, monkeypatch, cost):
    for name in ("SKETCH_STEP", "SKETCH_POINT", "SKETCH_ENTRY"):
        monkeypatch.setattr(f"uotcli.kernels.timings.{name}", 0)
    x, y = rng.normal(size=(100, 5)), rng.normal(size=(120, 5)) + 0.3
    solution = uotcli.solve(x, y, kernel="triton", cost=cost)
    dense = Dense.of(solution, x, y)
    assert solution.kernel == "triton" and solution.summary()["passes"] <= 15
    assert dense.residual(solution.f, solution.g) <= 1e-4
    assert solution.transport_cost == pytest.approx((dense.plan(solution.f, solution.g) * dense.C).sum(), rel=1e-5)


def test_it_hands_over_to_tiles_for_float64(rng):
    solution = uotcli.solve(*rng.random((2, 20, 2)), kernel="triton", eps=0.2, tol=1e-9)
    assert (solution.kernel, solution.summary()["dtype"], solution.converged) == ("tiles", "float64", True)


@pytest.mark.parametrize(("fault", "message"), [("rounds", "its sums differ"), ("raises", "no compiler")])
def test_programs_that_fail_their_check_give_way_to_tiles(rng, monkeypatch, fault, message):
    transposed = fused_gpu.TritonReducer._transposed

    def faulty(self, points):
        if fault == "raises":
            raise RuntimeError("no compiler")
        return transposed(self, points).half().float()  # as plain TF32 would

    monkeypatch.setattr(fused_gpu.TritonReducer, "_transposed", faulty)
    monkeypatch.setattr(fused_gpu, "fault_on", fused_gpu.fault_on.__wrapped__)
    with pytest.warns(uotcli.UotWarning, match=f"failed its check on {DEVICE.name}, so tiles was used: {message}"):
        solution = uotcli.solve(*rng.random((2, 20, 2)), kernel="triton")
    assert (solution.kernel, solution.converged, len(solution.warnings)) == ("tiles", True, 1)


def test_it_is_refused_without_a_cuda_device(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(uotcli.InputError, match="needs a CUDA device and the triton package"):
        uotcli.solve([0], [1], kernel="triton", device="cpu")


def test_auto_takes_it_on_a_gpu_where_the_matrix_would_not_fit(monkeypatch):
    monkeypatch.setattr(Geometry, "device", Device("cuda:0", "torch"))

    def cheapest(count):
        side = Measure.uniform(np.zeros((count, 10)))
        return KernelChoice(1e-4).cheapest(Geometry(side, side, 1))

    assert (cheapest(5000), cheapest(50_000)) == ("cached", "triton")
    monkeypatch.setattr(fused_gpu, "find_spec", lambda name: None)
    assert cheapest(50_000) == "tiles"


@pytest.mark.parametrize("architecture", SHARED_MEMORY)
def test_every_variant_compiles_within_shared_memory_and_without_spills(architecture):
    command = [sys.executable, Path(__file__).with_name("compile_triton.py"), str(architecture)]
    done = subprocess.run(command, env={**os.environ, "TRITON_INTERPRET": "0"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    variants = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(variants) == 8
    for variant in variants:
        assert variant["shared"] <= SHARED_MEMORY[architecture] and not variant["float64"], variant
        assert variant["reg"] > 0 and variant["stack"] == variant["local"] == 0, variant
        assert variant["tensor_cores"] or architecture < 80 or not variant["squared"], variant
