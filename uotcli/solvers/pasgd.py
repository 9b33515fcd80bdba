"""Projected averaged stochastic gradient descent on the semi-dual, holding only vectors of the target's length."""

from collections.abc import Iterator

import numpy as np

from uotcli.backend.arrays import Array, dtype_name, like, to_numpy, zeros
from uotcli.backend.draws import Draws, rows_at
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel
from uotcli.kernels.lattice.batches import PaletteBatches
from uotcli.kernels.pairs.reducer import Reducer
from uotcli.kernels.pairs.streamed import reducer_for
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.options import Options
from uotcli.problem.certificate import Iterate
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem
from uotcli.solvers.averaging import Average
from uotcli.solvers.base import Solver, evaluate

MARGIN = 0.1  # of the projection, in units of the problem's scale
CHECK_GROWTH, LEAST_CHECK_GAP = 1.25, 20  # certificates are spaced evenly on a log axis
DRAWS_AT_ONCE = 1 << 15  # rows, to spare a call for each batch


class Pasgd(Solver):
    """Draws from the problem's source, or from `batches`, in which case it certifies nothing."""

    def __init__(
        self,
        problem: Problem,
        g: Array,
        options: Options,
        processes: ProcessGroup,
        batches: Iterator[Array] | None = None,
    ) -> None:
        self.problem, self.options, self._processes = problem, options, processes
        self._batches = batches or _weighted_draws(problem.source, options)
        self._current, self._average, self._steps = g, Average(options.averaging, g, options.budget), 0
        self._last_check = 0 if batches is None else None
        self._ratio_per_mass = problem.source.mass / problem.target.weights
        self._margin = MARGIN * min(problem.mean_cost, problem.target_penalty.rho)
        self._sums = _batch_sums(problem, options)

    @property
    def g(self) -> Array:
        return self.problem.target_penalty.feasible(self._average.value())  # a mean can round past a bound

    def step(self, kernel: Kernel) -> Iterate | None:
        """Raises StopIteration when the batches run out."""
        ratio = self._received(next(self._batches)) * self._ratio_per_mass
        self._steps += 1
        self._current = self.problem.target_penalty.descended(self._current, ratio, self._step_size(), self._margin)
        self._average.add(self._current)
        if not self._check_is_due(kernel):
            return None
        self._last_check = self._steps
        return evaluate(self.problem, kernel, self.g)

    def _received(self, batch: Array) -> Array:
        problem, shard = self.problem, batch[self._processes.shard(len(batch))]
        if len(shard) == 0:
            return self._processes.all_reduce(zeros(batch, len(self._current)))
        logits = problem.target_logits(self._current)
        received = self._sums.received(Measure.uniform(shard), logits, problem.source_penalty)
        return (
            received
            if self._processes.world_size == 1
            else self._processes.all_reduce(received * (len(shard) / len(batch)))
        )

    def _step_size(self) -> float:
        """Per unit weight: the paper's n stands for 1/b."""
        eps, rho, t, power = self.problem.eps, self.problem.target_penalty.rho, self._steps, self.options.step_power
        if self.options.schedule == "theory":
            return self.options.step_scale / rho * (t + 1 / eps) ** -power
        if self.options.schedule == "color":
            return self.options.step_scale * rho / (1 / eps + t**power)
        return self.options.step_scale / (1 / eps + t**power / rho)

    def _check_is_due(self, kernel: Kernel) -> bool:
        if self._last_check is None:
            return False
        gap = max(LEAST_CHECK_GAP, (CHECK_GROWTH - 1) * self._last_check)
        if not kernel.is_linear:  # a certificate costs as much as a pass over the source
            gap = max(gap, len(self.problem.source) / self.options.batch_size)
        return self._steps >= min(self._last_check + gap, self.options.budget)


def _batch_sums(problem: Problem, options: Options) -> Reducer | PaletteBatches:
    if options.kernel in ("auto", "lattice") and PaletteBatches.suit(problem):
        return PaletteBatches(problem)
    # Rounding only has to stay well below the sampling noise.
    precise = options.dtype == "float64" or (options.dtype == "auto" and problem.mean_cost > 1e4 * problem.eps)
    dtype = dtype_name(problem.target.points) if precise else "float32"
    return reducer_for(problem, dtype, TileReducer if options.kernel == "tiles" else None)


def _weighted_draws(source: Measure, options: Options) -> Iterator[Array]:
    draws, size = Draws(int(options.seed)), options.batch_size
    ends = to_numpy(source.probabilities).cumsum(dtype=np.float64)
    while True:
        rows = rows_at(ends, draws.uniform(max(1, DRAWS_AT_ONCE // size) * size))
        yield from (source.at(batch) for batch in like(rows.reshape(-1, size), source.weights))
