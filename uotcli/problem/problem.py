"""The problem: min over P ≥ 0 of <C,P> + ε KL(P | a⊗b) + ρ₁ D₁(P1 | a) + ρ₂ D₂(Pᵀ1 | b)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from uotcli.errors import InputError
from uotcli.options import CLOUD_EPS_FRACTION, Options
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty, make_penalty

EXACT_MEAN_POINTS = 3000  # a side; the mean Euclidean cost of larger clouds is taken on a sample
MASS_ROUNDING = 1e-6  # balanced totals this close differ by rounding only, as float32 weights do


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that a kernel depends on. The cost is the squared distance, or the plain one if `euclidean`."""

    source: Measure
    target: Measure
    eps: float
    euclidean: bool = False

    @property
    def pairs(self) -> int:
        return len(self.source) * len(self.target)

    @property
    def device(self) -> torch.device:
        return self.target.points.device

    def to_device(self, tensor: Tensor) -> Tensor:
        """In the points' precision and on their device. The cast comes first, because MPS takes no float64."""
        return tensor.to(self.target.points.dtype).to(self.device)

    def transposed(self) -> "Geometry":
        return Geometry(self.target, self.source, self.eps, self.euclidean)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Geometry):
    source_penalty: Penalty
    target_penalty: Penalty

    def transposed(self) -> "Problem":
        first, second = self.target_penalty, self.source_penalty
        return replace(self, source=self.target, target=self.source, source_penalty=first, target_penalty=second)

    def target_logits(self, g: Tensor) -> Tensor:
        """log b + g/ε: what a kernel adds to −C/ε before it sums a row."""
        return torch.add(self.target.log_weights, g, alpha=1 / self.eps)

    def to(self, device: torch.device, dtype: torch.dtype) -> "Problem":
        return replace(self, source=self.source.to(device, dtype), target=self.target.to(device, dtype))

    @cached_property
    def mean_cost(self) -> float:
        return mean_cost(self.source, self.target, self.euclidean)


def pose(
    source: Measure, target: Measure, options: Options, *, euclidean: bool = False, scale: float | None = None
) -> Problem:
    """Fill in ε and ρ from the mean cost where they are not given, and refuse a problem with no solution."""
    scale = mean_cost(source, target, euclidean) if scale is None else scale
    if not math.isfinite(scale + source.radius + target.radius):
        raise InputError("the coordinates are too large: their squared distances overflow; rescale them")
    if not math.isfinite(source.mass * target.mass):
        raise InputError("the weights are too large: the product of their totals overflows; rescale them")
    scale = scale if scale > 1e-290 else 1.0  # all points coincide, so any unit will do
    first, second = (make_penalty(name, rho or scale) for name, rho in map(options.side, ("source", "target")))
    if first.name == second.name == "balanced" and source.mass != target.mass:
        if not math.isclose(source.mass, target.mass, rel_tol=MASS_ROUNDING):
            raise InputError(
                f"both sides are balanced, but their total masses differ ({source.mass:.9g} and {target.mass:.9g}); "
                "normalise the weights or give one side a finite rho"
            )
        target = replace(target, weights=target.weights * (source.mass / target.mass))
    eps = float(options.eps or CLOUD_EPS_FRACTION * scale)
    if not 1e-100 <= eps / scale <= 1e100:
        raise InputError(f"eps {eps:g} is out of the arithmetic's reach for a mean cost of {scale:.3g}")
    return Problem(source, target, eps, euclidean, source_penalty=first, target_penalty=second)


def mean_cost(source: Measure, target: Measure, euclidean: bool) -> float:
    if not euclidean:
        return source.variance + target.variance + float((source.mean - target.mean).square().sum())
    x, y = source.thinned(EXACT_MEAN_POINTS)[0], target.thinned(EXACT_MEAN_POINTS)[0]
    return float(x.probabilities @ distances(x.points, y.points) @ y.probabilities)


def distances(x: Tensor, y: Tensor) -> Tensor:
    """Euclidean distances by differences: the matrix-product form loses half the digits of a short one."""
    return torch.cdist(x, y, compute_mode="donot_use_mm_for_euclid_dist")
