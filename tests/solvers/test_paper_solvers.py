"""The paper's two algorithms against transcriptions of its formulas, and against the optimum."""

import numpy as np
import pytest
from dense import Dense
from support import photo

import uotcli
from uotcli.solvers.averaging import Average

pytestmark = pytest.mark.usefixtures("backend")
EPS, RHO = 0.1, 0.6


def transport_gradient(x, y, g):
    dense = Dense(x, y, EPS, RHO, RHO)
    return dense.plan(dense.best_f(g), g).sum(0)


@pytest.mark.filterwarnings("ignore::uotcli.UotWarning")
@pytest.mark.parametrize("variant", ["anag", "adaptive-gd", "fixed-gd", "fixed-nag"])
def test_algorithm_1_takes_the_printed_steps(rng, variant):
    x, y, beta = rng.random((8, 2)), rng.random((5, 2)), 1 / 5
    dense, constant, values = Dense(x, y, EPS, RHO, RHO), (2 + 3 * EPS / (EPS + RHO)) * np.e, []
    g = point = np.zeros(5)
    for _ in range(12):
        values.append(dense.dual(dense.best_f(point), point))
        transport = transport_gradient(x, y, point)
        gradient = transport + beta * (point / RHO - 1)
        smoothness = constant * (transport.max() / EPS + beta / RHO + np.abs(gradient).max() / (np.e * EPS))
        if variant.startswith("fixed"):
            smoothness = np.exp((RHO + 0.1) / (RHO + EPS)) / EPS + beta / RHO
        theta = (smoothness**0.5 - (beta / RHO) ** 0.5) / (smoothness**0.5 + (beta / RHO) ** 0.5)
        g, before = np.minimum(point - gradient / smoothness, RHO + 0.1), g
        point = g + ("gd" not in variant) * theta * (g - before)
    solution = uotcli.solve(x, y, eps=EPS, rho=RHO, solver="anag-paper", variant=variant, max_iter=12)
    np.testing.assert_allclose([row["objective"] for row in solution.history], values, rtol=1e-11)


@pytest.mark.parametrize(
    ("schedule", "step"),
    [
        ("appendix", lambda t: 5 / (1 / EPS + t ** (2 / 3) / RHO)),
        ("theory", lambda t: 5 / RHO * (t + 1 / EPS) ** (-2 / 3)),
        ("color", lambda t: 5 * RHO / (1 / EPS + t ** (2 / 3))),
    ],
)
def test_pasgd_takes_the_printed_steps(rng, schedule, step):
    batches, y, iterates = rng.random((10, 4, 2)), rng.random((5, 2)), [np.zeros(5)]
    for t, batch in enumerate(batches, 1):
        g = iterates[-1]
        iterates.append(g - 0.5 * step(t) * (transport_gradient(batch, y, g) + (g / RHO - 1) / 5))
    settings = {"schedule": schedule, "step_scale": 0.5, "averaging": "uniform", "dtype": "float64"}
    solution = uotcli.solve(iter(batches), y, eps=EPS, rho=RHO, **settings)
    np.testing.assert_allclose(solution.g, np.mean(iterates[1:], axis=0), atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "weights"),
    [
        ("uniform", np.ones(20)),
        ("none", np.eye(20)[-1]),
        ("suffix", np.arange(20) >= 10),
        ("weighted", [t * (t + 1) * (t + 2) for t in range(1, 21)]),
    ],
)
def test_averages(rng, put, kind, weights):
    iterates, average = rng.random((20, 3)), Average(kind, put(np.zeros(3)), 20)
    for iterate in iterates:
        average.add(put(iterate))
    np.testing.assert_allclose(average.value(), np.average(iterates, 0, weights))


@pytest.mark.parametrize("rho", [0.1, 1, 10])
@pytest.mark.slow
def test_pasgd_comes_within_one_percent_on_2000_colours(rho):
    x, y = (photo(name, 50, 40).reshape(-1, 3) / 255 for name in ("coffee.png", "astronaut.png"))
    solution = uotcli.solve(x, y, eps=0.005, rho=rho, solver="pasgd")
    dense = Dense.of(solution, x, y)
    assert (solution.status, solution.iterations) == ("completed", 5000)
    assert dense.dual(solution.f, solution.g) == pytest.approx(
        uotcli.solve(x, y, eps=0.005, rho=rho).objective, rel=0.01
    )


@pytest.mark.filterwarnings("ignore:the weights total")
def test_pasgd_follows_its_seed_the_weights_and_an_explicit_tolerance(rng):
    x, y, a = rng.random((40, 2)), rng.random((30, 2)), rng.random(40) ** 4
    first, second = (uotcli.solve(x, y, a, solver="pasgd", seed=seed, tol=0.03) for seed in (1, 2))
    assert first.converged and first.iterations < 5000 and not np.array_equal(first.g, second.g)
    assert first.objective == pytest.approx(uotcli.solve(x, y, a).objective, rel=0.01)


def test_steps_that_blow_up_are_not_passed_off_as_success(rng):
    x, y = rng.random((2, 20, 2))
    with pytest.warns(uotcli.UotWarning, match="smaller steps"):
        solution = uotcli.solve(x, y, solver="pasgd", step_scale=1e9, target_penalty="kl", max_iter=100)
    assert not solution.converged
