"""What a solve has found, as the package works with it. Callers see it through `Solution`."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from uotcli.backend.arrays import Array, copied, like, namespace, to_numpy
from uotcli.errors import InputError, UotError
from uotcli.options import SUCCESSES, Options
from uotcli.problem.certificate import Certificate, Iterate, upper_bound
from uotcli.problem.checks import as_real
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.problem import Problem
from uotcli.solution.diagnosis import Outcome, diagnose
from uotcli.solution.plan import Plan
from uotcli.solution.sampling import partners, rows_by_mass
from uotcli.solution.sparse_plan import SparsePlan, collect_plan

SIDES = ("source", "target")


class StreamTotals(NamedTuple):
    """What one reading of a streamed source has left: nothing, unless it is a file."""

    f: Array = None
    source_marginal: Array = None
    iterate: Iterate | None = None  # only its target's side
    transport_cost: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Methods that take a side, "source" or "target", answer in the caller's order, with its weightless rows."""

    status: str
    iterations: int
    seconds: float
    history: list[dict[str, float]]
    kernel: str | None
    plan: Plan
    f: Array  # an estimate where there is no iterate
    iterate: Iterate | None  # None, as is the certificate, without a finished pass
    certificate: Certificate | None
    inputs: Inputs
    options: Options
    details: dict[str, Any]  # for the summary
    notes: tuple[str, ...]
    stream: StreamTotals = field(default_factory=StreamTotals)
    solves: tuple[Outcome, ...] = ()  # all those of its job
    failed_part: Outcome | None = None  # the one of those whose status this has taken
    divergence: float | None = None

    @property
    def problem(self) -> Problem:
        return self.plan.problem

    @property
    def objective(self) -> float | None:
        return self.certificate.objective if self.certificate else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return self.notes + diagnose(self.problem, self.status, self.certificate, self.details["tol"], self.failed_part)

    @cached_property
    def reverse(self) -> Plan:
        """The plan by its columns."""
        self.need_source()
        return replace(self.plan, problem=self.problem.transposed(), g=self.f)

    @cached_property
    def sent(self) -> Array:
        return self._finished.sent(self.problem)

    @cached_property
    def received(self) -> Array:
        return (self.stream.iterate or self._finished).received(self.problem)

    @cached_property
    def upper(self) -> float | None:
        iterate = self.iterate or self.stream.iterate
        bound = upper_bound(self.problem, iterate, self.certificate) if iterate and self.certificate else math.inf
        return bound if math.isfinite(bound) else None

    @cached_property
    def transport_cost(self) -> float | None:
        if not (self.iterate and self.certificate):
            return self.stream.transport_cost
        return self.plan.transport_cost(self.iterate, self.kernel, self.details["dtype"], self.certificate.error)

    @cached_property
    def means(self) -> Array:
        """The source's map in the solver's coordinates. Under torchrun every rank must ask, and the first gets it."""
        carried = self.iterate.means if self.iterate else None
        return self.plan.average(self.inputs.mapped_to(self.problem)) if carried is None else carried

    def rows_of(self, side: str) -> tuple[Plan, InputCloud]:
        """The plan whose rows are that side's points."""
        return (self.plan, self.inputs.source) if side == "source" else (self.reverse, self.inputs.target)

    def masses(self, side: str) -> Array:
        """What each of that side's points with weight sends or receives."""
        return self.sent if side == "source" else self.received

    def potential(self, side: str) -> Array:
        if side == "source" and self.inputs.streamed:
            return self.stream.f
        own, cloud = (self.f, self.inputs.source) if side == "source" else (self.plan.g, self.inputs.target)
        if cloud.weightless is None:
            return copied(own)
        plan = self.plan if side == "source" else replace(self.plan, problem=self.problem.transposed(), g=self.f)
        return cloud.scatter(own, plan.unsharded().anywhere(cloud.weightless, Plan.potential_at))

    def marginal(self, side: str) -> Array:
        if not self.iterate and (side == "source" or not self.stream.iterate):
            return self.stream.source_marginal
        return copied((self.inputs.source if side == "source" else self.inputs.target).scatter(self.masses(side)))

    def apply(self, values: Array, side: str = "source") -> Array:
        """P @ values for the source, and Pᵀ @ values for the target."""
        self.need_source()
        (plan, rows), masses, table = self.rows_of(side), self.masses(side), as_real(values, "values")
        columns = self.inputs.target if side == "source" else self.inputs.source
        fits = table.ndim in (1, 2) and len(table) == len(columns)
        if not fits or not namespace(table).isfinite(columns.select(table)).all():
            raise InputError(f"values must be finite and have {len(columns)} rows; the shape is {tuple(table.shape)}")
        means = plan.average(self.problem.to_device(columns.select(table.reshape(len(table), -1))))
        return rows.scatter(means * masses[:, None]).reshape(-1, *table.shape[1:])

    def map(self, points: Array = None) -> Array:
        """In the caller's coordinates."""
        self._need_points()
        values, source = self.inputs.mapped_to(self.problem), self.inputs.source

        def average(plan: Plan, part: Any) -> Array:
            return plan.average(values, part)

        if points is not None:
            means = self.plan.anywhere(self.embedded(points), average)
        else:
            self.need_source()
            others = 0.0 if source.weightless is None else self.plan.unsharded().anywhere(source.weightless, average)
            means = source.scatter(self.means, others)
        origin = self.inputs.coordinates.origin
        return like(means, origin) + origin if self.inputs.target_vectors is None else copied(means)

    def pairs(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws from the plan, as places among the points with weight."""
        sent, generator = to_numpy(self.sent), np.random.default_rng(seed)
        if not 0 < sent.max() < math.inf:
            raise InputError("no mass moves, so no pairs can be drawn; raise rho")
        rows = rows_by_mass(sent, generator.random(count))
        return rows, partners(self.plan.unsharded(), rows, generator)

    def interpolate(self, share: float, count: int, seed: int) -> Array:
        """In the caller's coordinates."""
        problem, origin = self.problem, self.inputs.coordinates.origin
        if not problem.cost.power or problem.cost.on_directions:
            raise InputError(f"the {problem.cost.name} cost keeps no positions; index your points with sample(n)")
        rows, columns = (like(places, self.plan.g) for places in self.pairs(count, seed))
        return like((1 - share) * problem.source.at(rows) + share * problem.target.at(columns), origin) + origin

    def embedded(self, points: Array) -> Array:
        """A caller's points in the solver's coordinates."""
        self._need_points()
        coordinates = self.inputs.coordinates
        return coordinates.embed(coordinates.arranged(points, "points"), "points")

    def sparse_plan(self, max_entries: int) -> SparsePlan:
        return collect_plan(self.plan.unsharded(), self._finished, self.inputs, max_entries)

    def unsharded(self) -> "Result":
        """For use once the other processes have left."""
        return replace(self, plan=self.plan.unsharded())

    def figures(self) -> dict[str, Any]:
        """Those that cost nothing, by their public names."""
        certificate, problem, part = self.certificate, self.problem, self.failed_part
        residuals = [each.residual for each in (certificate, part and part.certificate) if each]
        return {
            "status": self.status,
            "converged": bool(self.status in SUCCESSES and certificate and certificate.meets(self.details["tol"])),
            "objective": self.objective,
            "gap": certificate.gap if certificate and math.isfinite(certificate.gap) else None,
            "lower": certificate.objective - certificate.doubt if certificate else None,
            "residual": max(residuals, default=None),
            "mass": certificate.mass if certificate else None,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "solver": self.options.algorithm,
            "kernel": self.kernel,
            "backend": problem.device.backend,
            "device": problem.device.name,
            "eps": problem.eps,
            "rho_source": problem.source_penalty.rho,
            "rho_target": problem.target_penalty.rho,
            "divergence": self.divergence,
        }

    def summary(self) -> dict[str, Any]:
        problem, figures = self.problem, self.figures()
        return {
            **figures,
            "upper": self.upper,
            "transport_cost": None if self.status in ("running", "interrupted") else self.transport_cost,
            "arithmetic_error": self.certificate.error if self.certificate else None,
            **{name: value for name, value in asdict(self.options).items() if name not in (*figures, "rho")},
            **self.details,
            "source_penalty": problem.source_penalty.name,
            "target_penalty": problem.target_penalty.name,
            "max_iter": self.options.budget,
            "cost": problem.cost.name,
            "mean_cost": problem.mean_cost,
            "solves": [outcome.summary() for outcome in self.solves],
            "failed_part": self.failed_part.name if self.failed_part else None,
            "warnings": list(self.warnings),
        }

    def need_source(self) -> None:
        if self.inputs.streamed:
            raise InputError("the source was streamed and is not held; use map(points) or source_potential(points)")

    def _need_points(self) -> None:
        if not self.problem.cost.power:
            raise InputError("a cost matrix has no points; apply(values) averages any values over the plan")

    @property
    def _finished(self) -> Iterate:
        self.need_source()
        if self.iterate is None:
            raise UotError("the solve stopped before it had been through every pair, so it has no plan")
        return self.iterate
