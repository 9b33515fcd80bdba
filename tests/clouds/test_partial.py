"""Transport of a given mass, against POT's."""

import numpy as np
import ot
import pytest
from support import summary_of

import uotcli


@pytest.fixture
def problem(rng):
    return rng.random((30, 2)), rng.random((25, 2)) + 0.3, rng.random(30) + 0.2, rng.random(25) / 2 + 0.1


def assert_feasible(solution, a, b, mass):
    assert solution.converged and solution.mass == pytest.approx(mass, rel=1.1e-4)
    for marginal, weights in ((solution.source_marginal, a), (solution.target_marginal, b)):
        assert np.clip(marginal - weights, 0, None).sum() < 1.1e-4 * mass


@pytest.mark.parametrize("share", [0.003, 0.5, 0.99, 1])
def test_it_tends_to_the_unblurred_optimum(problem, share):
    x, y, a, b = problem
    mass, errors = share * b.sum(), []
    truth = ot.partial.partial_wasserstein2(a, b, ot.dist(x, y), mass * (1 - 1e-12))
    for eps in (1e-2, 1e-3, 1e-4):
        assert_feasible(solution := uotcli.solve(x, y, a, b, mass=mass, eps=eps), a, b, mass)
        errors.append(abs(solution.transport_cost - truth) / mass)
    assert errors[2] < 2e-4 and errors[2] < errors[0] / 10


@pytest.mark.parametrize("kernel", ["native", "tiles", "cached", "grid"])
def test_the_blurred_plan_and_its_objective(problem, kernel):
    x, y, a, b = problem
    costs, prior, eps = ot.dist(x, y), np.outer(a, b), 0.1
    plan = ot.partial.entropic_partial_wasserstein(a, b, costs - eps * np.log(prior), eps, 4.0, stopThr=1e-11)
    solution = uotcli.solve(x, y, a, b, mass=4.0, eps=eps, tol=1e-7, kernel=kernel)
    np.testing.assert_allclose(solution.plan().toarray(), plan, atol=1e-5)
    objective = (plan * costs).sum() + eps * (plan * np.log(plan / prior) - plan + prior).sum()
    assert solution.objective == pytest.approx(objective, rel=1e-6)


def test_cost_matrices_padding_and_equal_clouds(problem):
    x, y, a, b = problem
    costs, a[0] = ot.dist(x, y) - 5, 0
    costs[1] = np.inf
    solution = uotcli.solve(a=a, b=b, cost_matrix=costs, mass=3, eps=1e-3)
    assert_feasible(solution, a, b, 3)
    truth = ot.partial.partial_wasserstein2(a[2:], b, costs[2:] + 5, 3) - 15
    assert solution.transport_cost == pytest.approx(truth, abs=5e-3)
    assert_feasible(uotcli.solve(x, x, mass=0.5), 1 / 30, 1 / 30, 0.5)
    assert_feasible(uotcli.solve(x, y, mass=1), 1 / 30, 1 / 25, 1)


def test_a_mass_that_the_allowed_pairs_cannot_carry():
    costs = np.array([[0, 1, 1], [0, np.inf, np.inf], [0, np.inf, np.inf]])
    with pytest.warns(uotcli.UotWarning):
        assert not uotcli.solve(cost_matrix=costs, mass=0.9, max_iter=30).converged


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mass": 1.01}, "the lighter side has only 1 "),
        ({"mass": 0}, "mass must be a positive"),
        ({"rho": 1}, "cannot go with rho"),
        ({"divergence": True}, "cannot go with divergence"),
        ({"solver": "pasgd"}, "needs solver anag"),
        ({"x": iter([np.eye(2)])}, "cannot go with a stream"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.solve(**{"x": np.eye(2), "y": np.ones((3, 2)), "mass": 0.5} | settings)


def test_the_flag_overrules_a_config_files_rho(uot, clouds, tmp_path):
    (tmp_path / "c.toml").write_text("[solve]\nrho = 1\n")
    uot("solve", "a.npy", "b.npy", "--mass", 0.3, "--config", "c.toml", "--map", "--plan", "-o", "run")
    summary = summary_of("run")
    assert summary["mass"] == pytest.approx(0.3, rel=1e-4) and summary["wanted_mass"] == 0.3 and not summary["warnings"]
