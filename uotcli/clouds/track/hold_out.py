"""How well the plans of a time course predict a time that they have not seen."""

from dataclasses import replace

from uotcli.backend.devices import CPU
from uotcli.clouds.solve import solve_clouds
from uotcli.clouds.track.cells import Cells
from uotcli.clouds.track.step import Step, TrackOptions
from uotcli.problem.costs import COSTS
from uotcli.problem.measure import Measure
from uotcli.solvers.job import Job

JUDGED_CELLS = 2000  # a side: more would take longer, and fewer would leave more noise in the errors


def held_out(cells: Cells, options: TrackOptions, job: Job) -> tuple[list[dict[str, float]], list[str]]:
    """The errors at each inner time, which are Wasserstein distances in the cost's own space; and any warnings."""
    cells.check_inner_times()
    cost, errors, warnings = COSTS[options.cost], [], []
    for before, held, after in zip(cells.snapshots, cells.snapshots[1:], cells.snapshots[2:], strict=False):
        step, share = Step.solved(before, after, options, job), (held.time - before.time) / (after.time - before.time)
        truth = Measure(cost.project(CPU.put(held.points)), held.shares).thinned(JUDGED_CELLS)[0]
        guesses = (step.between(share, JUDGED_CELLS, options.seed, at_random=blind) for blind in (False, True))
        ours, chance = (_distance(Measure.uniform(cost.project(CPU.put(each))), truth, options) for each in guesses)
        errors.append(
            {"time": held.time, "error": ours, "random_error": chance, "ratio": ours / chance if chance else 1.0}
        )
        warnings += step.warnings
    return errors, warnings


def _distance(guess: Measure, truth: Measure, options: TrackOptions) -> float:
    sharp = replace(options, eps=0.003 * COSTS["sqeuclidean"].mean(guess, truth), rho=float("inf"), tol=1e-2)
    return (solve_clouds(guess.points, truth.points, None, truth.weights, sharp, Job()).transport_cost or 0) ** 0.5
