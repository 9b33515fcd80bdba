"""The loss under torch.func. Its transforms cannot see into a solve, so they are told that pairs are independent."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

PerPair = Callable[..., Tensor]  # from tensors with one entry for each pair of clouds to one value for each


def is_transforming() -> bool:
    return torch._C._are_functorch_transforms_active()  # noqa: SLF001  # torch has no public way to ask


def transformable(function: PerPair, *tensors: Tensor) -> Tensor:
    return _WithGradients.apply(function, *tensors)[0]


class _WithGradients(torch.autograd.Function):
    """The values and their gradients, from ordinary autograd. A derivative of those is this again, of a slope."""

    @staticmethod
    def forward(function: PerPair, *tensors: Tensor) -> tuple[Tensor, ...]:
        with torch.enable_grad():
            leaves = [tensor.detach().requires_grad_() for tensor in tensors]
            values = function(*leaves)
            return values.detach(), *torch.autograd.grad(values.sum(), leaves, materialize_grads=True)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.function, ctx.count = inputs[0], len(inputs) - 1
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*inputs[1:], *output[1:])
        ctx.save_for_forward(*inputs[1:], *output[1:])

    @staticmethod
    def backward(ctx: Any, on_values: Tensor | None, *on_gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        found = _curvature(ctx, on_gradients)
        if on_values is not None:
            for number, gradient in enumerate(ctx.saved_tensors[ctx.count :]):
                found[number] = found[number] + gradient * on_values.reshape(-1, *[1] * (gradient.ndim - 1))
        return None, *found

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        return _along(ctx.saved_tensors[ctx.count :], tangents), *_curvature(ctx, tangents)

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], function: PerPair, *tensors: Tensor) -> tuple[Any, int]:
        stacked = (
            tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        )
        outputs = _WithGradients.apply(function, *(tensor.flatten(0, 1) for tensor in stacked))
        return tuple(output.unflatten(0, (info.batch_size, -1)) for output in outputs), 0


def _curvature(ctx: Any, directions: tuple[Tensor | None, ...]) -> list[Tensor]:
    """The Hessian times the directions."""
    inputs = ctx.saved_tensors[: ctx.count]
    filled = [torch.zeros_like(each) if way is None else way for each, way in zip(inputs, directions, strict=True)]
    if all(way is None for way in directions):
        return filled
    return list(_WithGradients.apply(partial(_slope, ctx.function), *inputs, *filled)[1 : 1 + ctx.count])


def _slope(function: PerPair, *tensors: Tensor) -> Tensor:
    inputs, directions = tensors[: len(tensors) // 2], tensors[len(tensors) // 2 :]
    return _along(torch.autograd.grad(function(*inputs).sum(), inputs, create_graph=True), directions)


def _along(gradients: tuple[Tensor, ...], directions: tuple[Tensor | None, ...]) -> Tensor:
    pairs = zip(gradients, directions, strict=True)
    return torch.stack([(gradient * way).flatten(1).sum(1) for gradient, way in pairs if way is not None]).sum(0)
