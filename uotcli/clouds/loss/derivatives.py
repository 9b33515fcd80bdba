"""Derivatives of the optimal potentials, by the implicit function theorem. torch can differentiate them again."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from uotcli.problem.penalties import Penalty

MOST_PAIRS = 1 << 24  # of one problem, for its second derivatives
DAMPING = 1 - 1e-10  # a balanced problem leaves a constant free between f and g
LARGEST_LOGIT = 600.0  # keeps the padding's exponentials finite


class Terms(NamedTuple):
    eps: float
    source_penalty: Penalty
    target_penalty: Penalty


def gradients(costs: Tensor, a: Tensor, b: Tensor, f: Tensor, g: Tensor, terms: Terms) -> tuple[Tensor, Tensor, Tensor]:
    """Of the objective in the costs (B, n, m) and both weights, by the envelope theorem."""
    eps, first, second = terms
    with torch.no_grad():  # points without weight get their best response
        f = first.projected(torch.where(a > 0, f, first.respond(_shares(g, b, costs, eps)[1], eps)))
        g = second.projected(torch.where(b > 0, g, second.respond(_shares(f, a, costs.mT, eps)[1], eps)))
    f, g = _Potentials.apply(costs, a, b, f, g, terms)
    density = (((f[..., None] + g[:, None]) - costs) / eps).clamp(max=LARGEST_LOGIT).exp()
    in_a = first.value(f) + eps * ((1 - density) * b[:, None]).sum(2)
    in_b = second.value(g) + eps * ((1 - density) * a[..., None]).sum(1)
    return density * a[..., None] * b[:, None], in_a, in_b


class _Potentials(torch.autograd.Function):
    """f and g as functions of the problem. Each is the best response to the other, which fixes how both move."""

    @staticmethod
    def forward(
        ctx: Any, costs: Tensor, a: Tensor, b: Tensor, f: Tensor, g: Tensor, terms: Terms
    ) -> tuple[Tensor, Tensor]:
        f, g, ctx.terms = f.clone(), g.clone(), terms
        ctx.save_for_backward(costs, a, b, f, g)
        return f, g

    @staticmethod
    def backward(ctx: Any, on_f: Tensor, on_g: Tensor) -> tuple[Tensor | None, ...]:
        (costs, a, b, f, g), (eps, first, second) = ctx.saved_tensors, ctx.terms
        # f moves by −rows @ (b·dg + ε·db), and g likewise.
        rows, columns = _slopes(f, g, b, costs, first, eps), _slopes(g, f, a, costs.mT, second, eps)
        to_g, to_f = b[..., None] * rows.mT, DAMPING * a[..., None] * columns.mT
        on_f, on_g = on_f[..., None], on_g[..., None]
        if a.shape[1] < b.shape[1]:  # the system is solved on the shorter side
            through_f = _solved(to_f @ to_g, on_f - to_f @ on_g)
            through_g = on_g - to_g @ through_f
        else:
            through_g = _solved(to_g @ to_f, on_g - to_g @ on_f)
            through_f = on_f - to_f @ through_g
        on_costs = through_f * rows * b[:, None] + (through_g * columns * a[:, None]).mT
        on_a, on_b = (-eps * (slopes * through).sum(1) for slopes, through in ((columns, through_g), (rows, through_f)))
        return on_costs, on_a, on_b, None, None, None


def _solved(round_trip: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve(torch.eye(right.shape[1], dtype=right.dtype, device=right.device) - round_trip, right)


def _slopes(own: Tensor, other: Tensor, weights: Tensor, costs: Tensor, penalty: Penalty, eps: float) -> Tensor:
    shares, log_sums = _shares(other, weights, costs, eps)
    log_ratio = penalty.log_ratio(log_sums.detach(), eps) if penalty.has_bounds else log_sums + own / eps
    return shares * penalty.response_slope(log_ratio, eps)[..., None]


def _shares(potential: Tensor, weights: Tensor, costs: Tensor, eps: float) -> tuple[Tensor, Tensor]:
    """Each row's terms per unit weight, as shares of its sum; and the logs of the sums."""
    logits = (potential[:, None] - costs) / eps
    top = logits.detach().masked_fill(weights[:, None] == 0, -torch.inf).amax(2, keepdim=True).clamp(min=-1e300)
    terms = (logits - top).clamp(-LARGEST_LOGIT, LARGEST_LOGIT).exp()
    sums = (terms * weights[:, None]).sum(2, keepdim=True)
    return terms / sums, (top + sums.log())[..., 0]
