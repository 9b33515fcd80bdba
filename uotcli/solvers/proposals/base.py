"""What the safeguard asks of a proposal."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from uotcli.backend.arrays import Array
from uotcli.kernels.base import Sweep, Sweeper
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.base import REACH


class Point(NamedTuple):
    """What one iteration has found."""

    number: int
    iterate: Iterate  # after the shift
    shift: Array
    plain: Array  # where the plain step leads
    certified: Iterate  # before the shift, where that is only an estimate
    certificate: Certificate


class Proposal(ABC):
    patience: int  # setbacks in a row before it is given up
    backtracks = False  # whether it builds on the best point alone, or goes on from one that has lost
    reach = REACH

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.reset()

    @abstractmethod
    def is_ready(self, best: Point | None) -> bool: ...

    @abstractmethod
    def propose(self, latest: Point, best: Point) -> Array:
        """The next potential. `latest` is `best` unless it has lost value."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the steps so far."""

    def give_up(self, best: Point) -> None:
        """The place to decide when it will be ready again."""
        self.reset()

    def disappoints(self, best: Point) -> bool:
        """Whether a step that did not lose is a setback all the same."""
        return False

    def sweep(self, kernel: Sweeper, h: Array) -> Sweep:
        return kernel.sweep(h, self.problem.source_penalty)
