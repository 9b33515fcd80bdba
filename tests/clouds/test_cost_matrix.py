import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import torch
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import uotcli

pytestmark = pytest.mark.usefixtures("backend")


def dense_of(solution, costs, a=None, b=None):
    summary, (n, m) = solution.summary(), costs.shape
    settings = {name: summary[name] for name in ("eps", "rho_source", "rho_target", "source_penalty", "target_penalty")}
    return Dense(np.zeros(n), np.zeros(m), a=a, b=b, C=np.asarray(costs, float), **settings)


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "tiles"}, {"solver": "anag-paper", "tol": 1e-3}, {"solver": "pasgd"}]
)
def test_the_costs_of_two_clouds_give_their_solution(rng, settings):
    x, y = rng.random((50, 3)), rng.random((40, 3))
    settings = {"eps": 0.05, "tol": None if "solver" in settings else 1e-9, "dtype": "float64", **settings}
    ours, theirs = uotcli.solve(cost_matrix=cdist(x, y, "sqeuclidean"), **settings), uotcli.solve(x, y, **settings)
    assert (ours.rho_source, ours.objective, ours.transport_cost) == pytest.approx(
        (theirs.rho_source, theirs.objective, theirs.transport_cost), rel=1e-6
    )
    np.testing.assert_allclose(ours.plan().toarray(), theirs.plan().toarray(), atol=1e-8)
    np.testing.assert_allclose(ours.apply(y), theirs.apply(y), atol=1e-8)
    np.testing.assert_allclose(ours.apply_transposed(x), theirs.apply_transposed(x), atol=1e-8)


@given(
    seed=st.integers(0, 999),
    first=st.sampled_from(["kl", "chi2", "tv"]),
    second=st.sampled_from(["kl", "chi2", "tv"]),
    kernel=st.sampled_from(["cached", "tiles"]),
    forbidden=st.sampled_from([0, 0.4, 0.8]),
)
def test_negative_and_forbidden_costs_are_certified_by_the_primal(seed, first, second, kernel, forbidden):
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((6, 6)) < forbidden, np.inf, rng.normal(size=(6, 6)))
    a, b = rng.random(6) * (rng.random(6) > 0.2), rng.random(6) * (rng.random(6) > 0.2)
    costs[0, 1], a[0], b[1] = -0.3, 0.5, 0.7
    settings = {"eps": 0.3, "rho": 2, "source_penalty": first, "target_penalty": second, "kernel": kernel, "tol": 1e-9}
    solution = uotcli.solve(cost_matrix=costs, a=a, b=b, **settings)
    plan = solution.plan().toarray()
    assert not plan[np.isinf(costs)].any() and solution.gap < 1e-7
    assert dense_of(solution, costs, a, b).primal(plan) == pytest.approx(solution.objective, rel=1e-6, abs=1e-6)
    assert solution.transport_cost == pytest.approx(plan[plan > 0] @ costs[plan > 0], rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(solution.apply_transposed(np.ones(6)), plan.sum(0), rtol=1e-6, atol=1e-7)
    assert uotcli.solve(cost_matrix=costs, a=a, b=b, init=solution, **settings).iterations <= 2


def test_a_square_matrix_is_not_taken_for_a_symmetric_one(rng):
    costs = rng.random((9, 9))
    solution = uotcli.solve(cost_matrix=torch.tensor(costs), eps=0.1, rho=np.inf, tol=1e-9)
    assert dense_of(solution, costs).residual(solution.f.numpy(), solution.g.numpy()) < 1e-9


@pytest.mark.slow
def test_a_mapped_matrix_is_read_in_pieces(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("uotcli.kernels.pairs.cached.MEMORY_BUDGET", 0)
    monkeypatch.setattr("uotcli.kernels.pairs.tiles.CPU_TILE", 1 << 16)
    monkeypatch.setattr("uotcli.problem.matrix.AT_ONCE", 1 << 16)
    costs = cdist(rng.random((3000, 4)), rng.random((3000, 4)) + 0.1, "cityblock").astype(np.float32)
    np.save(tmp_path / "c.npy", costs)
    tracemalloc.start()
    solution = uotcli.solve(cost_matrix=np.load(tmp_path / "c.npy", mmap_mode="r"), eps=0.05)
    received, (_, peak) = solution.apply_transposed(np.ones(3000)), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < costs.nbytes / 2 and dense_of(solution, costs).residual(solution.f, solution.g) < 1e-4
    np.testing.assert_allclose(received, solution.target_marginal, rtol=1e-4)


ONES = np.ones((2, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost_matrix": [[0, np.nan]]}, "NaN in row 1, column 2"),
        ({"cost_matrix": [[0], [-np.inf]]}, "−inf in row 2"),
        ({"cost_matrix": np.inf * ONES}, "forbids every pair"),
        ({"cost_matrix": [[0, np.inf]], "rho": np.inf}, "column 2 of the cost matrix forbids"),
        ({"cost_matrix": np.ones(3)}, "n×m"),
        ({"cost_matrix": ONES, "a": np.ones(3)}, "each of 2"),
        ({"cost_matrix": ONES, "x": ONES, "y": ONES}, "either the points"),
        ({"cost_matrix": ONES, "kernel": "grid"}, "needs points"),
        ({"cost_matrix": ONES, "divergence": True, "target_penalty": "kl"}, "needs points"),
        ({"cost_matrix": scipy.sparse.eye_array(2)}, "toarray.*inf, not 0"),
        ({"x": scipy.sparse.csr_array(ONES), "y": ONES}, "is sparse.*toarray"),
        ({"x": ONES, "y": torch.tensor(ONES).to_sparse()}, "is sparse.*to_dense"),
        ({"x": ONES, "y": ONES, "cost": ONES}, "as cost_matrix="),
    ],
)
def test_bad_input_says_what_to_do(arguments, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.solve(**arguments)


def test_there_is_no_map_without_points():
    with pytest.raises(uotcli.InputError, match="has no points"):
        uotcli.solve(cost_matrix=ONES).map()
