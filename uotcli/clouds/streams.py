"""The online regime: PASGD on a source that is never in memory, be it a mapped file or a stream of batches."""

import itertools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from uotcli.backend.arrays import Array, full, namespace, to_numpy, zeros
from uotcli.errors import InputError, UotError
from uotcli.options import CLOUD_TOL, CloudOptions
from uotcli.problem.certificate import Iterate, certify_target
from uotcli.problem.inputs import InputCloud, Inputs, checked_target, output_device_of
from uotcli.problem.mapped import release
from uotcli.problem.measure import Measure
from uotcli.problem.problem import pose
from uotcli.solution.diagnosis import input_warnings
from uotcli.solution.result import Result, StreamTotals
from uotcli.solution.solution import Solution
from uotcli.solvers.base import evaluate
from uotcli.solvers.driver import Driver, drive
from uotcli.solvers.job import Job
from uotcli.solvers.progress import Interrupted
from uotcli.threads import AT_ONCE, chunks

PILOT_POINTS = 1024  # of a stream: what its default ε and ρ are taken from

Embed = Callable[[Array, int], Array]


def solve_online(
    x: np.memmap | Iterable[Array], y: Array, b: Array, options: CloudOptions, job: Job, init: Array = None
) -> Result:
    """The source has mass 1, spread evenly over a file's rows or the stream's distribution."""
    if options.solver not in ("auto", "pasgd") or options.divergence:
        raise InputError("a streamed source can be solved only by pasgd, and without the divergence")
    options = replace(options, solver="pasgd")
    target, coordinates, vectors = checked_target(y, b, options)

    def embed(points: Array, first_row: int = 0) -> Array:
        return coordinates.embed(coordinates.arranged(points, "the source"), "the source", first_row)

    batches: Iterator[Array]
    if isinstance(x, np.memmap):
        totals = StreamTotals(_reserved(len(x)), _reserved(len(x)))
        # This scan also finds bad rows before any work is done.
        costs = (
            len(part) * coordinates.cost.mean(Measure.uniform(part), target.measure) for _, part in _chunks(x, embed)
        )
        scale, pilot, batches = sum(costs) / len(x), embed(x[:PILOT_POINTS]), map(embed, _draws(x, options))
    else:
        if options.tol is not None:
            raise InputError("a stream is seen only once, so no residual can be measured against tol; use max_iter")
        scale, (pilot, batches) = None, _with_pilot(map(embed, x))
    source = InputCloud(Measure.uniform(pilot))
    inputs = Inputs(source, target, coordinates, output_device_of(y, b), vectors, streamed=True)

    def use(driver: Driver) -> Result:
        result = job.report(replace(driver, batches=map(driver.problem.to_device, batches)).solve(init))
        try:
            return _certified(result, x, embed, driver, totals) if isinstance(x, np.memmap) else result
        except KeyboardInterrupt:
            raise Interrupted(Solution(replace(result, status="interrupted"))) from None

    problem = pose(source.measure, target.measure, options, coordinates.cost, scale)
    job.notes.add(*input_warnings(problem, options))
    return drive(problem, inputs, options, CLOUD_TOL, job, use)


def _certified(result: Result, x: np.memmap, embed: Embed, driver: Driver, totals: StreamTotals) -> Result:
    """One pass over the file, which fills in the values for each of its rows."""
    plan = result.plan
    problem, g = plan.problem, plan.g
    f, sent = totals.f, totals.source_marginal
    xp = namespace(g)
    log_ratio, value, cost, error = xp.full_like(g, -xp.inf), zeros(g), 0.0, 0.0
    for rows, points in _chunks(x, embed):
        chunk = Measure(points, full(points, (len(points),), 1 / len(x))).to(problem.device)
        part = replace(problem, source=chunk)
        kernel = plan.choice.build(part, once=True)
        iterate = evaluate(part, kernel, g)
        masses = chunk.weights * xp.exp(iterate.source_log_ratio)
        f[rows], sent[rows] = to_numpy(iterate.f), to_numpy(masses)
        log_ratio, error = xp.logaddexp(log_ratio, iterate.target_log_ratio), max(error, kernel.error)
        value += chunk.weights @ problem.source_penalty.value(iterate.f)
        cost += replace(plan, problem=part).transport_cost(iterate, kernel.name, kernel.dtype, kernel.error)
        release(f, sent)
    whole = Iterate(None, g, None, log_ratio)
    certificate = certify_target(problem, whole, value, 1.0, error)
    met = driver.options.tol is not None and certificate.meets(driver.tol)
    return replace(
        result,
        status="converged" if met else result.status if certificate.is_finite else "diverged",
        seconds=driver.elapsed(),
        history=[*result.history, certificate.log_row(result.iterations, driver.elapsed())],
        certificate=certificate,
        details={**result.details, "passes": 1 + round(result.iterations * driver.options.batch_size / len(x))},
        stream=StreamTotals(f, sent, whole, cost),
    )


def _chunks(x: np.memmap, embed: Embed) -> Iterator[tuple[slice, Array]]:
    for rows in chunks(len(x), max(1, AT_ONCE // x[:1].size)):
        yield rows, embed(x[rows], rows.start)
        release(x)


def _draws(x: np.memmap, options: CloudOptions) -> Iterator[np.ndarray]:
    generator = np.random.default_rng(options.seed)
    while True:
        yield x[generator.integers(len(x), size=options.batch_size)]
        release(x)


def _with_pilot(batches: Iterator[Array]) -> tuple[Array, Iterator[Array]]:
    first: list[Array] = []
    while sum(map(len, first)) < PILOT_POINTS and (batch := next(batches, None)) is not None:
        first.append(batch)
    if not first:
        raise InputError("the source yielded no batch")
    return namespace(first[0]).concat(first), itertools.chain(first, batches)


def _reserved(count: int) -> np.memmap:
    """A vector in a temporary file. Its space is taken now: a mapped write to a full disk kills the process."""
    size = 8 * count
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.writelines(bytes(part.stop - part.start) for part in chunks(size, AT_ONCE))
                file.flush()
            return np.memmap(file, np.float64, "r+", shape=(count,))
    except OSError as error:
        raise UotError(
            f"{tempfile.tempdir or 'TMPDIR'}: cannot reserve {2 * size / 1e6:,.1f} MB for a streamed source's results: "
            f"{error.strerror}; set TMPDIR to a folder with room"
        ) from error
