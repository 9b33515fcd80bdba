"""How well the plans of a time course predict a time that they have not seen."""

from uotcli.backend.devices import CPU
from uotcli.clouds.distance.api import distinct, measured
from uotcli.clouds.track.cells import Cells
from uotcli.clouds.track.options import TrackOptions
from uotcli.clouds.track.step import Step
from uotcli.options import DistanceOptions
from uotcli.problem.costs import COSTS
from uotcli.problem.measure import Measure
from uotcli.solvers.job import Job

JUDGED_CELLS = 2000  # a side: more would take longer, and fewer would leave more noise in the errors
JUDGE_TOL = 2e-3  # of an error: a finer one would be lost in that noise


def held_out(cells: Cells, options: TrackOptions, job: Job) -> tuple[list[dict[str, float]], list[str]]:
    """The errors at each inner time, which are Wasserstein distances under the course's cost; and any warnings."""
    cells.check_inner_times()
    cost, judge, errors, warnings = COSTS[options.cost], Job(), [], []
    judging = DistanceOptions(p=cost.power, tol=JUDGE_TOL, device="cpu")
    for before, held, after in zip(cells.snapshots, cells.snapshots[1:], cells.snapshots[2:], strict=False):
        step, share = Step.solved(before, after, options, job), (held.time - before.time) / (after.time - before.time)
        truth = distinct(Measure(cost.project(CPU.put(held.points)), held.shares).thinned(JUDGED_CELLS)[0])
        drawn = (step.between(share, JUDGED_CELLS, options.seed, at_random=blind) for blind in (False, True))
        guesses = (distinct(Measure.uniform(cost.project(CPU.put(points)))) for points in drawn)
        ours, chance = (float(measured(guess, truth, judging, judge).value) for guess in guesses)
        ratio = ours / chance if chance else 1.0
        errors.append({"time": held.time, "error": ours, "random_error": chance, "ratio": ratio})
        warnings += step.warnings
    return errors, [*warnings, *judge.notes]
