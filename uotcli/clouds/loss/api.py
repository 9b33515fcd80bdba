"""`uotcli.loss`: the problem's value for training."""

from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.clouds.loss.batches import Batch, shaped
from uotcli.clouds.loss.transforms import is_transforming, transformable
from uotcli.clouds.loss.values import Values
from uotcli.clouds.solve import check_points_or_matrix
from uotcli.errors import InputError, Notes, warn
from uotcli.options import CloudOptions, Keywords
from uotcli.solution.diagnosis import uneven_totals
from uotcli.solution.result import SIDES, Result
from uotcli.solution.solution import Solution
from uotcli.solvers.driver import WITH_ITSELF
from uotcli.solvers.job import Job


def loss(
    x: Tensor | None = None,
    y: Tensor | None = None,
    a: Tensor | None = None,
    b: Tensor | None = None,
    *,
    eps: float,
    rho: float | None = None,
    tol: float | None = None,
    cost: str = "sqeuclidean",
    cost_matrix: Tensor | None = None,
    divergence: bool = False,
    normalize: bool = False,
    init: Array = None,
    return_solution: bool = False,
    **options: Unpack[Keywords],
) -> Any:
    """The objective of `solve`, or with `divergence` the Sinkhorn divergence, as a differentiable tensor.

    x is n×d, or B×n×d for B values; y and the weights may be batched too, or shared. Points without weight are
    padding. `cost_matrix` (n×m or B×n×m) takes the place of x and y. With `return_solution` the result is
    `(value, solution)`, with a list of solutions for a batch; either can be the next call's `init`.

    ε and ρ must be given: defaults would follow the points, and the gradient would miss that.
    """
    settings = CloudOptions.of(
        loss, options, eps=eps, rho=rho, tol=tol, cost=cost, divergence=divergence, normalize=normalize
    )
    if eps is None or None in (settings.side("source")[1], settings.side("target")[1]):
        raise InputError("loss needs eps and rho: defaults would change with the points")
    check_points_or_matrix(x, y, cost_matrix, settings)
    tensors, is_batched = shaped({"x": x, "y": y} if cost_matrix is None else {"cost_matrix": cost_matrix}, a, b)
    notes, solutions = Notes(), []

    def values_of(*given: Tensor, init: Array = None) -> Tensor:
        batch = Batch.of(dict(zip(tensors, given, strict=True)), settings, is_batched)
        values, results = _solved(batch, settings, init, return_solution)
        if a is not None or b is not None:
            for pair, totals in enumerate(zip(batch.a.sum(1).tolist(), batch.b.sum(1).tolist(), strict=True)):
                notes.add(*(f"pair {pair}: " * is_batched + text for text in uneven_totals(*totals)))
        for pair, result in results.items():
            notes.add(*(f"pair {pair}: " * is_batched + text for text in result.warnings))
            solutions.append(Solution(result))
        return values

    if is_transforming() and return_solution:
        raise InputError("return_solution does not work within torch.func's transforms")
    values = (
        transformable(values_of, *tensors.values()) if is_transforming() else values_of(*tensors.values(), init=init)
    )
    warn(notes)
    model = x if cost_matrix is None else cost_matrix
    assert model is not None
    dtype = torch.float32 if model.dtype == torch.float16 else model.dtype  # 65,504 is soon passed
    value = (values if is_batched else values[0]).to(dtype).to(model.device)
    return (value, solutions if is_batched else solutions[0]) if return_solution else value


def _solved(batch: Batch, options: CloudOptions, init: Array, every: bool) -> tuple[Tensor, dict[int, Result]]:
    """The values, with the results of every pair or else of those that may have something to warn of."""
    jobs = [Job() for _ in range(len(batch.a))]
    main = Values(batch, options, batch.start(init), jobs)
    values, pairs = main.values, set(range(len(jobs)) if every else main.driven)
    if options.divergence:
        values = values + main.terms.eps / 2 * (batch.a.sum(1) - batch.b.sum(1)) ** 2
        for side in SIDES:
            own = Values(batch.with_itself(side), options, None, [job.part(WITH_ITSELF.format(side)) for job in jobs])
            values, pairs = values - own.values / 2, pairs | set(own.driven)
    results = {}
    for pair in sorted(pairs):
        with Guard(options):
            result = jobs[pair].report(main.result(pair))
        results[pair] = replace(result, divergence=values[pair].item()) if options.divergence else result
    return values, results
