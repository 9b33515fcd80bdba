"""The arguments of `loss` as checked batches in float64, still on the caller's graph."""

from dataclasses import dataclass

import torch
from torch import Tensor

from uotcli.backend.arrays import Array, as_tensor
from uotcli.errors import InputError
from uotcli.problem.checks import as_real
from uotcli.solution.solution import Solution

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
    def of(cls, x: Tensor | None, y: Tensor | None, costs: Tensor | None, a: Array, b: Array, cost: str) -> "Batch":
        if costs is not None:
            (whole,), is_batched = _batched({"cost_matrix": costs})
            count, n, m = whole.shape
            return cls(
                None,
                None,
                whole,
                _weights(a, count, n, whole, "a"),
                _weights(b, count, m, whole, "b"),
                cost,
                is_batched,
            )
        (x, y), is_batched = _batched({"x": x, "y": y})
        if x.shape[2] != y.shape[2]:
            raise InputError(f"x has {x.shape[2]} dimensions but y has {y.shape[2]}")
        weights = _weights(a, len(x), x.shape[1], x, "a"), _weights(b, len(y), y.shape[1], x, "b")
        x, y = (
            points if given is None else _padded(points, w, cost)
            for points, given, w in zip((x, y), (a, b), weights, strict=True)
        )
        return cls(x, y, None, *weights, cost, is_batched)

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
        if g.shape not in (self.b.shape, self.b.shape[1:]) or g.isnan().any():
            raise InputError(
                f"init must hold a number for each target point, {tuple(self.b.shape)}, not {tuple(g.shape)}"
            )
        return g.expand_as(self.b)


def _batched(named: dict[str, Tensor | None]) -> tuple[list[Tensor], bool]:
    tensors: list[Tensor] = []
    for name, value in named.items():
        if not (isinstance(value, Tensor) and value.is_floating_point()):
            raise InputError(f"loss needs {' and '.join(named)} as floating-point tensors; for arrays, use solve")
        if value.layout != torch.strided:
            raise InputError(f"{name} is sparse; make it dense with .to_dense()")
        value = value[:, None] if value.ndim == 1 and len(named) == 2 else value
        if value.ndim not in (2, 3) or 0 in value.shape:
            raise InputError(f"{name} must be a non-empty matrix or a batch of them, not of shape {tuple(value.shape)}")
        # MPS has no float64, which a small ε needs.
        tensors.append((value.cpu() if value.is_mps else value).to(tensors[0].device if tensors else None).double())
    counts = {len(tensor) for tensor in tensors if tensor.ndim == 3}
    if len(counts - {1}) > 1:
        raise InputError(f"x holds {len(tensors[0])} clouds but y holds {len(tensors[1])}")
    return [tensor.expand(max(counts, default=1), -1, -1) for tensor in tensors], bool(counts)


def _weights(given: Array, count: int, size: int, model: Tensor, name: str) -> Tensor:
    if given is None:
        return model.new_full((count, size), 1 / size)
    weights = given if isinstance(given, Tensor) and not given.is_complex() else as_tensor(as_real(given, name))
    if weights.shape not in ((size,), (1, size), (count, size)):
        raise InputError(f"{name} must have one weight for each of {size} points, not shape {tuple(weights.shape)}")
    weights = weights.to(model.device).double().expand(count, size)
    totals = weights.detach().sum(1)
    if not (is_valid := (weights >= 0).all(1) & (totals > 0) & (totals < torch.inf)).all():
        raise InputError(
            f"{name} must be finite, not negative and not all zero"
            + f", but pair {int(is_valid.int().argmin())}'s is not" * (count > 1)
        )
    return weights


def _padded(points: Tensor, weights: Tensor, cost: str) -> Tensor:
    """Padding may be anything, NaN too. What the cost cannot take becomes a copy of the heaviest point."""
    if (weights > 0).all():
        return points
    unfit = ~points.isfinite().all(2) | ((points == 0).all(2) if cost == "cosine" else False)
    heaviest = points.detach().take_along_dim(weights.argmax(1)[:, None, None], 1)
    return torch.where((unfit & (weights == 0))[..., None], heaviest, points)
