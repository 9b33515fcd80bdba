"""Kinds of problem that break solvers, each with its right value, on every kernel."""

import math

import numpy as np
import pytest
import scipy.optimize
from dense import Dense
from support import CLOUD_KERNELS

import uotcli

pytestmark = [pytest.mark.parametrize("kernel", CLOUD_KERNELS), pytest.mark.usefixtures("backend")]
PAIR = [0.0, 1.0]
PENALTIES = [("kl", "chi2"), ("kl", "kl"), ("chi2", "chi2"), ("chi2", "kl"), ("balanced", "chi2"), ("kl", "balanced")]


def assert_optimal(solution, x, y, a=None, b=None, tol=1e-8):
    """By the definition: both marginals meet their conditions, and the value is the plan's."""
    dense = Dense.of(solution, x, y, a, b)
    assert solution.converged and np.isfinite(solution.f).all() and np.isfinite(solution.g).all()
    assert dense.residual(solution.f, solution.g) < tol
    assert solution.objective == pytest.approx(
        dense.primal(dense.plan(solution.f, solution.g)), rel=30 * tol, abs=1e-12
    )


def test_two_points_at_unit_settings(kernel):
    solution = uotcli.solve(PAIR, PAIR, eps=1, rho=1, target_penalty="kl", tol=1e-9, kernel=kernel)
    np.testing.assert_allclose(solution.plan().toarray().diagonal(), 0.322054, atol=1e-6)


@pytest.mark.parametrize("target_penalty", ["kl", "chi2"])
def test_mass_that_must_cross_a_gap_of_a_hundred_eps(kernel, target_penalty):
    a, b = [0.3, 0.7], [0.7, 0.3]
    solution = uotcli.solve(PAIR, PAIR, a, b, eps=0.01, rho=100, target_penalty=target_penalty, tol=1e-9, kernel=kernel)
    dense = Dense(PAIR, PAIR, 0.01, 100, 100, a, b, target_penalty=target_penalty)
    primal = scipy.optimize.minimize(
        lambda p: dense.primal(np.array([[p[0], 0], [p[1], p[2]]])),
        [0.3, 0.4, 0.3],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-14},
    )
    np.testing.assert_allclose(solution.plan().toarray().ravel(), np.insert(primal.x, 1, 0), atol=1e-6)
    assert solution.objective == pytest.approx(primal.fun, abs=1e-9)


def test_zero_weights_keep_their_places_and_get_best_responses(rng, kernel):
    x, y, a, b = rng.random((12, 2)), rng.random((9, 2)), rng.random(12), rng.random(9)
    a[[0, 5]], b[[2, 8]] = 0, 0
    solution = uotcli.solve(x, y, a, b, tol=1e-9, kernel=kernel)
    assert_optimal(solution, x, y, a, b)
    dense = Dense.of(solution, x, y, a, b)
    np.testing.assert_allclose(solution.f, dense.best_f(solution.g), atol=1e-9)
    np.testing.assert_allclose(solution.plan().toarray(), dense.plan(solution.f, solution.g), atol=1e-8)
    np.testing.assert_allclose(solution.map(), dense.map(solution.g), atol=1e-8)
    assert not solution.source_marginal[[0, 5]].any() and not solution.target_marginal[[2, 8]].any()


def test_one_point_a_side(kernel):
    solution = uotcli.solve([[0, 0]], [[3, 4]], [2], [3], eps=5, rho=10, target_penalty="kl", tol=1e-9, kernel=kernel)
    assert solution.mass == pytest.approx(math.exp((-25 + 15 * math.log(6)) / 25), rel=1e-8)


@pytest.mark.parametrize("cost", ["sqeuclidean", "cosine"])
def test_identical_points(kernel, cost):
    solution = uotcli.solve(np.full((7, 3), 0.1), np.full((3, 3), 0.1), cost=cost, tol=1e-9, kernel=kernel)
    np.testing.assert_allclose(solution.plan().toarray(), 1 / 21)
    assert (solution.objective, solution.transport_cost) == pytest.approx((0, 0), abs=1e-9)


