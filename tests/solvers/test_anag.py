import numpy as np
import pytest
from dense import Dense

import uotcli
from uotcli.backend.arrays import arange, to_numpy
from uotcli.kernels.choose import KernelChoice
from uotcli.options import Options
from uotcli.problem.measure import Measure
from uotcli.problem.problem import pose
from uotcli.solvers.base import evaluate
from uotcli.solvers.plain_step import best_shift
from uotcli.solvers.proposals.anderson import Mixing
from uotcli.solvers.proposals.momentum import Momentum
from uotcli.solvers.proposals.newton import Newton

pytestmark = pytest.mark.usefixtures("backend")


def posed(rng, put, **settings):
    x, y, a, b = rng.random((9, 2)), rng.random((6, 2)), rng.random(9), rng.random(6)
    sides = Measure(put(x), put(a)), Measure(put(y), put(b))
    problem = pose(*sides, Options(eps=0.05, rho=0.7, **settings))
    return problem, KernelChoice(1e-9).build(problem), Dense(x, y, 0.05, 0.7, 0.7, a, b, **settings)


@pytest.mark.parametrize("first", ["kl", "chi2", "balanced"])
@pytest.mark.parametrize("second", ["kl", "chi2"])
def test_the_gradient_matches_finite_differences(rng, put, first, second):
    problem, kernel, dense = posed(rng, put, source_penalty=first, target_penalty=second)
    g = rng.normal(0, 0.1, 6)
    ratio = evaluate(problem, kernel, put(g)).target_ratio
    value = [
        [dense.dual(dense.best_f(g + sign * step), g + sign * step) for step in 1e-6 * np.eye(6)] for sign in (-1, 1)
    ]
    ours = dense.b * to_numpy(problem.target_penalty.gradient(put(g), ratio))
    np.testing.assert_allclose(ours, np.subtract(*value) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("first", "second"), [("kl", "chi2"), ("kl", "kl"), ("kl", "balanced"), ("balanced", "chi2"), ("balanced", "kl")]
)
def test_the_shift_balances_the_masses_without_a_kernel_pass(rng, put, first, second):
    problem, kernel, dense = posed(rng, put, source_penalty=first, target_penalty=second)
    shifted, _ = best_shift(problem, evaluate(problem, kernel, put(rng.normal(-0.3, 0.05, 6))))
    np.testing.assert_allclose(shifted.f, dense.best_f(to_numpy(shifted.g)), atol=1e-12)
    asked = dense.b @ to_numpy(problem.target_penalty.asked_ratio(shifted.g))
    assert dense.plan(to_numpy(shifted.f), to_numpy(shifted.g)).sum() == pytest.approx(asked)


def test_the_papers_hard_problem_takes_at_most_200_iterations(rng):
    x, y = rng.random((2, 1500, 10))
    solution = uotcli.solve(x, y, eps=0.01, rho=10, tol=1e-6)
    assert solution.iterations + solution.summary()["start_iterations"] <= 200
    assert Dense.of(solution, x, y).residual(solution.f, solution.g) <= 1e-6
    assert solution.summary()["dtype"] == "float64"
    assert uotcli.solve(x, y, eps=0.01, rho=10).summary()["dtype"] == "float32"


@pytest.mark.parametrize("wreck", [lambda g: g + 0.3 * arange(g, len(g)), lambda g: g * np.nan])
def test_the_safeguard_survives_extrapolations_that_always_go_wrong(rng, monkeypatch, wreck):
    x, y = rng.random((2, 10, 2))
    expected = uotcli.solve(x, y, eps=0.3, tol=1e-7).objective
    for proposal in (Momentum, Mixing, Newton):
        monkeypatch.setattr(proposal, "propose", lambda self, latest, best: wreck(latest.plain))
    assert uotcli.solve(x, y, eps=0.3, tol=1e-7, kernel="tiles").objective == pytest.approx(expected)


