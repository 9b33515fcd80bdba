from functools import partial

import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import uotcli
from uotcli.problem.penalties import KL, Chi2, Penalty


@given(st.floats(-6, 12), st.floats(-1e4, 1e4))
def test_the_chi2_response_is_the_lambert_formula_at_any_stiffness(put, log_stiffness, log_sum):
    rho, eps = 10**log_stiffness * 0.01, 0.01
    with mpmath.workdps(50):
        k = mpmath.mpf(rho) / eps
        expected = float(rho - eps * mpmath.lambertw(k * mpmath.exp(k + log_sum)).real)
    response = Chi2(rho).respond(put(np.array([log_sum])), eps)[0]
    assert float(response) == pytest.approx(expected, rel=1e-11, abs=1e-16)


def test_a_point_out_of_all_reach_gets_rho(put):
    assert float(Chi2(2.0).respond(put(np.array([-1e18])), 0.01)[0]) == 2.0


class Newcomer(Penalty):
    """KL under another name, with only what a penalty must define and no twin in C."""

    name = "newcomer"
    log_ratio, potential, asked_ratio = KL.log_ratio, KL.potential, KL.asked_ratio
    value, gap, level = KL.value, KL.gap, KL.level


@pytest.mark.parametrize("settings", [{}, {"kernel": "cached"}, {"solver": "pasgd", "max_iter": 200}])
def test_a_new_penalty_is_one_class(rng, monkeypatch, settings):
    monkeypatch.setattr("uotcli.options.PENALTIES", ("kl", "newcomer"))
    x, y = torch.tensor(rng.random((2, 30, 2)))
    for function in (lambda **more: uotcli.solve(x, y, **more).objective, partial(uotcli.loss, x, y)):
        ours, known = (
            float(function(eps=0.05, rho=1, source_penalty=name, target_penalty=name, **settings))
            for name in ("newcomer", "kl")
        )
        assert ours == pytest.approx(known, rel=1e-5)
