import numpy as np
import pytest
import torch
from dense import Dense
from hypothesis import given
from hypothesis import strategies as st
from support import INSTRUCTION_SETS

import uotcli
from uotcli.clouds.loss import values

pytestmark = pytest.mark.usefixtures("backend")


@pytest.fixture(params=["together", "driven"])
def path(request, monkeypatch):
    """Small problems are solved together, and large ones each by the driver."""
    if request.param == "driven":
        monkeypatch.setitem(values.DENSE_PAIRS, "cpu", 0)


def inputs(rng):
    shapes = ((4, 2), (3, 2), 4, 3)
    return [torch.tensor(rng.uniform(0.2, 1, shape), requires_grad=True) for shape in shapes]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"source_penalty": "chi2", "target_penalty": "kl", "rho_target": 2},
        {"source_penalty": "balanced"},
        {"source_penalty": "tv", "target_penalty": "tv", "rho_target": 0.1},
        {"cost": "euclidean"},
        {"cost": "cosine"},
        {"target_penalty": "kl", "divergence": True},
        {"target_penalty": "kl", "divergence": True, "cost": "euclidean"},
    ],
)
@pytest.mark.slow
def test_first_and_second_derivatives_match_finite_differences(rng, path, settings):
    def loss(*arguments):
        return uotcli.loss(*arguments, eps=0.2, rho=0.5, tol=1e-11, **settings)

    assert torch.autograd.gradcheck(loss, inputs(rng))
    assert torch.autograd.gradgradcheck(loss, inputs(rng), fast_mode=True)


def test_the_gradient_in_a_zero_weight_is_its_one_sided_derivative(rng, path):
    x, y, a, b = inputs(rng)
    a = (a.detach() * torch.tensor([0, 1, 1, 1])).requires_grad_()
    value = uotcli.loss(x, y, a, b, eps=0.2, rho=0.5, tol=1e-11)
    value.backward()
    nudged = uotcli.loss(x, y, a + torch.tensor([1e-7, 0, 0, 0], dtype=a.dtype), b, eps=0.2, rho=0.5, tol=1e-11)
    assert a.grad[0].item() == pytest.approx((nudged - value).item() / 1e-7, abs=1e-5)
    assert not x.grad[0].any()


def test_the_loss_is_solves_value_in_the_inputs_type(rng):
    x, y = (points.float() for points in inputs(rng)[:2])
    settings = {"eps": 0.1, "rho": 1, "target_penalty": "kl", "divergence": True}
    value = uotcli.loss(x, y, **settings)
    assert value.dtype == torch.float32
    assert value.item() == pytest.approx(uotcli.solve(x, y, **settings).divergence, rel=1e-5)


def test_a_rho_that_would_follow_the_points_is_refused(rng):
    with pytest.raises(uotcli.InputError, match="needs eps and rho"):
        uotcli.loss(*inputs(rng), eps=0.1)


def test_a_balanced_hessian_and_third_derivatives_are_right(rng, path):
    x, y = inputs(rng)[:2]

    def gradient(x):
        return torch.autograd.grad(uotcli.loss(x, y, eps=0.2, rho=np.inf, tol=1e-12), x, create_graph=True)[0]

    assert torch.autograd.gradcheck(gradient, x) and torch.autograd.gradgradcheck(gradient, x, fast_mode=True)


def test_second_derivatives_that_are_out_of_reach_raise(rng, monkeypatch):
    monkeypatch.setitem(values.DENSE_PAIRS, "cpu", 0)
    monkeypatch.setattr(values, "MOST_PAIRS", 5)
    x, y = inputs(rng)[:2]
    (gradient,) = torch.autograd.grad(uotcli.loss(x, y, eps=0.2, rho=1), x, create_graph=True)
    with pytest.raises(uotcli.UotError, match="second derivatives"):
        gradient.square().sum().backward()


@pytest.mark.parametrize("stranded", [False, True])
@pytest.mark.slow
def test_gradients_reach_a_cost_matrix(rng, path, stranded):
    *_, a, b = inputs(rng)
    forbidden = torch.zeros(4, 3, dtype=torch.float64)
    forbidden[0, 1] = forbidden[2, : 3 if stranded else 1] = torch.inf
    costs = torch.tensor(rng.normal(size=(4, 3)), requires_grad=True)

    def loss(costs, a, b):
        return uotcli.loss(cost_matrix=costs + forbidden, a=a, b=b, eps=0.3, rho=1, tol=1e-11)

    assert loss(costs, a, b).item() == pytest.approx(
        uotcli.solve(cost_matrix=costs + forbidden, a=a, b=b, eps=0.3, rho=1, tol=1e-9).objective
    )
    assert torch.autograd.gradcheck(loss, (costs, a, b))
    assert torch.autograd.gradgradcheck(loss, (costs, a, b), fast_mode=True)


