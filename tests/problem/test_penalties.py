import mpmath
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from uotcli.problem.penalties import Chi2


@given(st.floats(-6, 12), st.floats(-1e4, 1e4))
def test_the_chi2_response_is_the_lambert_formula_at_any_stiffness(log_stiffness, log_sum):
    rho, eps = 10**log_stiffness * 0.01, 0.01
    with mpmath.workdps(50):
        k = mpmath.mpf(rho) / eps
        expected = float(rho - eps * mpmath.lambertw(k * mpmath.exp(k + log_sum)).real)
    response = Chi2(rho).respond(torch.tensor([log_sum], dtype=torch.float64), eps)
    assert float(response) == pytest.approx(expected, rel=1e-11, abs=1e-16)


def test_a_point_out_of_all_reach_gets_rho():
    assert float(Chi2(2.0).respond(torch.tensor([-1e18], dtype=torch.float64), 0.01)) == 2.0
