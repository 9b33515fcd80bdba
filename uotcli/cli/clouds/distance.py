"""Measures what `uot distance` was pointed to, and writes the matrix."""

import math
import time
from dataclasses import asdict
from itertools import combinations
from pathlib import Path

import numpy as np

from uotcli.backend.guard import Guard
from uotcli.cli.clouds.settings import DistanceSettings
from uotcli.cli.clouds.several import read_several
from uotcli.cli.report import Exit, Reporter
from uotcli.clouds.distance.api import Distance, distinct, measured
from uotcli.errors import InputError
from uotcli.files.distances import write_distances
from uotcli.kernels.placement import check_setup
from uotcli.options import DistanceOptions
from uotcli.problem.measure import Measure
from uotcli.solvers.job import Job


def measure_and_save(settings: DistanceSettings, reporter: Reporter) -> Exit:
    is_one_pair = len(settings.files) == 2 and not settings.by
    output = settings.output or (None if is_one_pair else Path("distances.csv"))
    if output:
        settings.check_output(output, [".csv"])
    check_setup(settings.options)
    with Guard(settings.options):
        names, clouds, _, is_whole = read_several(
            settings, reporter, normalize=settings.options.normalize, skip_bad=not is_one_pair
        )
        if len(names) < 2:
            raise InputError(f"{settings.files[0]}: column {settings.by!r} has only the value {names[0]!r}")
        clouds, pairs = list(map(distinct, clouds)), list(combinations(range(len(names)), 2))
        matrix, errors, converged = np.zeros((len(names), len(names))), list[dict[str, str]](), True
        for done, (i, j) in enumerate(pairs):
            reporter.files_done(done, len(pairs), f"{names[i]} to {names[j]}", "pairs")
            try:
                found = _measure((names[i], names[j]), (clouds[i], clouds[j]), settings.options, reporter, is_one_pair)
            except InputError as error:
                errors.append({"source": names[i], "target": names[j], "error": f"{names[i]} to {names[j]}: {error}"})
                found = Distance(math.nan, math.nan, math.nan, True)
            matrix[i, j] = matrix[j, i] = found.value
            converged &= found.converged
    if len(errors) == len(pairs):
        raise InputError(errors[0]["error"])
    for failure in errors:
        reporter.say(f"error: {failure['error']}")
        reporter.result({**failure, "status": "failed"}, None)
    if output:
        write_distances(output, names, matrix)
        reporter.tell(f"{output}: the distances between {len(names)} clouds")
    elif not settings.report.json:
        reporter.answer(repr(float(matrix[0, 1])))
    return Exit.FAILED if errors or not is_whole else Exit.DONE if converged else Exit.NOT_CONVERGED


def _measure(
    names: tuple[str, str], clouds: tuple[Measure, Measure], options: DistanceOptions, reporter: Reporter, tell: bool
) -> Distance:
    started, job, pair = time.perf_counter(), Job(reporter.solving), " to ".join(names)
    found = measured(*clouds, options, job, lambda lower, upper: reporter.doing(f"{lower:.4g} to {upper:.4g}"))
    summary = {
        "command": "distance",
        "source": names[0],
        "target": names[1],
        "status": "converged" if found.converged else "too_wide",
        **asdict(found),
        **{name: getattr(options, name) for name in ("p", "rho", "tol")},
        "seconds": (seconds := time.perf_counter() - started),
        "warnings": list(job.notes),
    }
    reporter.warnings(job.notes, pair)
    sentence = f"{pair}: W{options.p} is between {found.lower:.7g} and {found.upper:.7g} ({seconds:.2f} s)"
    reporter.result(summary, sentence if tell else None)
    return found
