import tracemalloc

import numpy as np
import pytest
from support import needs_native

import uotcli
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs import cached, native
from uotcli.problem.costs import SQUARED
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import KL
from uotcli.problem.problem import Geometry
from uotcli.threads import using_threads


def cheapest(rng, count, dim, eps=0.005, levels=None, shift=0):
    side = Measure.uniform(rng.random((count, dim)), levels)
    return KernelChoice(1e-4).cheapest(Geometry(side, Measure.uniform(side.points + shift, levels), eps))


@needs_native
def test_auto_follows_size_dimension_and_eps(rng):
    assert cheapest(rng, 3000, 3) == cheapest(rng, 100_000, 10) == cheapest(rng, 100_000, 3, eps=1e-6) == "native"
    assert cheapest(rng, 100_000, 3) == cheapest(rng, 200_000, 2) == "grid"
    assert (cheapest(rng, 500, 100), cheapest(rng, 3000, 100)) == ("native", "native")
    assert cheapest(rng, 20_000, 100) == "native"
    assert cheapest(rng, 100_000, 1, eps=1e-7) == cheapest(rng, 10**6, 2, eps=2e-5, shift=0.2) == "relay"
    assert (cheapest(rng, 100, 3, levels=256), cheapest(rng, 10**6, 3, eps=5e-5, levels=256)) == ("lattice", "native")


def test_without_the_extension_portable_kernels_are_chosen(rng, monkeypatch):
    monkeypatch.setenv("UOT_SIMD", "off")
    assert (cheapest(rng, 3000, 10), cheapest(rng, 20_000, 10), cheapest(rng, 100_000, 3)) == (
        "cached",
        "tiles",
        "grid",
    )
    with pytest.raises(uotcli.InputError, match="C compiler"):
        uotcli.solve([0], [1], kernel="native")


def test_the_cache_stays_within_its_budget(rng, monkeypatch):
    x, y = rng.random((2, 1100, 2))
    monkeypatch.setattr(cached, "MEMORY_BUDGET", 1100 * 1120 * 4)
    assert uotcli.solve(x, y, kernel="cached").kernel == "cached"
    assert uotcli.solve(x, y, kernel="cached", tol=1e-8).kernel != "cached"
    monkeypatch.setattr(cached, "MEMORY_BUDGET", 1 << 20)
    with pytest.raises(uotcli.InputError, match="over 1 MB"):
        uotcli.solve(x, y, kernel="cached")


@needs_native
def test_the_native_kernel_returns_to_python_between_blocks_without_changing_its_sums(rng, monkeypatch):
    x, y = (Measure.uniform(rng.random((1000, 2))) for _ in range(2))
    reducer, calls, fused = native.NativeReducer(y, 0.01, SQUARED, "float64"), [], native.simd.extension.fused
    whole = reducer.reduce(x, y.log_weights).rows
    monkeypatch.setattr(native, "CALL_WORK", 1)
    monkeypatch.setattr(native.simd, "threads_for", lambda work: 2)
    monkeypatch.setattr(native.simd.extension, "fused", lambda *job: calls.append(fused(*job)))
    np.testing.assert_allclose(reducer.reduce(x, y.log_weights).rows, whole, atol=1e-13, rtol=0)
    assert len(calls) == 4


@needs_native
def test_native_memory_does_not_grow_as_threads_times_points_times_dimensions(rng):
    x, y = (Measure.uniform(rng.random((count, 128))) for count in (64, 50_000))
    reducer = native.NativeReducer(y, 1.0, SQUARED, "float32")
    with using_threads(32):
        tracemalloc.start()
        reducer.reduce(x, y.log_weights, KL(1.0))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 200e6  # a float32 copy of the cloud for each thread alone would take 819 MB
