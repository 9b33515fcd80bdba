"""What a caller learns of a solve before it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from uotcli.solution.solution import Solution


@dataclass(frozen=True)
class Progress:
    """What a callback is told after each iteration."""

    stage: str  # "start" on easier problems, then "solve", then "debias" on a cloud's problem with itself
    iteration: int
    max_iter: int
    seconds: float
    residual: float | None  # the latest that was measured in this stage
    tol: float | None  # None when the solver runs its whole budget
    _solution: Callable[[], Solution] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)  # the warnings that have come up so far

    def solution(self) -> Solution:
        """The best answer so far, with status "running"."""
        return self._solution()


Callback = Callable[[Progress], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came during a solve. `solution` is the best answer until then; its `g` can be a later `init`."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return Interrupted, (self.solution,)
