"""The problem's value as a torch loss. By the envelope theorem its gradient needs the plan, not the iterations."""

from typing import Any, Unpack

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from uotcli.backend.guard import Guard
from uotcli.clouds.solve import solve
from uotcli.errors import InputError, UotError
from uotcli.options import CloudOptions, Keywords
from uotcli.solution.solution import Solution


def loss(
    x: Tensor,
    y: Tensor,
    a: Tensor | None = None,
    b: Tensor | None = None,
    *,
    eps: float,
    rho: float | None = None,
    tol: float | None = None,
    cost: str = "sqeuclidean",
    divergence: bool = False,
    **options: Unpack[Keywords],
) -> Tensor:
    """The objective of `solve`, or with `divergence` the Sinkhorn divergence, differentiable once in x, y, a and b.

    ε and ρ must be given: defaults would follow the points, and the gradient would miss that.
    """
    settings = CloudOptions(eps=eps, rho=rho, tol=tol, cost=cost, divergence=divergence, **options)
    if eps is None or None in (settings.side("source")[1], settings.side("target")[1]):
        raise InputError("loss needs eps and rho: defaults would change with the points")
    if not (isinstance(x, Tensor) and isinstance(y, Tensor) and x.is_floating_point() and y.is_floating_point()):
        raise InputError("loss needs x and y as floating-point tensors; for arrays, use solve")
    x, y = (points[:, None] if points.ndim == 1 else points for points in (x, y))
    if cost == "cosine":
        x, y = (points / (points.norm(dim=-1, keepdim=True) * 2**0.5) for points in (x, y))
    keywords = {"eps": eps, "rho": rho, "tol": tol, "cost": "sqeuclidean" if cost == "cosine" else cost, **options}
    value = _Value.apply(x, y, a, b, keywords)
    if divergence:
        own = _Value.apply(x, x, a, a, keywords) + _Value.apply(y, y, b, b, keywords)
        value = value - own / 2 + eps / 2 * (_mass(a) - _mass(b)) ** 2
    return value.to(x.dtype)


class _Value(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, a: Tensor | None, b: Tensor | None, keywords: dict) -> Tensor:
        ctx.solution = solution = solve(x, y, a, b, **keywords)
        if solution.objective is None:
            raise UotError("the solve found no finite value")
        ctx.save_for_backward(x, y, a, b)
        return solution.g.new_tensor(solution.objective)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        with Guard(ctx.solution._options):
            return *_gradients(ctx.solution, ctx.saved_tensors, ctx.needs_input_grad, scale), None


def _gradients(
    solution: Solution, inputs: tuple[Tensor, ...], needed: tuple[bool, ...], scale: Tensor
) -> list[Tensor | None]:
    _, _, a, b = inputs
    f, g = solution.f, solution.g
    first, second = solution._problem.source_penalty, solution._problem.target_penalty
    gradients = (
        _point_gradient(solution, 0) if needed[0] else None,
        _point_gradient(solution, 1) if needed[1] else None,
        first.value(f) + solution.eps * (_mass(b) - first.asked_ratio(f)) if needed[2] else None,
        second.value(g) + solution.eps * (_mass(a) - second.asked_ratio(g)) if needed[3] else None,
    )
    pairs = zip(gradients, inputs, strict=True)
    return [None if part is None else (part * scale).to(like) for part, like in pairs]


def _point_gradient(solution: Solution, side: int) -> Tensor:
    """Σⱼ Pᵢⱼ ∇C(xᵢ, yⱼ) for the source (0) or the target (1)."""
    plan = solution._reverse if side else solution._plan
    rows = solution._inputs.target if side else solution._inputs.source
    return solution._out(
        rows.scatter((solution._received if side else solution._sent)[:, None] * plan.mean_cost_gradients())
    )


def _mass(weights: Tensor | None) -> Tensor | float:
    return 1.0 if weights is None else torch.as_tensor(weights).sum()
