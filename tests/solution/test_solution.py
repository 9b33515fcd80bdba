"""The Python interface for clouds."""

import pickle

import numpy as np
import pytest
import torch
from dense import Dense
from scipy.spatial.distance import cdist

import uotcli

pytestmark = pytest.mark.usefixtures("backend")
COSTS = ["sqeuclidean", "euclidean", "cosine"]


@pytest.mark.parametrize("engine", ["", "off"])
@pytest.mark.parametrize("cost", COSTS)
def test_everything_derived_from_the_plan_is_the_dense_plans(rng, monkeypatch, cost, engine):
    monkeypatch.setenv("UOT_SIMD", engine)
    x, y, a, b = rng.normal(size=(30, 4)), rng.normal(size=(20, 4)) + 1, rng.random(30), rng.random(20)
    solution = uotcli.solve(x, y, a, b, cost=cost, tol=1e-10)
    dense = Dense.of(solution, x, y, a, b)
    plan, values, new = dense.plan(solution.f, solution.g), rng.normal(size=(20, 3)), rng.normal(size=(5, 4))
    assert dense.residual(solution.f, solution.g) < 1e-9
    assert solution.rho_source == pytest.approx(a @ cdist(x, y, cost) @ b / a.sum() / b.sum())
    assert solution.eps == pytest.approx(solution.rho_source / 100)
    assert solution.transport_cost == pytest.approx((plan * dense.C).sum())
    assert solution.mass == pytest.approx(plan.sum())
    at_new = Dense.of(solution, new, y, None, b)
    for ours, expected in (
        (solution.source_marginal, plan.sum(1)),
        (solution.target_marginal, plan.sum(0)),
        (solution.apply(values), plan @ values),
        (solution.apply(values[:, 0]), plan @ values[:, 0]),
        (solution.apply_transposed(x), plan.T @ x),
        (solution.map(), dense.map(solution.g)),
        (solution.map(new), at_new.map(solution.g)),
        (solution.source_potential(new), at_new.best_f(solution.g)),
        (solution.target_potential(y), solution.g),
    ):
        np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("settings", [{}, {"source_penalty": "chi2"}, {"tol": 1e-9}])
def test_the_grids_transport_cost_is_the_dense_plans(rng, settings):
    x, y = rng.normal(size=(2, 3000, 1))
    solution = uotcli.solve(x, y + 1, kernel="grid", **settings)
    dense = Dense.of(solution, x, y + 1)
    assert solution.kernel == "grid"
    assert solution.transport_cost == pytest.approx((dense.plan(solution.f, solution.g) * dense.C).sum(), rel=1e-5)


def test_a_cut_plan_keeps_each_rows_largest_and_reports_the_rest(rng):
    x, y = rng.random((50, 2)), rng.random((40, 2))
    solution = uotcli.solve(x, y, eps=0.05)
    whole, cut = Dense.of(solution, x, y).plan(solution.f, solution.g), solution.plan(max_entries=150)
    expected = np.where(whole >= np.sort(whole)[:, [-3]], whole, 0)
    np.testing.assert_allclose(cut.toarray(), expected, rtol=1e-9)
    assert cut.dropped_mass == pytest.approx(whole.sum() - expected.sum())


def test_numpy_gives_numpy_and_tensors_give_tensors(rng):
    x, y = rng.random((10, 2)), rng.random((8, 2))
    arrays, tensors = uotcli.solve(x, y), uotcli.solve(torch.tensor(x, requires_grad=True), torch.tensor(y))
    assert isinstance(arrays.f, np.ndarray) and isinstance(tensors.map(), torch.Tensor)
    np.testing.assert_array_equal(arrays.g, tensors.g.numpy())


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
def test_a_solution_shares_no_memory_with_the_caller(rng, convert):
    x, y, a = (convert(rng.random(shape)) for shape in ((10, 2), (8, 2), 10))
    expected = np.array(uotcli.solve(x, y, a, cost="cosine").map().tolist())
    solution = uotcli.solve(x, y, a, cost="cosine")
    x[:], y[:], a[:], solution.g[:] = 1, 2, 3, 4
    np.testing.assert_array_equal(solution.map().tolist(), expected)


def test_a_warm_start_from_the_answer_takes_one_iteration(rng):
    x, y = rng.random((50, 2)), rng.random((40, 2))
    first = uotcli.solve(x, y)
    assert first.iterations > 10
    assert uotcli.solve(x, y, init=first).iterations == uotcli.solve(x, y, init=first.g).iterations == 1


