"""Narrows two bounds on the unblurred cost until they are close: by ever sharper solves, or by the simplex."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uotcli.backend.devices import CPU
from uotcli.clouds.distance.samples import Samples, squared_spacing
from uotcli.kernels.placement import check_setup
from uotcli.options import SUCCESSES, DistanceOptions
from uotcli.problem.coordinates import Coordinates
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem
from uotcli.solution.unblurred import lower_bound, upper_bound
from uotcli.solvers.driver import Driver, drive
from uotcli.solvers.job import Job
from uotcli.solvers.simplex import Simplex, bounds_on_a_line

Watch = Callable[[float, float], None]  # is told the bounds on the distance

SIMPLEX_POINTS = 1000  # a side: up to here the simplex is sooner done than a blurred solve
SPARSE = 0.2  # tol × (distance ÷ spacing)²: under this a plan gives each point few partners, which suits the simplex
FIRST_BLUR = 0.6  # ε ÷ the gap that is allowed: more is quicker, but more often needs a second solve
RESIDUAL_SHARE = 0.1  # of that gap, for what the marginals miss
WIDEST_GAP = 0.1  # of the cost: a wider blur saves no time
SHARPENING = 1.3, 10  # the least and the most by which ε falls from one solve to the next
STALLS = 3  # solves that hardly narrow the bounds, after which no sharper one is tried
SIMPLEX_PATIENCE = 300  # iterations of a solve before the simplex takes over


class Blurred(NamedTuple):
    g: np.ndarray
    gap: float  # between its own bounds
    converged: bool


@dataclass
class Bracket:
    problem: Problem  # on the host, with a mean cost that is no less than the true one
    options: DistanceOptions
    job: Job
    watch: Watch | None = None
    lower: float = 0.0
    upper: float = math.inf
    _started: float = field(default_factory=time.perf_counter)

    @property
    def distances(self) -> tuple[float, float]:
        """The roots of the bounds, rounded outwards and allowing for costs that underflow."""
        root, tiny, unit = 1 / self.options.p, sys.float_info.min * self.problem.source.mass, sys.float_info.epsilon
        return max(self.lower - tiny, 0) ** root * (1 - 2 * unit), (self.upper + tiny) ** root * (1 + 2 * unit)

    @property
    def is_tight(self) -> bool:
        lower, upper = self.distances
        return upper <= (1 + self.options.tol) * lower

    @property
    def is_late(self) -> bool:
        return self._time_left <= 0

    def narrow(self) -> None:
        problem, penalty, mass = self.problem, self.problem.source_penalty, self.problem.source.mass
        is_on_host = check_setup(self.options) == CPU
        if penalty.is_hard and problem.source.dim == 1:
            self._note(*bounds_on_a_line(problem), mass)
            return
        # The plan that spreads all mass evenly, or the one that moves none.
        plain = mass * problem.mean_cost if penalty.is_hard else penalty.rho * (mass + problem.target.mass)
        self._note(0.0, plain * (1 + 1e-6))
        is_small = max(len(problem.source), len(problem.target)) <= SIMPLEX_POINTS
        g = self._from_samples() if is_small and self._has_simplex and is_on_host else self._sharpen(self._estimate())
        if self._has_simplex and not (self.is_tight or self.is_late):
            for bounds in Simplex(problem).rounds(g):
                self._note(*bounds, mass)
                if self.is_tight or self.is_late:
                    return
            # Between clouds that differ only in their last digits, the rounding of any other g drowns the cost.
            self._note(*next(Simplex(problem).rounds(np.zeros(len(g)))), mass)

    def _from_samples(self) -> np.ndarray:
        samples = Samples(self.problem)
        list(samples.costs())
        return samples.guess(self.problem.target)

    def _estimate(self) -> float:
        """The cost of a unit of mass, from a small sample."""
        most = min(self.problem.mean_cost, 2 * self.problem.source_penalty.rho)
        sampled = next(Samples(self.problem).costs(), most) if CPU.has_native_code else most
        return min(most, max(sampled, 1e-3 * most))

    def _sharpen(self, estimate: float) -> np.ndarray:
        """Solve at falling ε until the bounds are tight, or the simplex had better go on. Return the last g."""
        mass = min(self.problem.source.mass, self.problem.target.mass)
        eps, g, stalls = FIRST_BLUR * self._allowed * estimate, None, 0
        while True:
            before = self.upper - self.lower
            g, gap, converged = self._solve(eps, RESIDUAL_SHARE * self._allowed * estimate, g)
            stalls += self.upper - self.lower > 0.9 * before
            excess = gap / max(0.75 * self._allowed * self.lower, 1e-300)
            if self.is_tight or self.is_late or stalls >= STALLS or eps < 1e-30 * self.problem.mean_cost:
                return g
            if self._has_simplex and (not converged or self._is_sparse(self.lower / mass)):
                return g
            eps /= min(max(excess, SHARPENING[0]), SHARPENING[1])
            estimate = max(self.lower / mass, min(estimate, self.upper / mass) / SHARPENING[1])

    def _solve(self, eps: float, missed: float, init: np.ndarray | None) -> Blurred:
        """To the residual that costs about `missed` for a unit of mass."""
        (problem, inputs), rho = self._centred, self.problem.source_penalty.rho
        tol = min(max(missed / problem.mean_cost, math.sqrt(missed / rho) / 4), 0.01)
        budget = SIMPLEX_PATIENCE if self._has_simplex else None
        options = replace(self.options, tol=tol, max_iter=budget, max_time=max(self._time_left, 1e-9))

        def use(driver: Driver) -> Blurred:
            result = driver.solve(init)
            lower, upper = (lower_bound(result), upper_bound(result)) if result.certificate else (0.0, math.inf)
            self._note(lower, upper)
            return Blurred(CPU.put(result.plan.g), upper - lower, result.status in SUCCESSES)

        return drive(replace(problem, eps=eps), inputs, options, tol, self.job, use)

    def _note(self, lower: float, upper: float, mass: float = 1.0) -> None:
        """A bound that is not a number changes nothing."""
        self.lower, self.upper = max(self.lower, lower * mass), min(self.upper, upper * mass)
        if self.watch:
            self.watch(*self.distances)

    @cached_property
    def _centred(self) -> tuple[Problem, Inputs]:
        """For the kernels. The simplex takes differences of the given points, and so loses no digit to this."""
        problem = self.problem
        axes = Coordinates.around(problem.target.points, problem.target.weights, problem.cost, None)
        source, target = (Measure(side.points - axes.origin, side.weights) for side in (problem.source, problem.target))
        return replace(problem, source=source, target=target), Inputs(InputCloud(source), InputCloud(target), axes, CPU)

    def _is_sparse(self, cost: float) -> bool:
        return self.options.tol * max(cost, 0) ** (2 / self.options.p) < SPARSE * self._spacing

    @cached_property
    def _spacing(self) -> float:
        return squared_spacing(max(self.problem.source, self.problem.target, key=len))

    @property
    def _has_simplex(self) -> bool:
        return self.problem.source_penalty.is_hard and CPU.has_native_code

    @property
    def _allowed(self) -> float:
        """The gap to aim for, as a share of the cost."""
        return min((1 + min(self.options.tol, 1)) ** self.options.p - 1, WIDEST_GAP)

    @property
    def _time_left(self) -> float:
        return (self.options.max_time or math.inf) - (time.perf_counter() - self._started)
