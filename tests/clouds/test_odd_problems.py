"""Padding, negative and infinite costs, every penalty on either side and extreme weights, against the definition."""

import numpy as np
import pytest
from dense import Dense
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from support import CLOUD_KERNELS

import uotcli
from uotcli.options import PENALTIES

pytestmark = pytest.mark.filterwarnings("ignore::uotcli.UotWarning")


def odd_weights(rng, count):
    weights = rng.permutation([np.ones(count), rng.random(count) + 0.01, 10 ** rng.uniform(-7, 0, count)])[0]
    return weights / weights.sum()


def odd_problem(seed):
    """The oracle, and the arguments of the same problem with padding in front."""
    rng = np.random.default_rng(seed)
    (n, m), (rows, columns), dim = rng.integers(1, 30, 2), rng.integers(0, 40, 2), rng.integers(1, 5)
    first, second = (str(name) for name in rng.choice(PENALTIES, 2))
    is_free = not first == second == "balanced"
    a, b = odd_weights(rng, n) * 10 ** (rng.uniform(-3, 3) * is_free * rng.integers(2)), odd_weights(rng, m)
    terms = {"source_penalty": first, "target_penalty": second, "eps": 10 ** rng.uniform(-3.5, 0)}
    terms |= {"rho_source": 10 ** rng.uniform(-1, 2), "rho_target": 10 ** rng.uniform(-1, 2)}
    x, y, fill = rng.normal(size=(n, dim)), rng.normal(size=(m, dim)) + 1, rng.choice([np.nan, 1e20, -1e300])
    if rng.integers(3):
        costs = rng.normal(size=(n, m)) + (5 if first == second == "tv" else 0)  # or else no value is finite
        allowed = np.equal.outer(np.arange(n) % m, np.arange(m)) | np.equal.outer(np.arange(n), np.arange(m) % n)
        costs[(rng.random((n, m)) < rng.choice([0, 0.3, 0.9]) * is_free) & ~allowed] = np.inf
        given = {"cost_matrix": np.pad(costs, ((rows, 0), (columns, 0)), constant_values=fill)}
    else:
        costs, given = None, {"kernel": str(rng.choice([name for name in CLOUD_KERNELS if name != "grid"]))}
        for name, points, count in (("x", x, rows), ("y", y, columns)):
            given[name] = np.pad(points, ((count, 0), (0, 0)), constant_values=fill)
    padded = {"a": np.pad(a, (rows, 0)), "b": np.pad(b, (columns, 0))}
    return Dense(x, y, a=a, b=b, C=costs, **terms), {**given, **padded, **terms}


def assert_holds(solution, least, most):
    """The oracle's bracket has its own rounding."""
    slack = 1e-13 * max(abs(least), 1)
    assert solution.lower <= max(least, most) + slack and solution.upper >= least - slack


@settings(max_examples=80)
@example(875)
@example(1415)
@example(2562)
@given(st.integers(0, 2**32))
def test_an_odd_problem_converges_to_the_optimum(seed):
    dense, arguments = odd_problem(seed)
    solution = uotcli.solve(**arguments, max_iter=1000)
    f, g = solution.f[-len(dense.a) :], solution.g[-len(dense.b) :]
    assert solution.converged
    assume(solution.mass > 1e-8)
    assert dense.residual(f, g) <= 1e-4
    assert solution.objective == pytest.approx(dense.dual(f, g), rel=1e-9, abs=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([1, 5, 1000]), st.sampled_from(["float32", "float64"]))
def test_lower_and_upper_hold_the_optimum(seed, budget, dtype):
    dense, arguments = odd_problem(seed)
    solution = uotcli.solve(**arguments, max_iter=budget, dtype=dtype)
    assume(solution.upper is not None)
    exact = uotcli.solve(**arguments, tol=1e-9, max_iter=300)
    assert_holds(solution, *dense.bracket(exact.g[-len(dense.b) :]))


@pytest.mark.parametrize("terms", [{}, {"target_penalty": "tv"}, {"target_penalty": "balanced"}, {"rho": np.inf}])
def test_the_bounds_are_narrow_and_allow_for_float32(rng, terms):
    x, y = rng.normal(size=(1100, 5)), rng.normal(size=(1000, 5)) + 0.5
    solution = uotcli.solve(x, y, **terms)
    least, most = Dense.of(solution, x, y).bracket(uotcli.solve(x, y, tol=1e-10, init=solution, **terms).g)
    assert solution.summary()["dtype"] == "float32" and solution.lower < least <= most + 1e-12 < solution.upper
    assert solution.upper - solution.lower < (5e-3 if "rho" in terms else 5e-4) * least
