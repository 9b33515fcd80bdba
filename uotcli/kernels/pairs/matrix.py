"""Tiles that are read from the user's cost matrix."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from uotcli.backend.arrays import Array, cast, dtype_name, full, namespace, roundoff, zeros
from uotcli.backend.devices import Device
from uotcli.kernels.pairs.reducer import Reduction
from uotcli.kernels.pairs.tiles import LOWEST_LOGIT, TileReducer, tiles_of
from uotcli.problem.matrix import CostMatrix
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty

T = TypeVar("T")

FORBIDDEN = -1e30  # the logit that stands for −∞ where a whole row has nothing else


class MatrixReducer(TileReducer):
    cost: CostMatrix

    def over_tiles(self, points: Array, h: Array, use: Callable[[slice, Array, Array], T]) -> Iterator[T]:
        xp = namespace(h)

        def tile(rows: slice) -> T:
            logits = self.cost.between(points[rows], self.cloud.points) * (-1 / self.eps)
            logits += h
            top = xp.clip(xp.max(logits, axis=1), FORBIDDEN, None)
            logits -= top[:, None]
            return use(rows, cast(xp.clip(logits, LOWEST_LOGIT[self.dtype], None, out=logits), self.dtype), top)

        return Device.of(h).map(tile, tiles_of(len(points), h))

    def reduce(
        self, x: Measure, h: Array, penalty: Penalty | None = None, values: Array = None, draws: int = 0, seed: int = 0
    ) -> Reduction:
        """Column sums go through the matrix by its rows too, or a mapped file would be read again for each tile."""
        if not self.cost.is_transposed or penalty or draws:
            return super().reduce(x, h, penalty, values, draws, seed)
        xp, log_sums = namespace(h), full(h, len(x), FORBIDDEN)
        averages = None if values is None else zeros(h, len(x), values.shape[1])
        for part in tiles_of(len(h), x.weights):
            some = MatrixReducer(self.cloud[part], self.eps, self.cost, self.dtype)
            found = TileReducer.reduce(some, x, h[part], None, None if values is None else values[part])
            log_sums = xp.logaddexp(log_sums, found.rows)
            if averages is not None:
                averages += xp.exp(found.rows - log_sums)[:, None] * (found.averages - averages)
        return Reduction(log_sums, zeros(h, len(h)), averages=averages)

    def error(self, x: Measure) -> float:
        """Logits are narrowed only once their row's largest is taken off."""
        return 15 * self._roundoff() + 2 * roundoff(dtype_name(x.points)) * self.cost.size / self.eps
