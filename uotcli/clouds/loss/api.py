"""`uotcli.loss`: the problem's value for training."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Unpack

import torch
from torch import Tensor

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.clouds.loss.batches import Batch
from uotcli.clouds.loss.values import Values
from uotcli.clouds.solve import check_points_or_matrix
from uotcli.errors import InputError, warn
from uotcli.options import CloudOptions, Keywords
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
    settings = CloudOptions.of(loss, options, eps=eps, rho=rho, tol=tol, cost=cost, divergence=divergence)
    if eps is None or None in (settings.side("source")[1], settings.side("target")[1]):
        raise InputError("loss needs eps and rho: defaults would change with the points")
    check_points_or_matrix(x, y, cost_matrix, settings)
    batch = Batch.of(x, y, cost_matrix, a, b, cost)
    jobs = [Job() for _ in range(len(batch.a))]
    main = Values(batch, settings, batch.start(init), jobs)
    values, parts = main.values, []
    if divergence:
        parts = [
            Values(batch.with_itself(side), settings, None, [job.part(WITH_ITSELF.format(side)) for job in jobs])
            for side in SIDES
        ]
        values = values - (parts[0].values + parts[1].values) / 2 + eps / 2 * (batch.a.sum(1) - batch.b.sum(1)) ** 2
    results = _results(main, parts, jobs, values, return_solution)
    warn(f"pair {pair}: " * batch.is_batched + text for pair, result in results.items() for text in result.warnings)
    model = x if cost_matrix is None else cost_matrix
    assert model is not None
    values = values.to(torch.float32 if model.dtype == torch.float16 else model.dtype).to(
        model.device
    )  # 65,504 is soon passed
    value = values if batch.is_batched else values[0]
    solutions = [Solution(result) for result in results.values()]
    return (value, solutions if batch.is_batched else solutions[0]) if return_solution else value


def _results(main: Values, parts: list[Values], jobs: list[Job], values: Tensor, every: bool) -> dict[int, Result]:
    """Those that were asked for, or else those that may have something to warn of."""
    pairs = range(len(values)) if every else sorted({pair for solver in (main, *parts) for pair in solver.driven})
    with Guard(main.options) if pairs else nullcontext():
        return {
            pair: replace(jobs[pair].report(main.result(pair)), divergence=values[pair].item() if parts else None)
            for pair in pairs
        }
