"""The plan's rows as a target potential defines them, at the source's points or any others. Nothing is stored."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from uotcli.backend.arrays import (
    Array,
    distances,
    dtype_name,
    finite_or_zero,
    full,
    like,
    namespace,
    roundoff,
    row_dots,
    squared_norms,
)
from uotcli.backend.devices import CPU
from uotcli.errors import is_out_of_memory
from uotcli.kernels.base import Kernel
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.reducer import Entries
from uotcli.kernels.pairs.streamed import reducer_for, tile_reducer
from uotcli.problem.certificate import Iterate
from uotcli.problem.inputs import InputCloud
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem

T = TypeVar("T")

LEAST_COST_ERROR = {"float32": 1e-4, "float64": 1e-9}  # relative: what is not worth another pass
NEAR = 10  # times the clouds' extent
ROUGH_WORK = 3 * 10**9  # multiply-adds: about a second without the native kernel


@dataclass(frozen=True)
class Plan:
    problem: Problem
    g: Array
    choice: KernelChoice
    may_use_cpu: bool = False  # where its GPU runs out of memory

    @cached_property
    def logits(self) -> Array:
        return self.problem.target_logits(self.g)

    def potential_at(self, points: Measure) -> Array:
        """The source's best response."""
        return self.problem.source_penalty.respond(self.log_sums(points), self.problem.eps)

    def log_sums(self, points: Measure) -> Array:
        return self._on_kernel(points, lambda kernel, h: kernel.rows(h))

    def anywhere(self, points: Array, compute: Callable[["Plan", Measure], Array]) -> Array:
        """One result for each of these points, however wild the others are; NaN for a point that is not finite.

        Fast kernels measure points from their neighbours, so far ones go to tiles, which take each row alone.
        """
        problem = self.problem
        xp, points = namespace(self.g), problem.to_device(points)
        if not problem.cost.power:
            return compute(self, Measure.uniform(points))
        squares, extent = (
            squared_norms(points - problem.target.mean),
            problem.cost.extent(problem.source, problem.target),
        )
        near = squares <= (NEAR * extent) ** 2
        if near.all():
            return compute(self, Measure.uniform(points))
        alone = replace(self, choice=replace(self.choice, kernel="tiles", dtype=dtype_name(self.g)))
        results = full(self.g, (len(points), *compute(alone, problem.target[:1]).shape[1:]), math.nan)
        for plan, rows in ((self, near), (alone, ~near & xp.isfinite(squares))):
            if rows.any():
                results[rows] = compute(plan, Measure.uniform(points[rows]))
        return results

    def rough_potential_at(self, points: Measure) -> Array:
        """The same against a sample of the target, where the whole would take long."""
        target, rows = self.problem.target.thinned(max(64, ROUGH_WORK // (len(points) * (points.dim + 3))))
        rough = Plan(replace(self.problem, target=target), self.g[rows], self.choice)
        return namespace(self.g).concat([rough.potential_at(piece) for _, piece in points.pieces()])

    def average(self, values: Array, points: Measure | None = None) -> Array:
        """Where each point's mass goes, the mean of `values`: one row for each target point."""
        points = self.problem.source if points is None else points
        return self._on_kernel(points, lambda kernel, h: kernel.average(h, like(values, h)))

    def transport_cost(self, iterate: Iterate, kernel: str | None, dtype: str, error: float) -> float:
        """<C, P>, in the cheapest way that the kernel which gave the iterate allows."""
        problem, eps = self.problem, self.problem.eps
        sent, received, log_sums = iterate.sent(problem), iterate.received(problem), iterate.source_log_sums(eps)
        if kernel == "lattice":  # from the map, which a transfer needs anyway
            x, y = problem.source.points, problem.target.points
            return max(float(sent @ row_dots(x, x - 2 * self.barycenters()) + received @ row_dots(y, y)), 0.0)
        if not problem.cost.power:
            return float(sent @ self._mean_costs(None))
        if iterate.entropies is not None:
            # Cost/ε is the column's logit less the entry's, and a row's mean logit is its log sum less its entropy.
            mass, centre = float(sent.sum()), received @ self.logits / received.sum()
            logits = self.logits - centre
            cost = eps * float(received @ logits - sent @ (log_sums - iterate.entropies - centre))
            doubt = eps * (mass * error + roundoff(dtype) * float(received @ abs(logits)))
            allowed = max(2 * error, LEAST_COST_ERROR[dtype]) * max(cost, mass * min(eps, problem.mean_cost))
            if self.choice.processes.broadcast(doubt <= allowed)[0]:
                return max(cost, 0.0)
        return float(sent @ self._mean_costs(log_sums if kernel == "grid" else None))

    def _mean_costs(self, grid_rows: Array) -> Array:
        """What each source point pays for a unit of mass."""
        if self.problem.cost.is_squared and dtype_name(self.g) == "float64":  # a small difference of moments
            return self._on_kernel(
                self.problem.source,
                lambda kernel, h: kernel.mean_costs(h, None if grid_rows is None else like(grid_rows, h)),
                self.choice.refined(),
            )
        x, y = self.problem.source.points, self.problem.target.points

        def paid(rows: slice, plan: Array) -> Array:
            return row_dots(plan, finite_or_zero(self.problem.cost.between(x[rows], y)))

        return namespace(x).concat(list(self.over_rows(paid)))

    def mean_cost_gradients(self) -> Array:
        """The gradient of that cost in the point's own position, with the plan held fixed."""
        xp, x, y = namespace(self.g), self.problem.source.points, self.problem.target.points
        if self.problem.cost.is_squared:
            return 2 * (x - self.barycenters())

        def gradients(rows: slice, plan: Array) -> Array:
            lengths = distances(x[rows], y)
            pulls = xp.where(lengths > 0, plan / lengths, 0.0)
            return x[rows] * pulls.sum(1)[:, None] - pulls @ y

        return xp.concat(list(self.over_rows(gradients)))

    def rows(self, masses: Array) -> Array:
        """The whole matrix, for these masses of its rows."""
        return namespace(masses).concat(list(self.over_rows(lambda rows, plan: plan * masses[rows, None])))

    def ratios(self, cloud: InputCloud) -> Array:
        """The mass that each of the source's points sends for a unit of weight, even if it has none."""

        def at(plan: Plan, points: Measure) -> Array:
            log_sums = plan.log_sums(points)
            return namespace(log_sums).exp(self.problem.source_penalty.log_ratio(log_sums, self.problem.eps))

        others = 0.0 if cloud.weightless is None else self.anywhere(cloud.weightless, at)
        return cloud.scatter(at(self, self.problem.source), others)

    def barycenters(self, points: Measure | None = None) -> Array:
        """The mean of the target points that each point's mass goes to."""
        return self._barycenters if points is None else self.average(self.problem.target.points, points)

    def largest(self, log_sums: Array, count: int, least: float) -> Iterator[Entries]:
        """As `Reducer.largest`."""
        problem = self.problem
        reducer = reducer_for(problem, dtype_name(self.g))
        for rows, piece in problem.source.pieces():
            for entries in reducer.largest(piece, self.logits, log_sums[rows], count, least):
                yield entries._replace(rows=entries.rows + rows.start)

    def unsharded(self) -> "Plan":
        """The same, computed without the other processes."""
        return replace(self, choice=self.choice.unsharded())

    def over_rows(self, use: Callable[[slice, Array], T]) -> Iterator[T]:
        problem = self.problem
        reducer = tile_reducer(problem, dtype_name(self.g))
        return reducer.over_rows(problem.source.points, self.logits, use)

    @cached_property
    def _barycenters(self) -> Array:
        return self.average(self.problem.target.points)

    def _on_kernel(
        self, points: Measure, use: Callable[[Kernel, Array], Array], choice: KernelChoice | None = None
    ) -> Array:
        problem, choice = replace(self.problem, source=points), choice or self.choice
        try:
            return use(choice.build(problem, self.logits, once=True), self.logits)
        except RuntimeError as error:
            if not (self.may_use_cpu and is_out_of_memory(error)):
                raise
        return like(use(choice.build(problem.to(CPU), once=True), CPU.put(self.logits)), self.g)
