"""`sample` and `interpolate`, against the dense plan."""

import numpy as np
import pytest
import torch
from dense import Dense
from scipy.stats import chi2

import uotcli


@pytest.fixture(params=["at once", "by parts"])
def levels(request, monkeypatch):
    if request.param == "by parts":
        for name, value in {"FEW_PAIRS": 0, "FEW_COLUMNS": 2, "PARTS": 3}.items():
            monkeypatch.setattr(f"uotcli.solution.sampling.{name}", value)


def assert_drawn_from(plan, i, j):
    counts = np.bincount(i * plan.shape[1] + j, minlength=plan.size)
    expected = plan.ravel() * (len(i) / plan.sum())
    assert not counts[expected == 0].any()
    common = expected > 5
    counts, expected = (np.append(each[common], each[~common].sum() + 5) for each in (counts, expected))
    assert 1e-4 < chi2.sf(((counts - expected) ** 2 / expected).sum(), common.sum()) < 1 - 1e-4


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
def test_pairs_follow_the_plan(rng, backend, levels, cost):
    x, y, a, b = rng.random((12, 2)), rng.random((17, 2)) + 0.3, rng.random(12), rng.random(17)
    a[[0, 5]], b[[3, 16]] = 0, 0
    padded = np.where(a[:, None] > 0, x, np.nan)
    solution = uotcli.solve(padded, y, a, b, eps=0.1, rho=0.3, cost=cost, tol=1e-8)
    assert_drawn_from(
        Dense.of(solution, x, y, a, b).plan(np.nan_to_num(solution.f), solution.g), *solution.sample(10**5)
    )


def test_a_forbidden_pair_is_never_drawn(rng, levels):
    costs = np.where(rng.random((9, 14)) < 0.5, np.inf, rng.random((9, 14)))
    costs[2], costs[4, :10], costs[4, 12] = np.inf, np.inf, 0.5
    solution = uotcli.solve(cost_matrix=costs, eps=0.3, tol=1e-8)
    plan = np.exp((solution.f[:, None] + solution.g - costs) / 0.3, where=costs < np.inf, out=np.zeros(costs.shape))
    assert_drawn_from(plan, *solution.sample(50_000))


@pytest.mark.parametrize("dimensions", [2, 6])
def test_large_clouds_follow_it_too(rng, dimensions):
    x, y = rng.normal(size=(2, 2400, dimensions))
    x, y = x[x[:, 0].argsort()], y[y[:, 0].argsort()] + 0.5
    solution = uotcli.solve(x, y)
    plan, (i, j) = Dense.of(solution, x, y).plan(solution.f, solution.g), solution.sample(50_000)
    assert_drawn_from(plan.reshape(40, 60, 40, 60).sum((1, 3)), i // 60, j // 60)
    assert ((x[i] - y[j]) ** 2).sum(1).mean() == pytest.approx(solution.transport_cost / solution.mass, 0.02)


@pytest.mark.parametrize("kind", [np.asarray, torch.tensor])
def test_interpolation_lies_along_the_sampled_pairs(rng, kind):
    x, y = kind(rng.random((20, 3)) + 100), kind(rng.random((30, 3)) + 101)
    solution = uotcli.solve(x, y, np.arange(20) / 190)
    (i, j), between = solution.sample(50, seed=3), solution.interpolate(0.25, 50, seed=3)
    assert type(i) is type(between) is type(x) and (i != solution.sample(50, seed=4)[0]).any()
    np.testing.assert_allclose(between, 0.75 * x[i] + 0.25 * y[j], rtol=1e-14)


@pytest.mark.filterwarnings("ignore:next to no mass")
def test_what_cannot_be_drawn_is_refused(rng):
    x, y = rng.random((2, 10, 2))
    solution = uotcli.solve(x, y)
    for message, attempt in {
        "n must be": lambda: solution.sample(2.5),
        "seed must be": lambda: solution.sample(2, -1),
        "t must be": lambda: solution.interpolate(1.5, 2),
        "cosine cost keeps no": lambda: uotcli.solve(x, y, cost="cosine").interpolate(0.5, 2),
        "matrix cost keeps no": lambda: uotcli.solve(cost_matrix=x).interpolate(0.5, 2),
        "streamed": lambda: uotcli.solve(iter([x] * 5), y).sample(2),
        "no mass moves": lambda: uotcli.solve(x, y + 100, eps=1, rho=1e-3, target_penalty="kl").sample(2),
    }.items():
        with pytest.raises(uotcli.InputError, match=message):
            attempt()
