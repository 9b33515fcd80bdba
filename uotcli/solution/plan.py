"""The plan's rows as a target potential defines them, at the source's points or any others. Nothing is stored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from uotcli.backend.arrays import Array, distances, dtype_name, like, namespace, squared_norms
from uotcli.backend.devices import CPU
from uotcli.errors import is_out_of_memory
from uotcli.kernels.base import Kernel
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem

T = TypeVar("T")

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
        return self.problem.source_penalty.respond(
            self._on_kernel(points, lambda kernel, h: kernel.rows(h)), self.problem.eps
        )

    def rough_potential_at(self, points: Measure) -> Array:
        """The same against a sample of the target, where the whole would take long."""
        target, rows = self.problem.target.thinned(max(64, ROUGH_WORK // (len(points) * (points.dim + 3))))
        return Plan(replace(self.problem, target=target), self.g[rows], self.choice).potential_at(points)

    def average(self, values: Array, points: Measure | None = None) -> Array:
        """Where each point's mass goes, the mean of `values`: one row for each target point."""
        points = self.problem.source if points is None else points
        return self._on_kernel(points, lambda kernel, h: kernel.average(h, like(values, h)))

    def mean_costs(self) -> Array:
        """What each source point pays for a unit of mass."""
        xp, x, y = namespace(self.g), self.problem.source.points, self.problem.target.points
        if self.problem.cost.is_squared:
            x, means = x - self.problem.target.mean, self._moments
            return xp.clip(squared_norms(x - means[:, :-1]) + means[:, -1] - squared_norms(means[:, :-1]), 0, None)
        if self.problem.device.has_native_code:
            return self._slope_of_log_sums()
        return xp.concat(list(self.over_rows(lambda rows, plan: (plan * distances(x[rows], y)).sum(1))))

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

    def barycenters(self, points: Measure | None = None) -> Array:
        """The mean of the target points that each point's mass goes to."""
        if points is None and "_moments" in vars(self):
            return self._moments[:, :-1] + self.problem.target.mean
        return self.average(self.problem.target.points, points)

    def over_rows(self, use: Callable[[slice, Array], T]) -> Iterator[T]:
        """Yield `use(rows, plan)` for a few rows at a time, each divided by its sum."""
        problem = self.problem
        reducer = TileReducer(problem.target, problem.eps, problem.cost, dtype_name(self.g))
        return reducer.over_tiles(
            problem.source.points, self.logits, lambda rows, terms, _: use(rows, terms / terms.sum(1)[:, None])
        )

    def unsharded(self) -> "Plan":
        """The same, computed without the other processes."""
        return replace(self, choice=self.choice.unsharded())

    @cached_property
    def _moments(self) -> Array:
        y = self.problem.target.points - self.problem.target.mean
        return self.average(namespace(y).concat([y, squared_norms(y)[:, None]], axis=1))

    def _slope_of_log_sums(self) -> Array:
        """A row's mean cost is −∂L/∂(1/ε). Two native passes in float64 get that sooner than one in tiles."""
        problem = self.problem
        step = 1e-4 / max(problem.mean_cost, problem.eps)
        blurred, sharp = (
            self.choice.refined()
            .build(replace(problem, eps=1 / (1 / problem.eps + change)), once=True)
            .rows(self.logits)
            for change in (-step, step)
        )
        return namespace(sharp).clip((blurred - sharp) / (2 * step), 0, None)

    def _on_kernel(self, points: Measure, use: Callable[[Kernel, Array], Array]) -> Array:
        problem = replace(self.problem, source=points)
        try:
            return use(self.choice.build(problem, once=True), self.logits)
        except RuntimeError as error:
            if not (self.may_use_cpu and is_out_of_memory(error)):
                raise
        return like(use(self.choice.build(problem.to(CPU), once=True), CPU.put(self.logits)), self.g)
