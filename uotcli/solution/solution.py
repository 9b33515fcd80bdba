"""The answer to a problem, in the caller's terms."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from uotcli.backend.arrays import Array, copied, like, namespace
from uotcli.backend.guard import Guard
from uotcli.errors import InputError, UotError
from uotcli.options import PLAN_ENTRIES, SUCCESSES, Options, check_whole
from uotcli.problem.certificate import Certificate, Iterate, upper_bound
from uotcli.problem.checks import as_real
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.problem import Problem
from uotcli.solution.diagnosis import FailedPart, diagnose
from uotcli.solution.plan import Plan
from uotcli.solution.sparse_plan import SparsePlan, collect_plan

P = ParamSpec("P")
R = TypeVar("R")


class StreamTotals(NamedTuple):
    """What one reading of a streamed source has left: nothing, unless it is a file."""

    f: Array = None
    source_marginal: Array = None
    target_marginal: Array = None
    transport_cost: float | None = None
    iterate: Iterate | None = None  # only its target's side


def _guarded(method: Callable[Concatenate["Solution", P], R]) -> Callable[Concatenate["Solution", P], R]:
    """For what is computed on demand, long after the solve's own guard has ended."""

    @wraps(method)
    def guarded(self: "Solution", /, *args: P.args, **kwargs: P.kwargs) -> R:
        with Guard(self._options):
            return method(self, *args, **kwargs)

    return guarded


