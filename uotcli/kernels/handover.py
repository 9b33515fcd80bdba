"""The grid and the lattice scale all their sums by one exponent. Where it cannot hold them, another kernel goes on."""

from collections.abc import Callable
from typing import TypeVar

from uotcli.backend.arrays import Array
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.problem.penalties import Penalty

T = TypeVar("T")


class OutOfRange(ArithmeticError):
    """Terms that matter may have underflowed."""


class Handover(Kernel):
    def __init__(self, first: Kernel, other: Callable[[], Kernel]) -> None:
        super().__init__(first.geometry)
        self._kernel, self._other = first, other
        self._copy_figures()

    def rows(self, h: Array) -> Array:
        return self._ask(lambda kernel: kernel.rows(h))

    def columns(self, k: Array) -> Array:
        return self._ask(lambda kernel: kernel.columns(k))

    def sweep(self, h: Array, penalty: Penalty) -> Sweep:
        return self._ask(lambda kernel: kernel.sweep(h, penalty))

    def sketched_sweep(self, h: Array, penalty: Penalty, draws: int, seed: int) -> tuple[Sweep, Callable[[], Sweeper]]:
        return self._ask(lambda kernel: kernel.sketched_sweep(h, penalty, draws, seed))

    def mean_costs(self, h: Array, grid_rows: Array = None) -> Array:
        return self._ask(lambda kernel: kernel.mean_costs(h, grid_rows))

    def average(self, h: Array, values: Array) -> Array:
        return self._ask(lambda kernel: kernel.average(h, values))

    def _ask(self, question: Callable[[Kernel], T]) -> T:
        try:
            answer = question(self._kernel)
        except OutOfRange:
            self._kernel = self._other()
            answer = question(self._kernel)
        self._copy_figures()
        return answer

    def _copy_figures(self) -> None:
        kernel = self._kernel
        self.name, self.dtype, self.error = kernel.name, kernel.dtype, kernel.error
        self.is_linear, self.can_sketch = kernel.is_linear, kernel.can_sketch
