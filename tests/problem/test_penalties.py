import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uotcli.problem.penalties import Chi2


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
