"""Averages what `uot barycenter` was pointed to, and writes the points."""

import time
from pathlib import Path

import numpy as np

from uotcli.backend.guard import Guard
from uotcli.cli.clouds.settings import BarycenterSettings
from uotcli.cli.clouds.several import read_several
from uotcli.cli.report import Exit, Reporter
from uotcli.clouds.barycenter import checked_shares, find_barycenter
from uotcli.files.atomic import atomic_file
from uotcli.files.clouds.sheet import listing
from uotcli.files.runs import table_text
from uotcli.solvers.job import Job


def average_and_save(settings: BarycenterSettings, reporter: Reporter) -> Exit:
    output, job = settings.output or Path("barycenter.npy"), Job(reporter.solving)
    settings.check_output(output, [".npy", ".csv"])
    with Guard(settings.options):
        names, clouds, columns, _ = read_several(settings, reporter, normalize=True)
        started, shares = time.perf_counter(), checked_shares(settings.shares, len(clouds)).tolist()
        points, steps, converged = find_barycenter(clouds, shares, settings.options, job)
    seconds = time.perf_counter() - started
    with atomic_file(output) as file:
        if output.suffix.lower() == ".npy":
            np.save(file, points)
        else:
            file.write(table_text([*([columns] if columns else []), *points.tolist()]).encode())
    summary = {
        "command": "barycenter",
        "output": output,
        "status": "converged" if converged else "max_iter",
        "converged": converged,
        "clouds": names,
        "shares": shares,
        "points": len(points),
        "columns": columns,
        "iterations": steps,
        "seconds": seconds,
        "warnings": list(job.notes),
    }
    reporter.warnings(job.notes, output)
    parts = listing(f"{name!r} ({share:.0%})" for name, share in zip(names, shares, strict=True))
    reporter.result(summary, f"{output}: {len(points):,} points that average {parts}, in {seconds:.2f} s")
    return Exit.DONE if converged else Exit.NOT_CONVERGED
