"""The answer to a problem, in the caller's terms."""

import math
from dataclasses import asdict
from functools import cached_property
from typing import Any

from uotcli.backend.arrays import Array, copied, like, namespace
from uotcli.errors import InputError, UotError
from uotcli.options import PLAN_ENTRIES, check_whole
from uotcli.problem.inputs import InputCloud, Inputs, as_points, as_real
from uotcli.problem.measure import Measure
from uotcli.solution.diagnosis import diagnose
from uotcli.solution.outcome import Outcome
from uotcli.solution.plan import Plan
from uotcli.solution.sparse_plan import SparsePlan, collect_plan


class Solution:
    """Potentials f and g, which define the plan Pᵢⱼ = aᵢ bⱼ exp((fᵢ + gⱼ − Cᵢⱼ)/ε), with their certificate.

    The problem's value lies in [objective, objective + gap]. `residual` is the share of the transported mass by
    which the target's marginal misses its optimality condition. A figure that is not known is None.
    """

    def __init__(self, outcome: Outcome, inputs: Inputs) -> None:
        self._outcome, self._inputs = outcome, inputs
        self._plan, self._problem = outcome.plan, outcome.plan.problem
        certificate = outcome.certificate
        self.status: str = outcome.status
        self.converged: bool = bool(outcome.succeeded and certificate and certificate.meets(outcome.tol))
        self.objective: float | None = certificate.objective if certificate else None
        self.gap: float | None = certificate.gap if certificate and math.isfinite(certificate.gap) else None
        self.residual: float | None = certificate.residual if certificate else None
        self.mass: float | None = certificate.mass if certificate else None
        self.divergence: float | None = outcome.divergence
        self.iterations: int = outcome.iterations
        self.seconds: float = outcome.seconds
        self.history: list[dict[str, float]] = outcome.history
        self.solver: str = outcome.options.algorithm
        self.kernel: str | None = outcome.kernel
        self.device: str = self._problem.device.name
        self.backend: str = self._problem.device.backend
        self.eps: float = self._problem.eps
        self.rho_source: float = self._problem.source_penalty.rho
        self.rho_target: float = self._problem.target_penalty.rho
        self.warnings: tuple[str, ...] = diagnose(outcome)

    def __repr__(self) -> str:
        shown = ("status", "objective", "gap", "residual", "iterations")
        return f"Solution({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @cached_property
    def f(self) -> Array:
        """One potential for each source point. A point without weight gets its best response."""
        return self._with_weightless(self._outcome.f, self._inputs.source, self._plan)

    @cached_property
    def g(self) -> Array:
        """One potential for each target point."""
        return self._with_weightless(self._plan.g, self._inputs.target, self._reverse)

    @cached_property
    def source_marginal(self) -> Array:
        """The mass that each source point sends."""
        return self._out(self._inputs.source.scatter(self._marginals[0])) if self._outcome.iterate else None

    @cached_property
    def target_marginal(self) -> Array:
        """The mass that each target point receives."""
        return self._out(self._inputs.target.scatter(self._marginals[1])) if self._outcome.iterate else None

    @cached_property
    def transport_cost(self) -> float | None:
        """<C, P>. The first use takes a pass over the pairs."""
        return float(self._marginals[0] @ self._plan.mean_costs()) if self._outcome.iterate else None

    def apply(self, values: Array) -> Array:
        """P @ values, for one value or row of values a target point."""
        return self._apply(values, self._plan, self._marginals[0], self._inputs.source, self._inputs.target)

    def apply_transposed(self, values: Array) -> Array:
        """Pᵀ @ values, for one value or row of values a source point."""
        return self._apply(values, self._reverse, self._marginals[1], self._inputs.target, self._inputs.source)

    def map(self, points: Array = None) -> Array:
        """Where points go: the mean of the target points, weighted by the plan. By default, the source's own."""
        source = self._inputs.source
        if points is not None:
            return self._out(self._mapped(self._measure(points)))
        if source.weightless is None:
            return self._out(self._mapped(None))
        weightless = Measure.uniform(self._problem.to_device(source.weightless))
        return self._out(source.scatter(self._mapped(None), self._mapped(weightless)))

    def source_potential(self, points: Array) -> Array:
        """f at any points."""
        return self._out(self._plan.potential_at(self._measure(points)))

    def target_potential(self, points: Array) -> Array:
        """g at any points, as the best response to f; at the target's own it differs from `g` by the residual."""
        return self._out(self._reverse.potential_at(self._measure(points)))

    def plan(self, max_entries: int = PLAN_ENTRIES) -> SparsePlan:
        """The plan without its negligible entries, cut to each row's largest if more than `max_entries` remain."""
        check_whole("max_entries", max_entries, 1, 2**63 - 1)
        return collect_plan(self._plan, self._marginals[0], self._inputs.source, self._inputs.target, max_entries)

    def summary(self) -> dict[str, Any]:
        """The figures and every resolved setting, as in a run folder's summary.json."""
        outcome, problem = self._outcome, self._problem
        figures = ("status", "converged", "objective", "gap", "residual", "mass", "iterations", "seconds")
        settings = {name: value for name, value in asdict(outcome.options).items() if name != "rho"}
        resolved = ("solver", "kernel", "device", "backend", "eps", "rho_source", "rho_target", "divergence")
        return {
            **{name: getattr(self, name) for name in figures},
            "transport_cost": None if self.status in ("running", "interrupted") else self.transport_cost,
            "arithmetic_error": outcome.certificate.error if outcome.certificate else None,
            "start_iterations": outcome.start_iterations,
            **settings,
            **{name: getattr(self, name) for name in resolved},
            "source_penalty": problem.source_penalty.name,
            "target_penalty": problem.target_penalty.name,
            "tol": outcome.tol,
            "max_iter": outcome.options.budget,
            "dtype": outcome.dtype,
            "threads": outcome.threads,
            "cost": self._inputs.coordinates.cost.name,
            "mean_cost": problem.mean_cost,
            "warnings": list(self.warnings),
        }

    @cached_property
    def _reverse(self) -> Plan:
        return Plan(self._problem.transposed(), self._outcome.f, self._plan.choice)

    @cached_property
    def _marginals(self) -> tuple[Array, Array]:
        iterate, problem = self._outcome.iterate, self._problem
        if iterate is None:
            raise UotError("the solve stopped before it had been through every pair, so it has no plan")
        xp = namespace(iterate.g)
        sent = xp.exp(problem.source.log_weights + iterate.source_log_ratio)
        return sent, xp.exp(problem.target.log_weights + iterate.target_log_ratio)

    def _mapped(self, points: Measure | None) -> Array:
        if (vectors := self._inputs.target_vectors) is not None:
            return self._plan.average(self._problem.to_device(vectors), points)
        origin = self._inputs.coordinates.origin
        return like(self._plan.barycenters(points), origin) + origin

    def _with_weightless(self, potential: Array, side: InputCloud, plan: Plan) -> Array:
        if side.weightless is not None:
            weightless = Measure.uniform(self._problem.to_device(side.weightless))
            potential = side.scatter(potential, plan.unsharded().potential_at(weightless))
        return self._out(copied(potential))

    def _apply(self, values: Array, plan: Plan, masses: Array, rows: InputCloud, columns: InputCloud) -> Array:
        table = as_real(values, "values")
        if table.ndim not in (1, 2) or len(table) != len(columns) or not namespace(table).isfinite(table).all():
            raise InputError(f"values must be finite and have {len(columns)} rows; the shape is {tuple(table.shape)}")
        means = plan.average(self._problem.to_device(columns.select(table.reshape(len(table), -1))))
        return self._out(rows.scatter(means * masses[:, None]).reshape(-1, *table.shape[1:]))

    def _measure(self, points: Array) -> Measure:
        checked = as_points(points, "points", self._problem.target.dim)
        return Measure.uniform(self._problem.to_device(self._inputs.coordinates.embed(checked, "points")))

    def _out(self, array: Array) -> Array:
        return self._inputs.output_device.put(array)
