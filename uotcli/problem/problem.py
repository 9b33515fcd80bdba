"""The problem: min over P ≥ 0 of <C,P> + ε KL(P | a⊗b) + ρ₁ D₁(P1 | a) + ρ₂ D₂(Pᵀ1 | b)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from uotcli.backend.arrays import Array, combination, like
from uotcli.backend.devices import Device
from uotcli.errors import InputError
from uotcli.options import CLOUD_EPS_FRACTION, Options
from uotcli.problem.costs import SQUARED, Cost
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty, make_penalty

NARROW_EPS = 5e-3  # of the mean cost: below it, plain steps are so many that sketches and multigrid always repay
MASS_ROUNDING = 1e-6  # balanced totals this close differ by rounding only, as float32 weights do


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that a kernel depends on."""

    source: Measure
    target: Measure
    eps: float
    cost: Cost = SQUARED

    @property
    def pairs(self) -> int:
        return len(self.source) * len(self.target)

    @property
    def device(self) -> Device:
        return Device.of(self.target.points)

    @property
    def is_on_lattice(self) -> bool:
        """Whether both sides are palettes."""
        return bool(self.source.levels and self.target.levels)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether ε is so small that plain steps would be hundreds."""
        return self.eps < NARROW_EPS * self.cost.mean(self.source, self.target)

    @property
    def is_local(self) -> bool:
        """Whether the kernel is a narrow Gaussian in few dimensions, so that errors fade slowly from point to point."""
        return self.cost.is_squared and self.target.dim <= 3 and self.is_narrow

    @property
    def has_native_code(self) -> bool:
        return self.device.has_native_code

    def to_device(self, array: Array) -> Array:
        """In the points' library and precision, and on their device."""
        return like(array, self.target.points)

    def transposed(self) -> "Geometry":
        return Geometry(self.target, self.source, self.eps, self.cost.transposed())


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Geometry):
    source_penalty: Penalty
    target_penalty: Penalty
    mean_cost: float  # of the problem as posed; the scale of the easier ones derived from it too
    stranded_value: float = 0.0  # what the points that have no allowed pair add to the objective

    def transposed(self) -> "Problem":
        first, second = self.target_penalty, self.source_penalty
        return replace(
            self,
            source=self.target,
            target=self.source,
            cost=self.cost.transposed(),
            source_penalty=first,
            target_penalty=second,
        )

    @property
    def has_native_code(self) -> bool:
        return bool(self.source_penalty.native_code) and self.device.has_native_code

    @cached_property
    def is_narrow(self) -> bool:
        return self.eps < NARROW_EPS * self.mean_cost

    @property
    def is_symmetric(self) -> bool:
        return self.source is self.target and self.source_penalty == self.target_penalty

    def target_logits(self, g: Array) -> Array:
        """log b + g/ε: what a kernel adds to −C/ε before it sums a row."""
        return combination((1 / self.eps, g), (1, self.target.log_weights))

    def to(self, device: Device) -> "Problem":
        return replace(self, source=self.source.to(device), target=self.target.to(device))


def pose(
    source: Measure, target: Measure, options: Options, cost: Cost = SQUARED, mean_cost: float | None = None
) -> Problem:
    """Fill in ε and ρ from the mean cost where they are not given, and refuse a problem with no solution."""
    mean_cost = cost.mean(source, target) if mean_cost is None else mean_cost
    if not math.isfinite(mean_cost + source.radius + target.radius):
        raise InputError("the coordinates are too large: their squared distances overflow; rescale them")
    if not math.isfinite(source.mass * target.mass):
        raise InputError("the weights are too large: the product of their totals overflows; rescale them")
    scale = mean_cost if mean_cost > 1e-290 else 1.0  # all points coincide, so any unit will do
    first, second = (make_penalty(name, rho or scale) for name, rho in map(options.side, ("source", "target")))
    if first.is_hard and second.is_hard and source.mass != target.mass:
        if not math.isclose(source.mass, target.mass, rel_tol=MASS_ROUNDING):
            raise InputError(
                f"both sides are balanced, but their total masses differ ({source.mass:.9g} and {target.mass:.9g}); "
                "use --normalize (normalize=True) or give one side a finite rho"
            )
        target = replace(target, weights=target.weights * (source.mass / target.mass))
    source = target if cost.power and source.equals(target) else source
    eps = float(options.eps or CLOUD_EPS_FRACTION * scale)
    if not 1e-100 <= eps / scale <= 1e100:
        raise InputError(f"eps {eps:g} is out of the arithmetic's reach for a mean cost of {scale:.3g}")
    return Problem(source, target, eps, cost, source_penalty=first, target_penalty=second, mean_cost=mean_cost)
