import cvxpy
import numpy as np
import pytest
from dense import Dense
from support import CLOUD_KERNELS

import uotcli

pytestmark = pytest.mark.usefixtures("backend")

SIDES = [
    ("tv", "tv"),
    ("tv", "kl"),
    ("tv", "chi2"),
    ("kl", "tv"),
    ("chi2", "tv"),
    ("balanced", "tv"),
    ("tv", "balanced"),
]


def conic(dense):
    plan = cvxpy.Variable(dense.C.shape, nonneg=True)
    value = cvxpy.sum(cvxpy.multiply(dense.C, plan)) + dense.eps * cvxpy.sum(
        cvxpy.kl_div(plan, np.outer(dense.a, dense.b))
    )
    constraints = []
    for name, rho, marginal, weights in (
        (dense.source_penalty, dense.rho_source, plan.sum(axis=1), dense.a),
        (dense.target_penalty, dense.rho_target, plan.sum(axis=0), dense.b),
    ):
        if name == "balanced":
            constraints.append(marginal == weights)
        else:
            terms = {
                "tv": cvxpy.abs(marginal - weights),
                "kl": cvxpy.kl_div(marginal, weights),
                "chi2": (marginal - weights) ** 2 / (2 * weights),
            }
            value += rho * cvxpy.sum(terms[name])
    return cvxpy.Problem(cvxpy.Minimize(value), constraints).solve(cvxpy.CLARABEL), plan.value


@pytest.mark.parametrize(("first", "second"), SIDES)
@pytest.mark.parametrize("rho", [0.02, 0.2, 5])
def test_value_plan_and_certificate_agree_with_a_conic_solver(rng, first, second, rho):
    x, y, a, b = rng.random((7, 2)), rng.random((6, 2)) + 0.2, rng.uniform(0.1, 0.3, 7), rng.uniform(0.1, 0.5, 6)
    settings = {"eps": 0.03, "rho": rho, "source_penalty": first, "target_penalty": second}
    solution = uotcli.solve(x, y, a, b, tol=1e-9, **settings)
    optimum, plan = conic(Dense.of(solution, x, y, a, b))
    assert solution.objective == pytest.approx(optimum, abs=2e-7)
    np.testing.assert_allclose(solution.plan().toarray(), plan, atol=5e-5)
    rough = uotcli.solve(x, y, a, b, tol=0.2, **settings)
    assert rough.objective <= optimum + 2e-7
    if second != "balanced":
        dense = Dense.of(rough, x, y, a, b)
        assert rough.objective + rough.gap == pytest.approx(dense.primal(dense.plan(rough.f, rough.g)), abs=1e-9)


@pytest.mark.parametrize("kernel", CLOUD_KERNELS)
@pytest.mark.parametrize(("rho", "mass"), [(0.05, 1), (10, 1.2)])
def test_every_kernel_is_certified_by_the_definition(rng, kernel, rho, mass):
    x, y, b = rng.random((2100, 2)), rng.random((2000, 2)) + 0.2, np.full(2000, mass / 2000)
    solution = uotcli.solve(x, y, b=b, eps=0.01, rho=rho, source_penalty="tv", target_penalty="tv", kernel=kernel)
    dense = Dense.of(solution, x, y, b=b)
    assert solution.iterations < 100 and dense.residual(solution.f, solution.g) < 1e-4
    assert dense.dual(solution.f, solution.g) == pytest.approx(solution.objective, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [{"solver": "pasgd", "target_penalty": "tv"}, {"solver": "anag-paper", "target_penalty": "chi2", "tol": 1e-3}],
)
def test_the_papers_solvers_take_it_too(rng, settings):
    x, y = rng.random((40, 2)), rng.random((30, 2)) + 0.2
    exact = uotcli.solve(
        x, y, eps=0.05, rho=0.1, source_penalty="tv", target_penalty=settings["target_penalty"], tol=1e-8
    )
    solution = uotcli.solve(x, y, eps=0.05, rho=0.1, source_penalty="tv", **settings)
    assert solution.objective <= exact.objective + 1e-9 <= solution.objective + solution.gap + 2e-9
    assert solution.objective == pytest.approx(exact.objective, rel=5e-3)


def test_an_outlier_is_dropped_and_the_rest_kept_whole():
    x, y = np.array([0, 0.1, 9]), np.array([0.05, 0.15])
    solution = uotcli.solve(
        x, y, np.ones(3), np.ones(2), eps=0.01, rho=1, source_penalty="tv", target_penalty="tv", tol=1e-9
    )
    np.testing.assert_allclose(solution.source_marginal, [1, 1, 0], atol=1e-8)
