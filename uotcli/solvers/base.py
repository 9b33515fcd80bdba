"""What the loop asks of an algorithm, and the semi-dual pieces that algorithms share."""

from abc import ABC, abstractmethod
from dataclasses import astuple

from uotcli.backend.arrays import Array
from uotcli.backend.processes import ProcessGroup
from uotcli.kernels.base import Kernel, Sweep, Sweeper
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.problem.problem import Problem

REACH = 2.5  # about what one step takes off the residual


class Solver(ABC):
    """One iteration is `step`, then `review` if the step produced something to certify."""

    g: Array  # the current guess

    def reach(self) -> float:
        """Times the tolerance: the residual from which the next iterate may well be the last."""
        return REACH

    @abstractmethod
    def step(self, kernel: Kernel) -> Iterate | None:
        """Take one step, and return the potentials that it evaluated in full, if any."""

    def review(self, certificate: Certificate) -> None:  # noqa: B027
        """Learn how good the last iterate was."""


def evaluate(problem: Problem, kernel: Sweeper, g: Array) -> Iterate:
    return iterate_of(problem, g, kernel.sweep(problem.target_logits(g), problem.source_penalty))


def iterate_of(problem: Problem, g: Array, sweep: Sweep) -> Iterate:
    f = problem.source_penalty.potential(sweep.rows, sweep.log_ratio, problem.eps)
    return Iterate(f, g, sweep.log_ratio, sweep.columns - problem.target.log_weights, sweep.entropies, sweep.means)


def agreed(certificate: Certificate, processes: ProcessGroup) -> Certificate:
    return certificate if processes.world_size == 1 else Certificate(*processes.broadcast(*astuple(certificate)))
