"""Reads what `uot track` was pointed to, solves it, and writes the run folder."""

from dataclasses import asdict
from typing import Any

import numpy as np

from uotcli import __version__
from uotcli.backend.guard import Guard
from uotcli.cli.clouds.inputs import check_label_count
from uotcli.cli.clouds.settings import TrackSettings
from uotcli.cli.clouds.tables import about_rows, table_of
from uotcli.cli.report import Exit, Reporter
from uotcli.clouds.track.cells import Cells
from uotcli.clouds.track.course import TimeCourse, solve_course
from uotcli.clouds.track.hold_out import held_out
from uotcli.errors import InputError
from uotcli.files.clouds import Cloud, Side, read_clouds
from uotcli.files.runs import Table, check_run_folder, write_run
from uotcli.kernels.placement import check_setup
from uotcli.problem.costs import COSTS
from uotcli.solution.solution import result_of
from uotcli.solvers.job import Job

CONVINCING_RATIO = 0.95  # of the error of random pairs: nearer to 1, the noise of the draws could explain the gain


def track_and_save(settings: TrackSettings, reporter: Reporter) -> Exit:
    options, folder = settings.options, settings.folder
    check_run_folder(folder, filter(None, (settings.source, settings.weights, settings.config)))
    check_setup(options)
    reporter.doing("reading")
    numbers = {role: name for role, name in (("time", settings.time), ("growth", settings.growth)) if name is not None}
    (cloud,) = read_clouds([Side(settings.source, settings.where, settings.weights, numbers)], settings.reading)
    check_label_count(settings.source, cloud, settings.reading)
    with Guard(options):
        cells = _checked(cloud, settings)
        reporter.notes(cloud.notes)
        job = Job(reporter.solving)
        course = solve_course(cells, options, job)
        errors, warnings = held_out(cells, options, job) if settings.hold_out else (None, [])
        reporter.doing("finishing")
        arrays = {f"at_{text}": course.at(float(text), seed=options.seed) for text in settings.at}
        tables = {"rows": _rows(cloud, course)}
        if cloud.labels is not None:
            masses = [course.transitions(*course.times[n : n + 2]) for n in range(len(course.solutions))]
            arrays |= {f"transitions_{number}": each for number, each in enumerate(masses)}
            tables["transitions"] = _transitions(course, masses)
        summary = _summary(settings, cloud, cells, course, job)
    summary |= {"hold_out": errors, "warnings": list(dict.fromkeys([*course.warnings, *warnings])), "run_dir": folder}
    log = [{**row, "step": number} for number, step in enumerate(course.solutions) for row in step.history]
    write_run(folder, summary, arrays, log, tables=tables)
    _report(summary, reporter)
    return Exit.of(summary["status"])


def _checked(cloud: Cloud, settings: TrackSettings) -> Cells:
    """Everything that can be refused is, before the first solve."""
    times, growth, cost = cloud.numbers["time"], cloud.numbers.get("growth"), COSTS[settings.options.cost]
    try:
        cells = Cells.of(cloud.points, times, cloud.labels, growth, cloud.weights, cost, cloud.rows)
        for text in settings.at:
            cells.step_at(text)
        if settings.hold_out:
            cells.check_inner_times()
    except InputError as error:
        raise InputError(f"{settings.source}: {error}") from error
    return cells


def _rows(cloud: Cloud, course: TimeCourse) -> Table:
    columns = {**about_rows(cloud), "time": cloud.numbers["time"], "growth": course.growth}
    if cloud.labels is not None:
        columns |= {f"fate_{name}": fates for name, fates in zip(course.labels(), course.fates.T, strict=True)}
    return table_of(columns)


def _transitions(course: TimeCourse, masses: list[np.ndarray]) -> Table:
    rows: list[list[object]] = [["source_time", "target_time", "source", "target", "mass", "share"]]
    for start, end, table in zip(course.times, course.times[1:], masses, strict=False):
        for source, row in zip(course.labels(start), table, strict=True):
            cells = zip(course.labels(end), row.tolist(), (row / (row.sum() or 1)).tolist(), strict=True)
            rows += [[start, end, source, *cell] for cell in cells]
    return rows


def _summary(settings: TrackSettings, cloud: Cloud, cells: Cells, course: TimeCourse, job: Job) -> dict[str, Any]:
    whole, snapshots = job.report(result_of(course.solutions[-1])), []
    for snapshot in cells.snapshots:
        shares, growth = snapshot.shares, course.growth[snapshot.rows]
        entry = {"time": snapshot.time, "points": len(shares), "growth": shares @ growth}
        if labels := snapshot.labels:
            totals = labels.totals(np.column_stack([np.ones(len(shares)), shares, shares * growth]))
            entry["labels"] = [
                {"label": name, "points": int(count), "share": share, "growth": grown / share}
                for name, (count, share, grown) in zip(labels.names, totals, strict=True)
            ]
        snapshots.append(entry)
    return {
        "command": "track",
        "status": whole.status,
        "converged": whole.status == "converged",
        "seconds": whole.seconds,
        "times": course.times,
        "snapshots": snapshots,
        "steps": [solution.summary() for solution in course.solutions],
        **{name: getattr(settings, name) for name in ("source", "time", "growth", "where", "weights", "at")},
        **asdict(settings.reading),
        "columns": cloud.names,
        "dimensions": cloud.points.shape[1],
        "uot_version": __version__,
    }


def _report(summary: dict[str, Any], reporter: Reporter) -> None:
    folder, times = summary["run_dir"], summary["times"]
    reporter.warnings(summary["warnings"], folder)
    for entry in summary["hold_out"] or ():
        reporter.tell(
            "time {time:.12g} held out: error {error:.3g}, which is {ratio:.2f} of that of random pairs".format(**entry)
            + ("" if entry["ratio"] < CONVINCING_RATIO else "; that is no evidence for these plans")
        )
    count = sum(snapshot["points"] for snapshot in summary["snapshots"])
    reporter.result(
        summary,
        f"{folder}: {'converged' if summary['converged'] else 'not converged'} in {summary['seconds']:.2f} s; "
        f"{count:,} cells at {len(times)} times, from {times[0]:.12g} to {times[-1]:.12g}",
    )