@pytest.mark.parametrize("penalty", ["kl", "chi2", "balanced"])
def test_the_divergence_is_its_definition_and_zero_on_equal_clouds(rng, penalty):
    x, y, b = rng.random((15, 2)), rng.random((12, 2)) + 0.2, np.full(12, (1 if penalty == "balanced" else 2) / 12)
    penalties = {"source_penalty": penalty, "target_penalty": penalty}
    settings = {"eps": 0.1, "rho": 0.5, "tol": 1e-9, "divergence": True, **penalties}
    problems = [
        Dense(p, q, 0.1, 0.5, 0.5, u, v, **penalties)
        for p, q, u, v in ((x, y, None, b), (x, x, None, None), (y, y, b, b))
    ]
    cross, first, second = (dense.dual(*dense.solve()) for dense in problems)
    expected = cross - (first + second) / 2 + 0.05 * (b.sum() - 1) ** 2
    assert uotcli.solve(x, y, None, b, **settings).divergence == pytest.approx(expected, abs=1e-9)
    assert expected > 0.01
    assert uotcli.solve(x, x, **settings).divergence == 0
    assert uotcli.solve(x, x[::-1], **settings).divergence == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("stage", ["start", "solve", "debias"])
def test_an_interrupt_hands_over_potentials_that_a_solve_continues_from(rng, stage):
    x, y = rng.random((2, 2600, 2))
    settings = {"target_penalty": "kl", "divergence": stage == "debias"}

    def interrupt(progress):
        if progress.stage == stage and progress.iteration == (12 if stage == "start" else 2):
            raise KeyboardInterrupt

    with pytest.raises(uotcli.Interrupted) as caught:
        uotcli.solve(x, y, callback=interrupt, **settings)
    partial = caught.value.solution
    assert (partial.status, partial.converged, partial.f.shape) == ("interrupted", False, (2600,))
    assert (partial.objective is None) == (stage == "start")
    cold, continued = (uotcli.solve(x, y, init=g, target_penalty="kl") for g in (np.zeros(2600), partial))
    assert continued.history[0]["residual"] < cold.history[0]["residual"] / 2


def test_the_callers_threads_and_denormals_are_left_alone(rng):
    threads = torch.get_num_threads()
    assert uotcli.solve(*rng.random((2, 1100, 2)), threads=threads + 1).summary()["threads"] == threads + 1
    assert torch.get_num_threads() == threads
    assert (torch.full((200_000,), 1e-310, dtype=torch.float64) * 0.5).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [[0, 1], [np.nan, 1]]}, "source has NaN or infinity in row 2"),
        ({"y": [[0, 1, 2]]}, "2 dimensions but the target has 3"),
        ({"x": []}, "non-empty"),
        ({"x": [[1, 2], [3]]}, "rectangular"),
        ({"x": [[1j, 0]]}, "real numbers"),
        ({"x": [[1e200, 0]]}, "too large"),
        ({"a": [1, -1]}, "negative in row 2"),
        ({"a": [0, 0]}, "all zero"),
        ({"b": [1]}, "one value for each of 2"),
        ({"eps": 0}, "eps must be a positive"),
        ({"eps": 1e-140}, "out of the arithmetic's reach"),
        ({"rho": float("nan")}, "rho must be a positive"),
        ({"init": [0.0]}, "init must have one value"),
        ({"cost": "cosine"}, "zero in row 1"),
        ({"divergence": True}, "same penalty and rho"),
        ({"divergence": True, "target_penalty": "kl", "rho_source": 2}, "same penalty and rho"),
        ({"solver": "anag-paper", "target_penalty": "kl"}, "needs a chi2 target"),
        ({"solver": "pasgd", "rho": float("inf")}, "not a balanced one"),
        ({"kernel": "lattice"}, "for the colours of images"),
        ({"device": "cuda:63", "backend": "auto"}, "not available"),
        ({"device": "cuda", "backend": "numpy"}, "numpy runs only on the cpu"),
        ({"max_iter": 2.5}, "whole number"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.solve(**{"x": [[0, 0], [1, 1]], "y": [[0, 1], [1, 0]], **changes})


def test_an_unknown_keyword_is_not_swallowed():
    with pytest.raises(TypeError, match="epsilon"):
        uotcli.solve([0], [1], epsilon=1)


def test_every_public_name_loads():
    assert all(callable(getattr(uotcli, name)) for name in uotcli.__all__)


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
@pytest.mark.filterwarnings("ignore:the weights total")
def test_results_and_interrupts_survive_pickling(rng, convert):
    x, y, a = convert(rng.random((30, 2))), convert(rng.random((20, 2))), convert(rng.random(30).round())

    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(uotcli.Interrupted) as caught:
        uotcli.solve(x, y, a, callback=interrupt)
    images = rng.integers(256, size=(2, 6, 5, 3), dtype=np.uint8)
    solution, streamed, transfer = uotcli.solve(x, y, a), uotcli.solve(iter([x]), y), uotcli.transfer(*images)
    copies = pickle.loads(pickle.dumps((caught.value, solution, streamed, transfer)))
    assert isinstance(copies[0], uotcli.Interrupted) and copies[1].summary() == solution.summary()
    np.testing.assert_array_equal(copies[0].solution.g, caught.value.solution.g)
    np.testing.assert_array_equal(copies[1].map(), solution.map())
    np.testing.assert_array_equal(copies[2].map(x), streamed.map(x))
    np.testing.assert_array_equal(copies[3].lut(3), transfer.lut(3))
