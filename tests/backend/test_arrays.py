"""The C code's functions against exact arithmetic, and the draws against torch's."""

import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import INSTRUCTION_SETS

from uotcli.backend import arrays, numpy_namespace
from uotcli.backend.draws import Draws
from uotcli.native import simd
from uotcli.problem.penalties import Chi2

SPECIAL = [0, 1, -1, 5e-324, 1e-310, 1e-300, 709.5, 710, -707, -1e4, -1e300, 1e300, np.inf, -np.inf, np.nan]


@pytest.fixture(params=[*INSTRUCTION_SETS, "off"])
def engine(request, monkeypatch):
    monkeypatch.setenv("UOT_SIMD", request.param)
    monkeypatch.setattr(simd, "ELEMENTWISE_FROM", 0)
    monkeypatch.setattr(simd, "threads_for", lambda work: 3)
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("name", ["exp", "expm1", "log"])
def test_functions_are_right_to_the_last_digits_and_at_the_edges(rng, engine, name):
    wide = 10 ** rng.uniform(-300, 300, 999) if name == "log" else rng.uniform(-707, 709, 999)
    near = (name == "log") + rng.uniform(-1, 1, 999) * 10 ** rng.uniform(-12, 0, 999)
    values = np.concatenate([wide, near])
    with mpmath.workdps(30):
        exact = [float(getattr(mpmath, name)(value)) for value in values]
    np.testing.assert_allclose(getattr(numpy_namespace, name)(values), exact, rtol=6e-16)
    for value in SPECIAL:
        values = np.array([0.5] * 9 + [value] * 9)
        np.testing.assert_allclose(getattr(numpy_namespace, name)(values), getattr(np, name)(values), rtol=6e-16)


@given(st.integers(1, 70), st.integers(1, 3), st.sampled_from([0.3, np.inf]))
def test_a_combination_of_any_length(engine, count, terms, cap):
    factors, vectors = [2.0, -1.0, 1.0][:terms], np.random.default_rng(count).normal(size=(terms, count))
    ours = arrays.combination(*zip(factors, vectors, strict=True), constant=0.25, cap=cap)
    np.testing.assert_allclose(ours, np.minimum(factors @ vectors + 0.25, cap), atol=1e-15)


@given(st.floats(-6, 12), st.floats(-1e4, 1e4))
def test_the_chi2_ratio_solves_its_equation(engine, log_stiffness, log_sum):
    with mpmath.workdps(60):
        k = mpmath.mpf(10**log_stiffness)
        expected = float(k + log_sum - mpmath.lambertw(k * mpmath.exp(k + log_sum)).real)
    assert Chi2(10**log_stiffness).log_ratio(np.full(9, log_sum), 1.0) == pytest.approx(expected, rel=1e-11, abs=1e-16)


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3])
def test_a_seed_gives_the_draws_of_torchs_generator(seed):
    expected = torch.rand(999, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    np.testing.assert_array_equal(Draws(seed).uniform(999), expected)