@given(
    seed=st.integers(0, 999),
    first=st.sampled_from(["kl", "chi2", "tv", "balanced"]),
    second=st.sampled_from(["kl", "chi2", "tv"]),
    cost=st.sampled_from(["sqeuclidean", "euclidean", "cosine"]),
    eps=st.sampled_from([0.003, 0.05, 2]),
    rho=st.sampled_from([0.3, 30]),
    instruction_set=st.sampled_from([*INSTRUCTION_SETS, "off"]),
)
@pytest.mark.filterwarnings("ignore:.*the weights total")
def test_a_padded_batch_is_its_pairs_certified_by_the_definition(
    monkeypatch, seed, first, second, cost, eps, rho, instruction_set
):
    monkeypatch.setenv("UOT_SIMD", instruction_set)
    rng = np.random.default_rng(seed)
    x, y, a, b = rng.random((3, 19, 3)), rng.random((3, 11, 3)), rng.random((3, 19)) / 9, rng.random((3, 11)) / 5
    a[0, 5:], x[0, 5:], b[1, :4], y[1, :2], y[1, 2:4] = 0, 0, 0, np.nan, 1e6
    points = torch.tensor(x, requires_grad=True)
    settings = {"eps": eps, "rho": rho, "source_penalty": first, "target_penalty": second, "cost": cost, "tol": 1e-7}
    found, solutions = uotcli.loss(points, *map(torch.tensor, (y, a, b)), return_solution=True, **settings)
    found.sum().backward()
    assert points.grad.isfinite().all() and not points.grad[0, 5:].any()
    for pair, solution in enumerate(solutions):
        rows, columns = a[pair] > 0, b[pair] > 0
        dense = Dense.of(solution, x[pair, rows], y[pair, columns], a[pair, rows], b[pair, columns])
        f, g = solution.f.numpy()[rows], solution.g.numpy()[columns]
        assert dense.residual(f, g) < 1.1e-7 and found[pair].item() == pytest.approx(dense.dual(f, g), rel=1e-6)


@pytest.mark.parametrize("settings", [{}, {"target_penalty": "kl"}, {"rho": np.inf}, {"eps": 0.002}])
def test_ordinary_batches_never_need_the_driver(rng, monkeypatch, settings):
    monkeypatch.delattr(values.Values, "_drive")
    x, y = torch.tensor(rng.random((6, 40, 2))), torch.tensor(rng.random((50, 2)))
    settings = {"eps": 0.02, "rho": 1, "tol": 1e-3, **settings}
    expected = [uotcli.solve(cloud, y, **settings).objective for cloud in x]
    assert uotcli.loss(x, y, **settings).tolist() == pytest.approx(expected, rel=1e-3)


def test_a_solution_is_a_warm_start(rng, path):
    x, y = torch.tensor(rng.random((2, 2, 30, 2)))
    settings = {"eps": 0.01, "rho": 1, "target_penalty": "kl", "divergence": True, "return_solution": True}
    for first, second in ((x, y), (x[0], y[0])):
        value, cold = uotcli.loss(first, second, **settings)
        again, warm = uotcli.loss(first, second, init=cold, **settings)
        cold, warm = (np.atleast_1d(solutions)[0] for solutions in (cold, warm))
        assert warm.iterations <= 2 < cold.iterations and warm.divergence == again.flatten()[0].item()
        torch.testing.assert_close(again, value, rtol=1e-4, atol=0)


def test_a_budget_that_cuts_a_pair_short_is_reported(rng, path):
    x, y = torch.tensor(rng.random((2, 2, 30, 2)))
    with pytest.warns(uotcli.UotWarning, match=r"pair \d: not converged"):
        uotcli.loss(x, y, eps=0.01, rho=1, max_iter=2, tol=1e-8)


