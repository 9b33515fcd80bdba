"""The objective of each problem of a batch, on torch's graph. Its gradient needs the plan, not the iterations."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from uotcli.backend.arrays import Array, as_tensor, like, to_numpy
from uotcli.backend.guard import Guard
from uotcli.clouds.loss.batches import Batch
from uotcli.clouds.loss.derivatives import MOST_PAIRS, Terms, gradients
from uotcli.clouds.solve import solve_clouds, solve_matrix
from uotcli.errors import InputError, UotError
from uotcli.options import CLOUD_TOL, PLAN_ENTRIES, CloudOptions
from uotcli.problem.penalties import make_penalty
from uotcli.solution.diagnosis import LITTLE_MASS
from uotcli.solution.result import SIDES, Result
from uotcli.solvers.dense import DenseProblems
from uotcli.solvers.job import Job

DENSE_PAIRS = {"cpu": 1 << 19, "cuda": 1 << 22}  # of one problem; the GPU's is an estimate
DENSE_BATCH_PAIRS = 1 << 27  # the plans of a batch are held until its backward pass
DENSE_BUDGET = 300  # iterations, after which the driver's stages are the quicker way
MARGIN = 0.9  # of the tolerance, which the rounding error must fit into as well


class Values:
    """Small problems are solved together; the others, and any that those leave unsettled, each by the driver."""

    def __init__(self, batch: Batch, options: CloudOptions, start: Tensor | None, jobs: list[Job]) -> None:
        assert options.eps
        self.batch, self.options, self._start, self._jobs = batch, options, start, jobs
        sides = (make_penalty(name, rho or 0) for name, rho in map(options.side, ("source", "target")))
        self.terms = Terms(float(options.eps), *sides)
        self.driven: dict[int, Result] = {}  # by the pair's number
        self._iterations: list[int] = []
        if self._suits_dense():
            costs, size = batch.costs()
            self.values: Tensor = _OfCosts.apply(costs, batch.a, batch.b, size, self)
        else:
            parts = (batch.given_costs, None) if batch.given_costs is not None else batch.projected()
            self.values = _OfResults.apply(*parts, batch.a, batch.b, self)

    def result(self, pair: int) -> Result:
        """For a pair that was settled among the others, one more iteration by the driver makes it."""
        result = self.driven.get(pair) or self._drive(pair)
        return (
            replace(result, iterations=result.iterations + self._iterations[pair] - 1) if self._iterations else result
        )

    def solve_together(self, costs: Tensor, a: Tensor, b: Tensor, size: Tensor | float) -> list[Tensor]:
        """The objectives, f, g and the plans."""
        options, tol = self.options, self.options.tol or CLOUD_TOL
        on_numpy = costs.is_cpu and options.backend != "torch"

        def put(value: Any) -> Array:
            return to_numpy(value) if on_numpy and isinstance(value, Tensor) else value

        problems = DenseProblems(put(costs), put(a), put(b), *self.terms)
        answer = problems.solve(put(self._start), MARGIN * tol, min(options.budget, DENSE_BUDGET))
        values, residuals, masses = problems.certify(answer, put(size))
        moves = (masses > LITTLE_MASS * problems.a.sum(1)) | (masses > LITTLE_MASS * problems.b.sum(1))
        settled = ((residuals <= tol) & moves & (abs(values) < torch.inf)).tolist()
        results = [as_tensor(part) for part in (values, *answer[:3])]
        self._start, self._iterations = results[2], [int(count) for count in answer.iterations.tolist()]
        for pair in (pair for pair, is_settled in enumerate(settled) if not is_settled):
            # Unfinished potentials would make the driver skip its stages, without which a small ε stalls.
            if not residuals[pair] <= (1 if self._iterations[pair] >= options.budget else tol):
                self._start[pair] = torch.nan
            driven = self.driven[pair] = self._drive(pair, spent=self._iterations[pair])
            found = *map(driven.potential, SIDES), driven.sparse_plan(PLAN_ENTRIES).toarray()
            results[0][pair] = _objective(driven)
            for whole, part in zip(results[1:], found, strict=True):
                whole[pair] = like(part, whole)
        return results

    def solve_each(self) -> list[Result]:
        self.driven = {pair: self._drive(pair) for pair in range(len(self.batch.a))}
        return list(self.driven.values())

    def _suits_dense(self) -> bool:
        options, (count, n), m, device = self.options, self.batch.a.shape, self.batch.b.shape[1], self.batch.a.device
        is_plain = (options.algorithm, options.kernel, options.max_time) == (
            "anag",
            "auto",
            None,
        ) and options.dtype != "float32"
        stays = str(options.device) in ("auto", device.type, str(device)) and (
            device.type == "cpu" or options.backend != "numpy"
        )
        return is_plain and stays and n * m <= DENSE_PAIRS.get(device.type, 0) and count * n * m <= DENSE_BATCH_PAIRS

    def _drive(self, pair: int, spent: int = 0) -> Result:
        batch = self.batch
        options = replace(self.options, divergence=False, cost=batch.cost, max_iter=max(self.options.budget - spent, 1))
        init = (
            None if self._start is None or self._start[pair].isnan().any() else self._start[pair].nan_to_num(posinf=0)
        )
        try:
            if batch.x is None or batch.y is None:
                assert batch.given_costs is not None
                return solve_matrix(
                    batch.given_costs[pair].detach(), batch.a[pair], batch.b[pair], options, self._jobs[pair], init
                )
            return solve_clouds(
                batch.x[pair], batch.y[pair], batch.a[pair], batch.b[pair], options, self._jobs[pair], init
            )
        except InputError as error:
            raise InputError(f"pair {pair}: {error}" if batch.is_batched else str(error)) from None


def _objective(result: Result) -> float:
    if result.objective is None:
        raise UotError("the solve found no finite value")
    return result.objective


class _OfCosts(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, costs: Tensor, a: Tensor, b: Tensor, size: Tensor | float, solver: Values) -> Tensor:
        with Guard(solver.options):
            values, *found = solver.solve_together(costs, a, b, size)
        ctx.terms = solver.terms
        ctx.save_for_backward(costs, a, b, *found)
        return values

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        costs, a, b, f, g, plan = ctx.saved_tensors
        if not (torch.is_grad_enabled() or any(ctx.needs_input_grad[1:3])):
            return plan * scale[:, None, None], None, None, None, None
        plan, in_a, in_b = gradients(costs, a, b, f, g, ctx.terms)
        return plan * scale[:, None, None], in_a * scale[:, None], in_b * scale[:, None], None, None


class _OfResults(torch.autograd.Function):
    """Of projected points, or of costs in the place of x. No n×m matrix is made unless it is asked for."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor | None, a: Tensor, b: Tensor, solver: Values) -> Tensor:
        with Guard(solver.options):
            ctx.results = solver.solve_each()
        ctx.terms, ctx.options = solver.terms, solver.options
        ctx.save_for_backward(x, y, a, b)
        return a.new_tensor([_objective(result) for result in ctx.results])

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        inputs, needed = ctx.saved_tensors, ctx.needs_input_grad[:4]
        _, _, a, b = inputs
        if torch.is_grad_enabled() and a.shape[1] * b.shape[1] <= MOST_PAIRS:
            found = _differentiable_gradients(ctx.results, inputs, needed, ctx.terms, ctx.options.cost)
        else:
            with Guard(ctx.options):
                each = [
                    _gradients(result, needed, first, second)
                    for result, first, second in zip(ctx.results, a, b, strict=True)
                ]
            found = [
                torch.stack(parts).to(a) if wanted else None
                for parts, wanted in zip(zip(*each, strict=True), needed, strict=True)
            ]
            found = [None if part is None else _Final.apply(part, *inputs) for part in found]
        return *(None if part is None else part * scale.reshape(-1, *[1] * (part.ndim - 1)) for part in found), None


