"""Solves between two point clouds that are held in memory."""

from dataclasses import replace

from torch import Tensor

from uotcli.driver import Callback, Driver, placed
from uotcli.inputs import Array, Side, Space, as_points, as_vector, home_of
from uotcli.options import CLOUD_TOL, CloudOptions
from uotcli.outcome import Outcome
from uotcli.problem import Problem, pose
from uotcli.solution import Frame, Solution
from uotcli.solvers.run import Run
from uotcli.team import Team


def solve_clouds(
    x: Array,
    y: Array,
    a: Array,
    b: Array,
    options: CloudOptions,
    init: Array = None,
    callback: Callback | None = None,
    team: Team | None = None,
) -> Solution:
    target, space = target_side(y, b, options)
    source = Side.of(as_points(x, "the source", target.measure.dim), a, space, "source")
    frame = Frame(source, target, space, home_of(x, y, a, b))
    problem = pose(source.measure, target.measure, options, euclidean=options.cost == "euclidean")
    problem = placed(problem, options, CLOUD_TOL)
    driver = Driver(lambda outcome: Solution(outcome, frame), callback)
    outcome = driver.solve(Run(problem, options, CLOUD_TOL, init=starting_potential(init, target, problem), team=team))
    return Solution(_with_divergence(outcome, driver) if options.divergence else outcome, frame)


def target_side(y: Array, b: Array, options: CloudOptions) -> tuple[Side, Space]:
    points = as_points(y, "the target")
    space = Space.around(points, options.cost)
    return Side.of(points, b, space, "target"), space


def starting_potential(init: Array, target: Side, problem: Problem) -> Tensor | None:
    if init is None:
        return None
    g = as_vector(init.g if isinstance(init, Solution) else init, "init", len(target.points))
    return problem.adopt(target.select(g))


def _with_divergence(outcome: Outcome, driver: Driver) -> Outcome:
    """S(a, b) = OT(a, b) − ½ OT(a, a) − ½ OT(b, b) + ε/2 (|a| − |b|)²."""
    problem, main = outcome.coupling.problem, outcome.certificate
    if main is None:
        return outcome
    if problem.source.equals(problem.target):
        return replace(outcome, divergence=0.0)
    divergence = main.objective + problem.eps / 2 * (problem.source.mass - problem.target.mass) ** 2
    for name, side in (("source", problem.source), ("target", problem.target)):
        own = driver.solve_further(outcome, replace(problem, source=side, target=side))
        outcome = outcome.including(own, f"the {name}'s problem with itself")
        if own.certificate is None:
            return outcome
        divergence -= own.certificate.objective / 2
    return replace(outcome, divergence=divergence)
