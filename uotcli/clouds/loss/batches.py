"""The arguments of `loss` as checked batches in float64, still on the caller's graph."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from uotcli.backend.arrays import Array, as_tensor
from uotcli.errors import InputError
from uotcli.options import CloudOptions
from uotcli.problem.checks import as_real
from uotcli.solution.solution import Solution

LARGEST = 1e15  # of a padding's coordinates: beyond it, the gradient in its weight would overflow float32
RESOLVED = 1e-14  # of the squared norms: smaller squared distances are rounding


@dataclass(frozen=True)
class Batch:
    """Either points or costs. Under the cosine cost the points are as given, and `projected` is what it compares."""

    x: Tensor | None  # (B, n, d)
    y: Tensor | None  # (B, m, d)
    given_costs: Tensor | None  # (B, n, m)
    a: Tensor  # (B, n)
    b: Tensor  # (B, m)
    cost: str
    is_batched: bool

    @classmethod
    def of(cls, tensors: dict[str, Tensor], options: CloudOptions, is_batched: bool) -> "Batch":
        """From what `shaped` gives."""
        x, y, costs = map(tensors.get, ("x", "y", "cost_matrix"))
        model = next(iter(tensors.values()))
        sizes = model.shape[1], model.shape[2] if y is None else y.shape[1]
        a, b = (
            _weights(tensors[name], name, options.normalize)
            if name in tensors
            else model.new_full((len(model), size), 1 / size)
            for name, size in zip("ab", sizes, strict=True)
        )
        if x is not None and y is not None:
            x = _padded(x, a, options.cost) if "a" in tensors else x
            y = _padded(y, b, options.cost) if "b" in tensors else y
        elif len(tensors) > 1 and (unused := (a == 0)[..., None] | (b == 0)[:, None]).any():
            costs = model.masked_fill(unused & ~(model.abs() < LARGEST**2), 0.0)
        return cls(x, y, costs, a, b, options.cost, is_batched)

    def with_itself(self, side: str) -> "Batch":
        points, weights = (self.x, self.a) if side == "source" else (self.y, self.b)
        return Batch(points, points, None, weights, weights, self.cost, self.is_batched)

    def projected(self) -> tuple[Tensor, Tensor]:
        """Points between which the cost is a plain or squared distance."""
        assert self.x is not None and self.y is not None
        if self.cost != "cosine":
            return self.x, self.y
        x, y = (points / (points.norm(dim=-1, keepdim=True) * 2**0.5) for points in (self.x, self.y))
        return x, y

    def costs(self) -> tuple[Tensor, Tensor | float]:
        """With the size of what was rounded on the way to them."""
        if self.given_costs is not None:
            return self.given_costs, 0.0
        x, y = self.projected()
        origin = (self.b[:, None] @ y / self.b.sum(1)[:, None, None]).detach()
        x, y = x - origin, y - origin
        x_squared, y_squared = (x * x).sum(2, keepdim=True), (y * y).sum(2, keepdim=True)
        left, right = (
            torch.cat([x, x_squared, torch.ones_like(x_squared)], 2),
            torch.cat([-2 * y, torch.ones_like(y_squared), y_squared], 2),
        )
        squares, size = left @ right.mT, (x_squared.detach()[..., 0] * self.a.detach()).sum(1) / self.a.detach().sum(1)
        if self.cost != "euclidean":
            return squares, size
        apart = squares > RESOLVED * (x_squared + y_squared.mT)
        return torch.where(apart, torch.where(apart, squares, 1.0).sqrt(), 0.0), size.sqrt()

    def start(self, init: Solution | Array) -> Tensor | None:
        if init is None:
            return None
        if isinstance(init, list | tuple) and init and isinstance(init[0], Solution):
            init = torch.stack([as_tensor(solution.g) for solution in init])
        g = as_tensor(as_real(init.g if isinstance(init, Solution) else init, "init")).to(self.b)
        if g.shape not in (self.b.shape, self.b.shape[1:]) or (g.isnan() & (self.b > 0)).any():
            raise InputError(
                f"init must hold a number for each target point, {tuple(self.b.shape)}, not {tuple(g.shape)}"
            )
        return g.expand_as(self.b).nan_to_num(0, math.inf, -math.inf)


def shaped(given: dict[str, Any], a: Array, b: Array) -> tuple[dict[str, Tensor], bool]:
    """The points or the costs, and any weights, each with an entry for every pair; and whether they were a batch.

    It looks at no value, so it also works on what torch.func passes.
    """
    tensors: dict[str, Tensor] = {}
    for name, value in given.items():
        if not (isinstance(value, Tensor) and value.is_floating_point()):
            raise InputError(f"loss needs {' and '.join(given)} as floating-point tensors; for arrays, use solve")
        if value.layout != torch.strided:
            raise InputError(f"{name} is sparse; make it dense with .to_dense()")
        value = value[:, None] if value.ndim == 1 and len(given) == 2 else value
        if value.ndim not in (2, 3) or 0 in value.shape:
            raise InputError(f"{name} must be a non-empty matrix or a batch of them, not of shape {tuple(value.shape)}")
        tensors[name] = _wide(value, tensors)
    first, last = tensors[min(given)], tensors[max(given)]  # x and y, or the costs twice
    if len(given) == 2 and first.shape[-1] != last.shape[-1]:
        raise InputError(f"x has {first.shape[-1]} dimensions but y has {last.shape[-1]}")
    counts = {name: len(tensor) for name, tensor in tensors.items() if tensor.ndim == 3}
    for name, value, size in (("a", a, first.shape[-2]), ("b", b, last.shape[-len(given)])):
        if value is None:
            continue
        weights = value if isinstance(value, Tensor) and not value.is_complex() else as_tensor(as_real(value, name))
        if weights.ndim not in (1, 2) or weights.shape[-1] != size or not len(weights):
            raise InputError(f"{name} must have one weight for each of {size} points, not shape {tuple(weights.shape)}")
        tensors[name] = _wide(weights, tensors).reshape(-1, size)
        counts |= {name: len(weights)} if len(tensors[name]) > 1 else {}
    several = [(name, count) for name, count in counts.items() if count > 1]
    for name, count in several:
        if count != several[0][1]:
            raise InputError(f"{several[0][0]} holds {several[0][1]} clouds but {name} holds {count}")
    count = max(counts.values(), default=1)
    return {name: each.expand(count, *[-1] * (1 + (name in given))) for name, each in tensors.items()}, bool(counts)


def _wide(value: Tensor, earlier: dict[str, Tensor]) -> Tensor:
    """In float64, which a small ε needs and MPS lacks, and with the earlier tensors."""
    device = next(iter(earlier.values())).device if earlier else None
    return (value.cpu() if value.is_mps else value).to(device).double()


def _weights(weights: Tensor, name: str, normalize: bool) -> Tensor:
    totals = weights.sum(1)
    if not (is_valid := (weights >= 0).all(1) & (totals > 0) & (totals < torch.inf)).all():
        raise InputError(
            f"{name} must be finite, not negative and not all zero"
            + f", but pair {int(is_valid.int().argmin())}'s is not" * (len(weights) > 1)
        )
    return weights / totals[:, None] if normalize else weights


def _padded(points: Tensor, weights: Tensor, cost: str) -> Tensor:
    """Padding may be anything, NaN too. What the cost cannot take becomes a copy of the heaviest point."""
    if (weights > 0).all():
        return points
    sizes = points.detach().abs().amax(2)
    unfit = ~(sizes < LARGEST) | (sizes < 1 / LARGEST if cost == "cosine" else False)
    heaviest = points.detach().take_along_dim(weights.argmax(1)[:, None, None], 1)
    return torch.where((unfit & (weights == 0))[..., None], heaviest, points)