class _Final(torch.autograd.Function):
    """A gradient that depends on the inputs, but cannot say how. Left off the graph, it would pass for a constant."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *inputs: Tensor | None) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> None:
        raise UotError(f"second derivatives of loss need the whole plan, and so at most {MOST_PAIRS:,} pairs of points")


def _differentiable_gradients(
    results: list[Result], inputs: tuple[Tensor, ...], needed: tuple[bool, ...], terms: Terms, cost: str
) -> list[Tensor | None]:
    x, y, a, b = inputs
    f, g = (torch.stack([like(result.potential(side), a) for result in results]) for side in SIDES)
    if y is None:
        plan, in_a, in_b = gradients(x, a, b, f, g, terms)
        return [plan, None, in_a, in_b]
    sides = [points.view_as(points) for points in (x, y)]  # x may be y
    costs, _ = Batch(
        sides[0], sides[1], None, a, b, "euclidean" if cost == "euclidean" else "sqeuclidean", True
    ).costs()
    plan, in_a, in_b = gradients(costs, a, b, f, g, terms)
    moved = (
        torch.autograd.grad(costs, side, plan, create_graph=True)[0] if wanted else None
        for side, wanted in zip(sides, needed, strict=False)
    )
    return [*moved, in_a, in_b]


def _gradients(result: Result, needed: tuple[bool, ...], a: Tensor, b: Tensor) -> list[Any]:
    found: list[Any] = [None] * 4
    for number, (side, other) in enumerate(zip(SIDES, (b, a), strict=True)):
        (plan, rows), masses = result.rows_of(side), result.masses(side)
        if needed[number] and plan.problem.cost.power:
            found[number] = like(rows.scatter(masses[:, None] * plan.mean_cost_gradients()), a)
        elif needed[number]:
            found[number] = like(rows.scatter(result.inputs.target.scatter(plan.rows(masses).T).T), a)
        if needed[2 + number]:
            potential, penalty = like(result.potential(side), a), plan.problem.source_penalty
            ratios = like(plan.ratios(rows), a) if penalty.has_bounds else penalty.asked_ratio(potential)
            found[2 + number] = penalty.value(potential) + plan.problem.eps * (other.sum() - ratios)
    return found
