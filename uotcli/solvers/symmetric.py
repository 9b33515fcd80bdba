"""The averaged iteration for a cloud's problem with itself, where f = g."""

from uotcli.backend.arrays import Array, combination
from uotcli.kernels.base import Kernel
from uotcli.problem.certificate import Iterate
from uotcli.problem.problem import Problem
from uotcli.solvers.base import Solver, evaluate


class Symmetric(Solver):
    """g ← (g + response(g))/2. The kernel is positive definite, so each step at least halves the error, at any ε.

    That leaves no trace of the slow directions in which f and g move apart.
    """

    def __init__(self, problem: Problem, g: Array) -> None:
        self.problem, self.g = problem, g

    def step(self, kernel: Kernel) -> Iterate:
        iterate = evaluate(self.problem, kernel, self.g)
        self.g = combination((0.5, iterate.g), (0.5, iterate.f))
        return iterate
