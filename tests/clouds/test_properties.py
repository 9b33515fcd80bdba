"""What must hold for every problem."""

import numpy as np
import pytest
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from support import CLOUD_KERNELS

import uotcli

pytestmark = [
    pytest.mark.filterwarnings("ignore:next to no mass", "ignore:the weights total"),
    pytest.mark.usefixtures("backend"),
]
seeds = st.integers(0, 2**32)


@st.composite
def problems(draw, targets=("kl", "chi2", "balanced"), costs=("sqeuclidean", "euclidean")):
    rng, n, m, dim = np.random.default_rng(draw(seeds)), *(draw(st.integers(1, top)) for top in (12, 12, 3))
    target = draw(st.sampled_from(targets))
    return {
        "x": rng.random((n, dim)),
        "y": rng.random((m, dim)),
        "a": rng.uniform(0.1, 1, n) * 10 ** draw(st.floats(-1, 1)) / n,
        "b": rng.uniform(0.1, 1, m) / m,
        "eps": 10 ** draw(st.floats(-2, 0)),
        "rho_source": 10 ** draw(st.floats(-1, 1)),
        "rho_target": 10 ** draw(st.floats(-1, 1)),
        "source_penalty": draw(st.sampled_from(["kl", "chi2"] + ["balanced"] * (target != "balanced"))),
        "target_penalty": target,
        "cost": draw(st.sampled_from(costs)),
    }


def solved(problem, **changes):
    solution = uotcli.solve(**{"tol": 1e-10, **problem, **changes})
    return solution.objective, solution.plan().toarray()


def assert_same(first, second, tol=1e-7):
    assert first[0] == pytest.approx(second[0], rel=tol, abs=tol)
    np.testing.assert_allclose(first[1], second[1], atol=tol)


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@given(problems(targets=("kl", "chi2")), st.integers(1, 6))
def test_the_dual_is_below_the_optimum_and_the_primal_above(problem, iterations):
    early, (_, plan) = uotcli.solve(**problem, max_iter=iterations), solved(problem)
    optimum = Dense(**problem).primal(plan)
    assert early.objective - 1e-7 <= optimum <= early.objective + early.gap + 1e-7


@given(problems(), seeds)
def test_permuting_points_permutes_the_plan(problem, seed):
    rows, columns = (np.random.default_rng(seed).permutation(len(problem[side])) for side in "xy")
    value, plan = solved(problem)
    shuffled = {name: problem[name][order] for name, order in zip("xayb", (rows, rows, columns, columns), strict=True)}
    assert_same(solved(problem, **shuffled), (value, plan[rows][:, columns]))


@given(problems(), st.floats(-1e4, 1e4), st.floats(-6, 6))
def test_translation_and_scale_change_nothing_but_units(problem, shift, exponent):
    scale = 10**exponent
    unit = scale if problem["cost"] == "euclidean" else scale**2
    points = {side: (problem[side] + shift) * scale for side in "xy"}
    value, plan = solved(
        problem, **points, **{name: problem[name] * unit for name in ("eps", "rho_source", "rho_target")}
    )
    assert_same((value / unit, plan), solved(problem))


@given(problems(), st.floats(0.01, 0.99))
def test_splitting_a_point_in_two_changes_nothing(problem, share):
    y, b = problem["y"], problem["b"]
    value, plan = solved(problem, y=np.vstack([y, y[-1:]]), b=[*b[:-1], share * b[-1], (1 - share) * b[-1]])
    assert_same((value, np.add.reduceat(plan, range(len(y)), 1)), solved(problem))


@given(problems())
def test_swapping_the_sides_transposes_the_plan(problem):
    pairs = [("x", "y"), ("a", "b"), ("rho_source", "rho_target"), ("source_penalty", "target_penalty")]
    value, plan = solved(problem, **{one: problem[other] for pair in pairs for one, other in (pair, pair[::-1])})
    assert_same((value, plan.T), solved(problem))


@given(problems(costs=("sqeuclidean",)), st.sampled_from(CLOUD_KERNELS))
def test_kernels_agree(problem, kernel):
    assert_same(solved(problem, kernel=kernel), solved(problem, kernel="tiles"))


@given(problems(targets=("chi2",)))
def test_the_two_accelerated_solvers_agree(problem):
    assert_same(solved(problem, solver="anag-paper", tol=1e-7), solved(problem), tol=1e-4)


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@given(problems(targets=("kl", "chi2")), seeds)
def test_the_stochastic_solvers_certificate_holds_the_optimum(problem, seed):
    rough, (optimum, _) = uotcli.solve(**problem, solver="pasgd", max_iter=150, seed=seed), solved(problem)
    assert rough.objective - 1e-9 <= optimum <= rough.objective + rough.gap + 1e-9
