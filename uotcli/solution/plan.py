"""The plan's rows as a target potential defines them, at the source's points or any others. Nothing is stored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from uotcli.backend import simd
from uotcli.kernels.base import Kernel
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem, distances

ROUGH_WORK = 3 * 10**9  # multiply-adds: about a second in torch


@dataclass(frozen=True)
class Plan:
    problem: Problem
    g: Tensor
    choice: KernelChoice

    @cached_property
    def logits(self) -> Tensor:
        return self.problem.target_logits(self.g)

    def potential_at(self, points: Measure) -> Tensor:
        """The source's best response."""
        return self.problem.source_penalty.respond(self._kernel(points).rows(self.logits), self.problem.eps)

    def rough_potential_at(self, points: Measure) -> Tensor:
        """The same against a sample of the target, where the whole would take long."""
        target, rows = self.problem.target.thinned(max(64, ROUGH_WORK // (len(points) * (points.dim + 3))))
        return Plan(replace(self.problem, target=target), self.g[rows], self.choice).potential_at(points)

    def average(self, values: Tensor, points: Measure | None = None) -> Tensor:
        """Where each point's mass goes, the mean of `values`: one row for each target point."""
        return self._kernel(self.problem.source if points is None else points).average(self.logits, values)

    def mean_costs(self) -> Tensor:
        """What each source point pays for a unit of mass."""
        x, y = self.problem.source.points, self.problem.target.points
        if self.problem.euclidean and simd.runs_on(x.device):
            return self._slope_of_log_sums()
        if self.problem.euclidean:
            return torch.cat(
                [(probabilities * distances(x[rows], y)).sum(1) for rows, probabilities in self.conditional_rows()]
            )
        x, means = x - self.problem.target.mean, self._moments
        return ((x * (x - 2 * means[:, :-1])).sum(1) + means[:, -1]).clamp_(min=0)

    def mean_cost_gradients(self) -> Tensor:
        """The gradient of that cost in the point's own position, with the plan held fixed."""
        x, y = self.problem.source.points, self.problem.target.points
        if not self.problem.euclidean:
            return 2 * (x - self.barycenters())
        parts = []
        for rows, probabilities in self.conditional_rows():
            lengths = distances(x[rows], y)
            pulls = torch.where(lengths > 0, probabilities / lengths, 0.0)
            parts.append(x[rows] * pulls.sum(1, keepdim=True) - pulls @ y)
        return torch.cat(parts)

    def barycenters(self, points: Measure | None = None) -> Tensor:
        """The mean of the target points that each point's mass goes to."""
        if points is None:
            return self._moments[:, :-1] + self.problem.target.mean
        return self.average(self.problem.target.points, points)

    def conditional_rows(self) -> Iterator[tuple[slice, Tensor]]:
        """A few rows of the plan at a time, each divided by its sum."""
        problem = self.problem
        reducer = TileReducer(problem.target, problem.eps, problem.euclidean, self.g.dtype)
        for rows, terms, _ in reducer.tiles(problem.source.points, self.logits):
            yield rows, terms.div_(terms.sum(1, keepdim=True))

    def unsharded(self) -> "Plan":
        """The same, computed without the other processes."""
        return replace(self, choice=self.choice.unsharded())

    @cached_property
    def _moments(self) -> Tensor:
        y = self.problem.target.points - self.problem.target.mean
        return self.average(torch.cat([y, y.square().sum(1, keepdim=True)], 1))

    def _slope_of_log_sums(self) -> Tensor:
        """A row's mean cost is −∂L/∂(1/ε). Two native passes in float64 get that sooner than one in torch."""
        problem = self.problem
        step = 1e-4 / max(problem.mean_cost, problem.eps)
        blurred, sharp = (
            self.choice.refined()
            .build(replace(problem, eps=1 / (1 / problem.eps + change)), once=True)
            .rows(self.logits)
            for change in (-step, step)
        )
        return ((blurred - sharp) / (2 * step)).clamp_(min=0)

    def _kernel(self, points: Measure) -> Kernel:
        return self.choice.build(replace(self.problem, source=points), once=True)
