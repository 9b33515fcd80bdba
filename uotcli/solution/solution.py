"""The answer to a problem, in the caller's terms: a view of a `Result`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from uotcli.backend.arrays import Array, like
from uotcli.backend.guard import Guard
from uotcli.options import PLAN_ENTRIES, check_range, check_whole
from uotcli.solution.plan import Plan
from uotcli.solution.result import Result
from uotcli.solution.sparse_plan import SparsePlan


class Solution:
    """Potentials f and g, which define the plan Pᵢⱼ = aᵢ bⱼ exp((fᵢ + gⱼ − Cᵢⱼ)/ε), with their certificate.

    The problem's value lies in [lower, upper]. `residual` is the share of the transported mass by which the target's
    marginal misses its optimality condition. A figure that is not known is None.
    """

    status: str
    converged: bool
    objective: float | None
    gap: float | None
    lower: float | None
    residual: float | None
    mass: float | None
    divergence: float | None
    iterations: int
    seconds: float
    solver: str
    kernel: str | None
    backend: str
    device: str
    eps: float
    rho_source: float
    rho_target: float

    def __init__(self, result: Result) -> None:
        self._result = result
        self.history: list[dict[str, float]] = result.history
        self.warnings: tuple[str, ...] = result.warnings
        vars(self).update(result.figures())

    def __repr__(self) -> str:
        shown = ("status", "objective", "gap", "residual", "iterations")
        return f"Solution({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def upper(self) -> float | None:
        """The optimum is no higher, even if the solve has not converged."""
        with Guard(self._result.options):
            return self._result.upper

    @property
    def transport_cost(self) -> float | None:
        """<C, P>."""
        with Guard(self._result.options):
            return self._result.transport_cost

    @cached_property
    def f(self) -> Array:
        """One potential for each source point. A point without weight gets its best response."""
        return self._array(lambda result: result.potential("source"), of_source=True)

    @cached_property
    def g(self) -> Array:
        """One potential for each target point."""
        return self._array(lambda result: result.potential("target"))

    @cached_property
    def source_marginal(self) -> Array:
        """The mass that each source point sends."""
        return self._array(lambda result: result.marginal("source"), of_source=True)

    @cached_property
    def target_marginal(self) -> Array:
        """The mass that each target point receives."""
        return self._array(lambda result: result.marginal("target"))

    def apply(self, values: Array) -> Array:
        """P @ values, for one value or row of values a target point."""
        return self._array(lambda result: result.apply(values))

    def apply_transposed(self, values: Array) -> Array:
        """Pᵀ @ values, for one value or row of values a source point."""
        return self._array(lambda result: result.apply(values, "target"))

    def map(self, points: Array = None) -> Array:
        """Where points go: the mean of the target points, weighted by the plan. By default, the source's own."""
        return self._array(lambda result: result.map(points))

    def sample(self, n: int, seed: int = 0) -> tuple[Array, Array]:
        """Indices i and j of n independent pairs, each drawn with the chance Pᵢⱼ ÷ mass."""
        check_draws(n, seed)
        inputs = self._result.inputs
        with Guard(self._result.options):
            drawn, model = self._result.pairs(n, seed), inputs.output_device.put(np.empty(0))
            i, j = (
                like(cloud.select(np.arange(len(cloud)))[places], model)
                for cloud, places in zip((inputs.source, inputs.target), drawn, strict=True)
            )
        return i, j

    def interpolate(self, t: float, n: int, seed: int = 0) -> Array:
        """(1 − t)·x[i] + t·y[j], for the pairs of `sample(n, seed)`."""
        check_range("t", t, 0, 1)
        check_draws(n, seed)
        return self._array(lambda result: result.interpolate(t, n, seed))

    def source_potential(self, points: Array) -> Array:
        """f at any points."""
        return self._array(lambda result: result.plan.anywhere(result.embedded(points), Plan.potential_at))

    def target_potential(self, points: Array) -> Array:
        """g at any points, as the best response to f; at the target's own it differs from `g` by the residual."""
        return self._array(lambda result: result.reverse.anywhere(result.embedded(points), Plan.potential_at))

    def plan(self, max_entries: int = PLAN_ENTRIES) -> SparsePlan:
        """The plan without its negligible entries, cut to each row's largest if more than `max_entries` remain."""
        check_whole("max_entries", max_entries, 1, 2**63 - 1)
        with Guard(self._result.options):
            return self._result.sparse_plan(max_entries)

    def summary(self) -> dict[str, Any]:
        """The figures and every resolved setting, as in a run folder's summary.json."""
        with Guard(self._result.options):
            return self._result.summary()

    def _array(self, compute: Callable[[Result], Array], *, of_source: bool = False) -> Array:
        """Computed long after the solve's own guard has ended. A streamed source's values stay in their file."""
        inputs = self._result.inputs
        with Guard(self._result.options):
            array = compute(self._result)
            return array if array is None or (of_source and inputs.streamed) else inputs.output_device.put(array)


def check_draws(n: int, seed: int) -> None:
    check_whole("n", n, 1, 2**63 - 1)
    check_whole("seed", seed, 0, 2**63 - 1)


def result_of(solution: Solution) -> Result:
    """For the commands, which learn of a solve that is under way as any caller does."""
    return solution._result  # noqa: SLF001
