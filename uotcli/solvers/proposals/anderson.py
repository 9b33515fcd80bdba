"""Anderson mixing: the combination of recent steps that would leave the smallest step still to take."""

from uotcli.backend.arrays import Array, dtype_name, empty, full, namespace, solve_linear
from uotcli.solvers.proposals.base import Point, Proposal

MEMORY = 20  # steps; each costs two vectors
RIDGE = 1e-9  # keeps nearly parallel steps from getting huge coefficients
MIX_FROM = 0.3  # the residual below which steps are close enough to linear to be mixed
STALLED = 100  # iterations after which it is tried at any residual: it alone can cross a long, even slope


class Mixing(Proposal):
    patience = 4
    _from_residual, _from_number = MIX_FROM, STALLED

    def is_ready(self, best: Point | None) -> bool:
        if best is None or dtype_name(best.plain) != "float64":  # it needs the digits
            return False
        return self._count > 0 or best.certificate.residual < self._from_residual or best.number >= self._from_number

    def reset(self) -> None:
        self._count = 0

    def give_up(self, best: Point) -> None:
        self._count, self._from_number = 0, best.number + STALLED
        self._from_residual = min(best.certificate.residual / 3, MIX_FROM)

    def propose(self, latest: Point, best: Point) -> Array:
        if not self._count:
            metric = self.problem.target.probabilities * latest.iterate.target_ratio
            self._scale = namespace(metric).sqrt(metric / metric.sum()) / self.problem.eps
            self._ends, self._steps = empty(metric, 2, MEMORY, len(metric))
            self._gram, self._ones = empty(metric, MEMORY, MEMORY), full(metric, (MEMORY,), 1)
        slot, self._count = self._count % MEMORY, self._count + 1
        used = min(self._count, MEMORY)
        self._ends[slot] = latest.plain
        self._steps[slot] = step = (latest.plain - latest.iterate.g) * self._scale
        self._gram[slot, :used] = self._gram[:used, slot] = self._steps[:used] @ step
        self._gram[slot, slot] = self._gram[slot, slot] * (1 + RIDGE) + 1e-154
        coefficients = solve_linear(self._gram[:used, :used], self._ones[:used])
        return (coefficients / coefficients.sum()) @ self._ends[:used]