def test_many_duplicates(rng, kernel):
    x, y = rng.random((4, 2)), rng.random((3, 2))
    many = uotcli.solve(x.repeat([500, 1, 200, 99], 0), y.repeat([300, 99, 1], 0), tol=1e-9, kernel=kernel)
    dense = Dense.of(many, x, y, np.array([500, 1, 200, 99]) / 800, np.array([300, 99, 1]) / 400)
    assert many.objective == pytest.approx(dense.dual(*dense.solve()), rel=1e-8)


@pytest.mark.parametrize("masses", [(1000, 1), (1, 1000), (1e-3, 1)])
@pytest.mark.parametrize(("first", "second"), PENALTIES)
@pytest.mark.filterwarnings("ignore:the weights total")
def test_masses_a_thousand_times_apart(rng, kernel, masses, first, second):
    x, y, a, b = rng.random((20, 2)), rng.random((15, 2)), np.full(20, masses[0] / 20), np.full(15, masses[1] / 15)
    solution = uotcli.solve(x, y, a, b, source_penalty=first, target_penalty=second, tol=1e-9, kernel=kernel)
    assert_optimal(solution, x, y, a, b)


def test_weights_over_many_decades(rng, kernel):
    x, y, a, b = rng.random((60, 2)), rng.random((50, 2)), 10 ** rng.uniform(-30, 0, 60), 10 ** rng.uniform(-30, 0, 50)
    assert_optimal(uotcli.solve(x, y, a, b, tol=1e-9, kernel=kernel), x, y, a, b)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("scale", "origin"), [(1, 1e6), (1e-6, 0), (1e-6, 1), (1e40, 0), (1e-40, 0)])
@pytest.mark.slow
def test_the_default_plan_ignores_units_and_origin(rng, kernel, dtype, scale, origin):
    x, y = rng.random((30, 3)), rng.random((25, 3))
    plain = uotcli.solve(x, y, tol=1e-9)
    moved = uotcli.solve(x * scale + origin, y * scale + origin, kernel=kernel, dtype=dtype)
    assert np.abs(moved.plan().toarray() - plain.plan().toarray()).sum() < 2e-3
    assert moved.transport_cost / scale**2 == pytest.approx(plain.transport_cost, rel=1e-3)


def out_of_the_grids_range(kernel, *clouds, **settings):
    if kernel == "grid":
        with pytest.raises(uotcli.InputError, match="grid kernel needs"):
            uotcli.solve(*clouds, kernel=kernel, **settings)
    return kernel == "grid"


def test_a_tiny_eps_gives_the_assignment(rng, kernel):
    x, y = rng.random((12, 1)), rng.random((12, 1))
    eps = 1e-5 * np.square(x - y.T).mean()
    if out_of_the_grids_range(kernel, x, y, eps=eps):
        return
    solution = uotcli.solve(x, y, eps=eps, rho=math.inf, kernel=kernel)
    assert solution.converged and Dense.of(solution, x, y).residual(solution.f, solution.g) < 1e-4
    assert solution.transport_cost == pytest.approx(np.square(np.sort(x, 0) - np.sort(y, 0)).mean(), rel=2e-3)


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@pytest.mark.parametrize("dtype", ["auto", "float32"])
def test_a_tiny_eps_is_never_falsely_converged(rng, kernel, dtype):
    x, y = rng.random((30, 1)), rng.random((20, 1)) + 3 * (kernel == "grid")  # apart, they keep a grid in range
    solution = uotcli.solve(x, y, eps=1e-5 * np.square(x - y.T).mean(), kernel=kernel, dtype=dtype, max_iter=400)
    residual = Dense.of(solution, x, y).residual(solution.f, solution.g)
    assert math.isfinite(solution.objective + solution.gap + residual)
    assert residual < 1e-4 or not solution.converged