@dataclass(kw_only=True, eq=False, repr=False)
class Solution:
    """Potentials f and g, which define the plan Pᵢⱼ = aᵢ bⱼ exp((fᵢ + gⱼ − Cᵢⱼ)/ε), with their certificate.

    The problem's value lies in [lower, upper]. `residual` is the share of the transported mass by
    which the target's marginal misses its optimality condition. A figure that is not known is None.
    """

    status: str
    iterations: int
    seconds: float
    history: list[dict[str, float]]
    kernel: str | None
    divergence: float | None = None
    _plan: Plan
    _f: Array  # an estimate where there is no iterate
    _iterate: Iterate | None  # None, as is the certificate, without a finished pass
    _certificate: Certificate | None
    _inputs: Inputs
    _options: Options
    _resolved: dict[str, Any]  # for the summary
    _notes: tuple[str, ...]
    _stream: StreamTotals = field(default_factory=StreamTotals)
    _failed_part: FailedPart | None = None  # the further solve whose status this one has taken

    def __post_init__(self) -> None:
        certificate, problem, tol = self._certificate, self._problem, self._resolved["tol"]
        self.converged: bool = bool(self.status in SUCCESSES and certificate and certificate.meets(tol))
        self.objective: float | None = certificate.objective if certificate else None
        self.gap: float | None = certificate.gap if certificate and math.isfinite(certificate.gap) else None
        self.residual: float | None = certificate.residual if certificate else None
        if self._failed_part and self._failed_part.certificate:
            self.residual = max(self.residual or 0, self._failed_part.certificate.residual)
        self.mass: float | None = certificate.mass if certificate else None
        self.solver: str = self._options.algorithm
        self.backend: str = problem.device.backend
        self.device: str = problem.device.name
        self.eps: float = problem.eps
        self.rho_source: float = problem.source_penalty.rho
        self.rho_target: float = problem.target_penalty.rho
        self.warnings: tuple[str, ...] = self._notes + diagnose(
            problem, self.status, certificate, tol, self._failed_part
        )

    def __repr__(self) -> str:
        shown = ("status", "objective", "gap", "residual", "iterations")
        return f"Solution({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @cached_property
    @_guarded
    def f(self) -> Array:
        """One potential for each source point. A point without weight gets its best response."""
        if self._inputs.streamed:
            return self._stream.f
        return self._with_weightless(self._f, self._inputs.source, self._plan)

    @cached_property
    @_guarded
    def g(self) -> Array:
        """One potential for each target point."""
        return self._with_weightless(self._plan.g, self._inputs.target, self._reverse)

    @cached_property
    @_guarded
    def source_marginal(self) -> Array:
        """The mass that each source point sends."""
        if not self._iterate:
            return self._stream.source_marginal
        return self._out(copied(self._inputs.source.scatter(self._sent)))

    @cached_property
    @_guarded
    def target_marginal(self) -> Array:
        """The mass that each target point receives."""
        received = self._received if self._iterate else self._stream.target_marginal
        return None if received is None else self._out(copied(self._inputs.target.scatter(received)))

    @cached_property
    @_guarded
    def transport_cost(self) -> float | None:
        """<C, P>."""
        if not (self._iterate and self._certificate):
            return self._stream.transport_cost
        return self._plan.transport_cost(self._iterate, self.kernel, self._resolved["dtype"], self._certificate.error)

    @property
    def lower(self) -> float | None:
        """The optimum is no lower, even if the solve has not converged."""
        return self._certificate.objective - self._certificate.doubt if self._certificate else None

    @cached_property
    @_guarded
    def upper(self) -> float | None:
        """The optimum is no higher."""
        iterate = self._iterate or self._stream.iterate
        bound = upper_bound(self._problem, iterate, self._certificate) if iterate and self._certificate else math.inf
        return bound if math.isfinite(bound) else None

    @_guarded
    def apply(self, values: Array) -> Array:
        """P @ values, for one value or row of values a target point."""
        return self._apply(values, self._plan, self._sent, self._inputs.source, self._inputs.target)

    @_guarded
    def apply_transposed(self, values: Array) -> Array:
        """Pᵀ @ values, for one value or row of values a source point."""
        return self._apply(values, self._reverse, self._received, self._inputs.target, self._inputs.source)

    @_guarded
    def map(self, points: Array = None) -> Array:
        """Where points go: the mean of the target points, weighted by the plan. By default, the source's own."""
        self._need_points()
        if points is not None:
            return self._mapped(self._means_at(self._plan, self._embedded(points)))
        self._need_source()
        source = self._inputs.source
        if source.weightless is None:
            return self._mapped(self._means)
        return self._mapped(source.scatter(self._means, self._means_at(self._plan.unsharded(), source.weightless)))

    @_guarded
    def source_potential(self, points: Array) -> Array:
        """f at any points."""
        return self._out(self._plan.anywhere(self._embedded(points), Plan.potential_at))

    @_guarded
    def target_potential(self, points: Array) -> Array:
        """g at any points, as the best response to f; at the target's own it differs from `g` by the residual."""
        self._need_source()
        return self._out(self._reverse.anywhere(self._embedded(points), Plan.potential_at))

    @_guarded
    def plan(self, max_entries: int = PLAN_ENTRIES) -> SparsePlan:
        """The plan without its negligible entries, cut to each row's largest if more than `max_entries` remain."""
        check_whole("max_entries", max_entries, 1, 2**63 - 1)
        return collect_plan(self._plan.unsharded(), self._finished, self._inputs, max_entries)

    def summary(self) -> dict[str, Any]:
        """The figures and every resolved setting, as in a run folder's summary.json."""
        problem = self._problem
        figures = (
            "status",
            "converged",
            "objective",
            "gap",
            "lower",
            "upper",
            "residual",
            "mass",
            "iterations",
            "seconds",
        )
        resolved = ("solver", "kernel", "backend", "device", "eps", "rho_source", "rho_target", "divergence")
        return {
            **{name: getattr(self, name) for name in figures},
            "transport_cost": None if self.status in ("running", "interrupted") else self.transport_cost,
            "arithmetic_error": self._certificate.error if self._certificate else None,
            **{name: value for name, value in asdict(self._options).items() if name != "rho"},
            **{name: getattr(self, name) for name in resolved},
            **self._resolved,
            "source_penalty": problem.source_penalty.name,
            "target_penalty": problem.target_penalty.name,
            "max_iter": self._options.budget,
            "cost": problem.cost.name,
            "mean_cost": problem.mean_cost,
            "failed_part": self._failed_part.name if self._failed_part else None,
            "warnings": list(self.warnings),
        }

    def _including(self, part: "Solution", name: str) -> "Solution":
        """This solution, made to answer also for a further solve that its result rests on."""
        whole = replace(self, seconds=self.seconds + part.seconds, _notes=part._notes)
        if self.status in SUCCESSES and part.status not in SUCCESSES:
            return replace(whole, status=part.status, _failed_part=FailedPart(name, part._certificate))
        return whole

    @property
    def _problem(self) -> Problem:
        return self._plan.problem

    @cached_property
    def _reverse(self) -> Plan:
        return replace(self._plan, problem=self._problem.transposed(), g=self._f)

    @cached_property
    def _sent(self) -> Array:
        return self._finished.sent(self._problem)

    @cached_property
    def _received(self) -> Array:
        return self._finished.received(self._problem)

    @property
    def _finished(self) -> Iterate:
        self._need_source()
        if self._iterate is None:
            raise UotError("the solve stopped before it had been through every pair, so it has no plan")
        return self._iterate

    def _need_source(self) -> None:
        if self._inputs.streamed:
            raise InputError("the source was streamed and is not held; use map(points) or source_potential(points)")

    @cached_property
    def _means(self) -> Array:
        """The source's map in the solver's coordinates. Under torchrun every rank must ask, and the first gets it."""
        carried = self._iterate.means if self._iterate else None
        return self._plan.average(self._inputs.mapped_to(self._problem)) if carried is None else carried

    def _means_at(self, plan: Plan, points: Array) -> Array:
        values = self._inputs.mapped_to(self._problem)
        return plan.anywhere(points, lambda plan, part: plan.average(values, part))

    def _mapped(self, means: Array) -> Array:
        origin = self._inputs.coordinates.origin
        return self._out(like(means, origin) + origin if self._inputs.target_vectors is None else copied(means))

    def _with_weightless(self, potential: Array, side: InputCloud, plan: Plan) -> Array:
        if side.weightless is None:
            return self._out(copied(potential))
        return self._out(side.scatter(potential, plan.unsharded().anywhere(side.weightless, Plan.potential_at)))

    def _apply(self, values: Array, plan: Plan, masses: Array, rows: InputCloud, columns: InputCloud) -> Array:
        table = as_real(values, "values")
        fits = table.ndim in (1, 2) and len(table) == len(columns)
        if not fits or not namespace(table).isfinite(columns.select(table)).all():
            raise InputError(f"values must be finite and have {len(columns)} rows; the shape is {tuple(table.shape)}")
        means = plan.average(self._problem.to_device(columns.select(table.reshape(len(table), -1))))
        return self._out(rows.scatter(means * masses[:, None]).reshape(-1, *table.shape[1:]))

    def _need_points(self) -> None:
        if not self._problem.cost.power:
            raise InputError("a cost matrix has no points; apply(values) averages any values over the plan")

    def _embedded(self, points: Array) -> Array:
        self._need_points()
        coordinates = self._inputs.coordinates
        return self._problem.to_device(coordinates.embed(coordinates.arranged(points, "points"), "points"))

    def _out(self, array: Array) -> Array:
        return self._inputs.output_device.put(array)
