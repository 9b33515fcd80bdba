import pytest
import torch

import uotcli

pytestmark = pytest.mark.usefixtures("backend")


def inputs(rng):
    shapes = ((4, 2), (3, 2), 4, 3)
    return [torch.tensor(rng.uniform(0.2, 1, shape), requires_grad=True) for shape in shapes]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"source_penalty": "chi2", "target_penalty": "kl", "rho_target": 2},
        {"source_penalty": "balanced"},
        {"cost": "euclidean"},
        {"cost": "cosine"},
        {"target_penalty": "kl", "divergence": True},
        {"target_penalty": "kl", "divergence": True, "cost": "euclidean"},
    ],
)
def test_gradients_match_finite_differences(rng, settings):
    assert torch.autograd.gradcheck(
        lambda *args: uotcli.loss(*args, eps=0.2, rho=0.5, tol=1e-10, **settings), inputs(rng)
    )


def test_the_gradient_in_a_zero_weight_is_its_one_sided_derivative(rng):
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