def test_a_coarse_start_leaves_fewer_iterations_at_full_size(rng):
    count = 6000
    x, y = rng.random((2, count, 2)) * [[[1]], [[0.5]]]
    warm, cold = (uotcli.solve(x, y, tol=1e-3, init=init) for init in (None, np.zeros(count)))
    assert warm.summary()["start_iterations"] > 0 and warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)


def test_a_time_limit_still_ends_with_a_certificate(rng):
    x, y = rng.random((2, 50, 2))
    with pytest.warns(uotcli.UotWarning, match="raise max_time"):
        solution = uotcli.solve(x, y, eps=1e-5, max_time=1e-9)
    assert (solution.status, solution.iterations) == ("max_time", 1)
    assert solution.residual == pytest.approx(Dense.of(solution, x, y).residual(solution.f, solution.g), rel=1e-6)


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "cached"}, {"kernel": "grid"}, {"solver": "pasgd", "max_iter": 99}]
)
def test_the_same_inputs_give_the_same_bits(rng, settings):
    x, y = rng.random((2, 2600, 3))
    first, second = (uotcli.solve(x, y, eps=0.02, **settings) for _ in range(2))
    assert np.array_equal(first.f, second.f) and np.array_equal(first.g, second.g)


@pytest.mark.parametrize("penalty", ["kl", "chi2", "balanced"])
@pytest.mark.parametrize("eps", [0.01, 1e-5])
def test_a_cloud_with_itself_takes_few_steps_at_any_eps(rng, penalty, eps):
    x, a = rng.random((300, 2)), rng.random(300)
    solution = uotcli.solve(x, x.copy(), a, a, eps=eps, source_penalty=penalty, target_penalty=penalty, tol=1e-9)
    assert solution.iterations + solution.summary()["start_iterations"] <= 32
    assert Dense.of(solution, x, x, a, a).residual(solution.f, solution.g) <= 1e-9


def test_with_unlike_penalties_the_symmetric_answer_is_the_start(rng):
    x = rng.random((300, 2))
    solution = uotcli.solve(x, x, eps=1e-4)
    assert solution.iterations + solution.summary()["start_iterations"] <= 20
    assert Dense.of(solution, x, x).residual(solution.f, solution.g) <= 1e-4


@pytest.mark.parametrize("target_penalty", ["chi2", "kl", "balanced"])
def test_a_start_whose_mass_overflows_is_left_behind(rng, target_penalty):
    costs, sides = rng.normal(size=(50, 50)), ("tv", target_penalty)
    ours = uotcli.solve(cost_matrix=costs, eps=1e-3, rho=0.3, source_penalty=sides[0], target_penalty=sides[1])
    turned = uotcli.solve(cost_matrix=costs.T, eps=1e-3, rho=0.3, source_penalty=sides[1], target_penalty=sides[0])
    assert ours.iterations < 200 and ours.objective == pytest.approx(turned.objective, rel=1e-4)


def test_an_optimum_beyond_floating_point_is_soon_given_up():
    with pytest.warns(uotcli.UotWarning, match="negative costs"):
        solution = uotcli.solve(cost_matrix=[[-3.0, 0]], eps=1e-3, rho=0.3, source_penalty="tv", target_penalty="tv")
    assert (solution.status, solution.objective) == ("diverged", None) and solution.iterations <= 200


@pytest.mark.parametrize("newton_pairs", [0, 4])
def test_a_potential_far_from_its_start_is_reached(monkeypatch, newton_pairs):
    monkeypatch.setattr("uotcli.solvers.proposals.newton.MOST_PAIRS", newton_pairs)
    solution = uotcli.solve(cost_matrix=[[1, np.inf], [np.inf, 1]], b=[1 - 1e-6, 1e-6], source_penalty="balanced")
    assert solution.iterations < 200 and solution.objective == pytest.approx(125_000.694, abs=2e-3)