@pytest.mark.parametrize("target_penalty", ["kl", "chi2"])
@pytest.mark.parametrize("distance", [30, 1e3])
def test_far_outliers_cost_their_destruction_and_change_nothing_else(rng, kernel, distance, target_penalty):
    x, y, a, b = rng.random((20, 1)), rng.random((15, 1)), np.full(21, 0.05), np.full(16, 0.05)
    settings = {"eps": 0.02, "rho": 1, "target_penalty": target_penalty, "tol": 1e-7}
    far = np.vstack([x, [[distance]]]), np.vstack([[[-distance]], y])
    if distance > 30 and out_of_the_grids_range(kernel, *far, **settings):
        return
    solution, clean = uotcli.solve(*far, a, b, kernel=kernel, **settings), uotcli.solve(x, y, a[1:], b[1:], **settings)
    destroyed = 0.05 * (2 if target_penalty == "kl" else 1.5) + 0.02 * (a.sum() * b.sum() - a[1:].sum() * b[1:].sum())
    assert solution.objective == pytest.approx(clean.objective + destroyed, rel=1e-7)
    assert solution.transport_cost == pytest.approx(clean.transport_cost, rel=1e-5)
    np.testing.assert_allclose(solution.plan().toarray()[:-1, 1:], clean.plan().toarray(), atol=1e-7)
    np.testing.assert_allclose(solution.map()[:-1], clean.map(), atol=1e-5)


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@pytest.mark.parametrize("target_penalty", ["kl", "chi2", "balanced"])
@pytest.mark.parametrize("distance", [1e5, 1e9, 3e38])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.slow
def test_an_absurd_outlier_gives_the_right_answer_or_says_so(rng, kernel, side, distance, target_penalty):
    clouds, settings = list(rng.random((2, 20, 2))), {"eps": 0.02, "rho": 1, "target_penalty": target_penalty}
    clouds[side][3] = distance
    if out_of_the_grids_range(kernel, *clouds, **settings):
        return
    solution = uotcli.solve(*clouds, kernel=kernel, max_iter=50, **settings)
    assert all(np.isfinite(array).all() for array in (solution.f, solution.g, solution.map()))
    assert not solution.converged or Dense.of(solution, *clouds).residual(solution.f, solution.g) < 1e-4
    assert solution.converged or solution.warnings


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@pytest.mark.parametrize("target_penalty", ["kl", "balanced"])
@pytest.mark.parametrize("sides", [[0], [1], [0, 1]])
def test_the_declared_error_covers_what_an_outlier_does_to_the_rounding(rng, kernel, sides, target_penalty):
    clouds, settings = rng.random((2, 20, 2)), {"eps": 0.02, "rho": 1, "target_penalty": target_penalty}
    clouds[sides, 3] += 1e4
    if out_of_the_grids_range(kernel, *clouds, **settings):
        return
    solution = uotcli.solve(*clouds, kernel=kernel, tol=1e-12, max_iter=60, **settings)
    dense, (x, y) = Dense.of(solution, *clouds), clouds.astype(np.longdouble)
    dense.C = np.square(x[:, None] - y).sum(2)
    residual = dense.residual(solution.f.astype(np.longdouble), solution.g)
    assert residual <= solution.residual + solution.summary()["arithmetic_error"] < 1e-4


def test_a_huge_rho_is_the_balanced_problem(rng, kernel):
    x, y = rng.random((20, 2)), rng.random((15, 2))
    huge, balanced = (uotcli.solve(x, y, rho=rho, tol=1e-8, kernel=kernel) for rho in (1e12, math.inf))
    assert huge.objective == pytest.approx(balanced.objective, rel=1e-7)


@pytest.mark.parametrize("target_penalty", ["kl", "chi2"])
def test_a_rho_that_moves_nothing_is_warned_of(rng, kernel, target_penalty):
    x, y = rng.random((10, 2)), rng.random((10, 2)) + 100
    with pytest.warns(uotcli.UotWarning, match=r"no mass moves.*mean cost is 2e\+04; try rho 2e\+04"):
        solution = uotcli.solve(x, y, rho=1, target_penalty=target_penalty, kernel=kernel)
    assert solution.objective == pytest.approx(solution.eps + (2 if target_penalty == "kl" else 1.5))


def test_balanced_sides_of_unequal_mass_are_refused(kernel):
    with pytest.raises(uotcli.InputError, match=r"masses differ \(2 and 1\)"):
        uotcli.solve(PAIR, PAIR, [1, 1], rho=math.inf, kernel=kernel)


def test_float32_does_not_certify_below_its_own_error(rng, kernel):
    x, y = rng.random((30, 2)), rng.random((20, 2))
    with pytest.warns(uotcli.UotWarning, match="arithmetic cannot certify"):
        solution = uotcli.solve(x, y, tol=1e-15 if kernel == "grid" else 1e-9, dtype="float32", kernel=kernel)
    assert (solution.status, solution.converged) == ("precision_limit", False)