@pytest.mark.parametrize("cost", ["sqeuclidean", "cosine"])
def test_float16_does_not_overflow(rng, cost):
    x, y = (torch.tensor(3000 * rng.normal(size=(9, 500))).half().requires_grad_() for _ in range(2))
    settings = {"eps": 1e8 if cost == "sqeuclidean" else 0.1, "rho": np.inf, "cost": cost}
    value = uotcli.loss(x, y, **settings)
    value.backward()
    assert value.item() == pytest.approx(uotcli.solve(x, y, **settings).objective, rel=1e-5) and x.grad.isfinite().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": torch.ones(3, 4, 2)}, "holds 2 clouds but y holds 3"),
        ({"y": torch.ones(4, 3)}, "2 dimensions but y has 3"),
        ({"a": torch.tensor([[1.0, 1, 1], [0, 0, 0]])}, "pair 1's is not"),
        ({"y": torch.full((4, 2), torch.nan)}, "pair 0: the target has NaN"),
        ({"y": torch.zeros(4, 2), "cost": "cosine"}, "needs directions"),
        ({"y": torch.ones(4, 2).to_sparse()}, "to_dense"),
        ({"init": torch.ones(3)}, "each target point"),
        ({"rho": np.inf, "b": torch.ones(4)}, "total masses differ"),
    ],
)
def test_bad_batches_are_named(changes, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.loss(**{"x": torch.ones(2, 3, 2), "y": torch.ones(4, 2), "eps": 0.1, "rho": 1, **changes})


@pytest.mark.parametrize("dense_pairs", [0, 1 << 19])
@pytest.mark.parametrize("fill", [1e12, 1e20, 1e300, np.nan])
def test_padding_changes_neither_value_nor_gradients_on_any_path(rng, monkeypatch, dense_pairs, fill):
    monkeypatch.setattr("uotcli.clouds.loss.values.DENSE_PAIRS", {"cpu": dense_pairs})
    x, y = torch.tensor(rng.normal(size=(2, 8, 2)))

    def found(count, as_matrix):
        weights = torch.nn.functional.pad(torch.full((8,), 1 / 8).double(), (0, count)).requires_grad_()
        given = {"cost_matrix": torch.cdist(x, y)} if as_matrix else {"x": x, "y": y}
        pads = 0, count * as_matrix, 0, count
        given = {name: torch.nn.functional.pad(each, pads, value=fill).requires_grad_() for name, each in given.items()}
        value = uotcli.loss(**given, a=weights, b=weights, eps=0.2, rho=1.0, tol=1e-10)
        gradients = torch.autograd.grad(value, [*given.values(), weights])
        assert all(gradient.isfinite().all() for gradient in gradients)
        return value, gradients[0][:8, :8], gradients[-1][:8]

    for as_matrix in (False, True):
        torch.testing.assert_close(found(20, as_matrix), found(0, as_matrix))


def test_a_tiny_eps_converges_where_solve_does(rng):
    x, y = torch.tensor(rng.normal(size=(2, 120, 2)))
    _, solution = uotcli.loss(x, y + 1, eps=6e-6, rho=np.inf, return_solution=True)
    assert solution.iterations < 600 and solution.summary()["start_iterations"] > 0
    assert solution.objective == pytest.approx(uotcli.solve(x, y + 1, eps=6e-6, rho=np.inf).objective, rel=1e-5)


def test_one_cost_matrix_or_cloud_takes_a_batch_of_weights(rng):
    x, y, a = (torch.tensor(rng.random(shape)) for shape in ((6, 2), (5, 2), (3, 6)))
    for inputs in ({"cost_matrix": torch.cdist(x, y)}, {"x": x, "y": y}):
        each = torch.stack([uotcli.loss(**inputs, a=row, eps=0.1, rho=1.0) for row in a])
        torch.testing.assert_close(uotcli.loss(**inputs, a=a, eps=0.1, rho=1.0), each)


def test_normalize_is_differentiated_and_uneven_totals_get_a_warning(rng):
    x, a = torch.tensor(rng.random((6, 2))), torch.full((6,), 5.0, dtype=torch.float64, requires_grad=True)
    with pytest.warns(uotcli.UotWarning, match="total 30 in the source") as caught:
        uotcli.loss(x, x + 1, a, eps=0.1, rho=1.0, return_solution=True)
    assert len(caught) == 1
    ours, plain = (
        torch.autograd.grad(uotcli.loss(x, x + 1, weights, eps=0.1, rho=1.0, normalize=weights is a), a)
        for weights in (a, a / a.sum())
    )
    torch.testing.assert_close(ours, plain)


@pytest.mark.parametrize("settings", [{}, {"kernel": "tiles"}, {"divergence": True, "target_penalty": "kl"}])
def test_the_transforms_of_torch_func_agree_with_autograd(rng, settings):
    xs, y, weights = (torch.tensor(rng.random(shape)) for shape in ((3, 4, 2), (5, 2), (3, 4)))
    func, functional, close = torch.func, torch.autograd.functional, torch.testing.assert_close

    def value(x, a):
        return uotcli.loss(x, y, a, eps=0.2, rho=1.0, tol=1e-11, **settings)

    one = xs[0], weights[0]
    close(func.grad(value, (0, 1))(*one), functional.jacobian(value, one))
    close(func.vmap(value)(xs, weights), value(xs, weights))
    close(func.vmap(value, (None, 1))(xs[0], weights.T), value(xs[0], weights))
    close(func.jacrev(value)(xs, weights), jacobian := functional.jacobian(value, (xs, weights))[0])
    close(func.vmap(func.grad(value))(xs, weights), jacobian.sum(0))
    close(func.grad(lambda x: func.vmap(value)(x, weights).sum())(xs), jacobian.sum(0))
    close(func.hessian(value)(*one), hessian := functional.hessian(value, one)[0][0])
    close(func.jacrev(func.grad(value))(*one), hessian)
