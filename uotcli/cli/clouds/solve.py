"""Solves what `uot solve` has read, and writes the run folder."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.backend.devices import CPU
from uotcli.backend.guard import Guard
from uotcli.backend.processes import ProcessGroup, agree_on_devices, joined_processes
from uotcli.cli.clouds.inputs import CloudInputs
from uotcli.cli.clouds.settings import SolveSettings
from uotcli.cli.clouds.tables import point_tables, transitions, weights_of
from uotcli.cli.report import Exit, Reporter
from uotcli.cli.saving import RunFolderSaver
from uotcli.clouds.predict import Prediction, predict_labels
from uotcli.clouds.solve import solve_clouds, solve_matrix
from uotcli.clouds.streams import solve_online
from uotcli.errors import InputError
from uotcli.files.clouds import Cloud
from uotcli.kernels.placement import check_setup, may_take_gpu
from uotcli.options import CloudOptions
from uotcli.solution.result import Result
from uotcli.solvers.job import Job
from uotcli.solvers.progress import Interrupted

NOTABLE_DROP = 1e-3  # of the plan's mass; less would warn of harmless tails


def solve_and_save(
    inputs: CloudInputs, settings: SolveSettings, folder: Path | None, reporter: Reporter, *, shared: bool
) -> Exit:
    """`folder` is None in every rank but the first, which compute along and write nothing."""
    options = settings.options
    if not shared:
        check_setup(options)
    joining: AbstractContextManager[ProcessGroup] = joined_processes() if shared else nullcontext(ProcessGroup())
    details = _details(settings, inputs)
    saver = RunFolderSaver(folder, reporter, settings.resume.checkpoint_every, details)
    with Guard(options), saver.saving_on_interrupt():
        with joining as processes:
            if shared:
                wanted = "cpu" if options.device == "auto" and not may_take_gpu(options) else options.device
                processes, device, notes = agree_on_devices(processes, wanted)
                options = replace(options, device=device)
                reporter.notes(notes if folder else ())
            details["processes"] = processes.world_size
            reporter.doing("solving")
            job = Job(saver.watch, processes)
            saver.result = result = _solve(inputs, settings, options, job)
            reporter.doing("finishing")
            _ = result.transport_cost, settings.map and result.means  # the last that may need every process
        if folder is None:
            return Exit.DONE  # the first process speaks for the job
        arrays = {"map": CPU.put(result.map()), **_for_plots(inputs)} if settings.map else {}
        plan = result.sparse_plan(settings.plan_entries) if settings.plan and result.certificate else None
        if plan:
            details.update(plan_entries=len(plan.data), plan_dropped_mass=plan.dropped_mass)
        # Its solves are neither shared nor checkpointed.
        predictions = _predictions(inputs, result, replace(job, callback=reporter.solving, processes=ProcessGroup()))
        for side, prediction in predictions.items():
            result, details["prediction"] = job.report(result), _tally(side, inputs.sides[side], prediction)
        tables = point_tables(inputs.sides, result, predictions)
        if result.certificate and all(cloud.labels is not None for cloud in inputs.sides.values()):
            arrays["transitions"], tables["transitions"], details["label_totals"] = transitions(inputs.sides, result)
        rows = (
            {"shape": plan.shape, "data": plan.data, "indices": plan.indices, "indptr": plan.indptr} if plan else None
        )
        summary = saver.finish(result, arrays, rows, tables)
    if plan:
        text = f"{folder}: the plan keeps {len(plan.data):,} entries and drops a mass of {plan.dropped_mass:.2g}"
        if plan.dropped_mass > NOTABLE_DROP * summary["mass"]:
            reporter.say(f"warning: {text}; raise --plan-entries")
        else:
            reporter.tell(text)
    if tally := details.get("prediction"):
        reporter.tell(
            "{folder}: {side}_rows.csv has a predicted label for {labelled:,} points; "
            "nothing reaches {unlabelled:,}".format(folder=folder, **tally)
        )
    reporter.solved(summary, folder)
    return Exit.of(result.status)


def _details(settings: SolveSettings, inputs: CloudInputs) -> dict[str, Any]:
    """What the summary records of the command line and the files."""
    return {
        "command": "solve",
        "source": settings.source,
        "target": settings.target,
        "cost_matrix": settings.cost_matrix,
        "source_weights": settings.source_weights,
        "target_weights": settings.target_weights,
        "source_where": settings.source_where,
        "target_where": settings.target_where,
        **vars(settings.reading),
        "init": settings.resume.init,
        "source_points": len(inputs.source.points),
        "target_points": len(inputs.target.points),
        "dimensions": inputs.source.points.shape[1] or None,
        "columns": inputs.source.names,
        "streamed": inputs.streamed,
    }


def _solve(inputs: CloudInputs, settings: SolveSettings, options: CloudOptions, job: Job) -> Result:
    x, y, a, b = inputs.source.points, inputs.target.points, inputs.source.weights, inputs.target.weights
    rest = options, job, inputs.init
    try:
        if inputs.costs is not None:
            return solve_matrix(inputs.costs, a, b, *rest)
        if isinstance(x, np.memmap) and inputs.streamed:
            return solve_online(x, y, b, *rest)
        return solve_clouds(x, y, a, b, *rest, settings.map)
    except InputError as error:
        raise InputError(f"{' to '.join(map(str, settings.files))}: {error}") from error


def _predictions(inputs: CloudInputs, result: Result, job: Job) -> dict[str, Prediction]:
    """By side: for the one that has no labels, if the other has some."""
    given = {
        side: cloud.labels
        for side, cloud in inputs.sides.items()
        if cloud.labels is not None and (cloud.labels[cloud.weighted] != "").any()
    }
    if len(given) != 1 or not result.certificate:
        return {}
    ((side, labels),), (other,) = given.items(), inputs.sides.keys() - given
    try:
        return {other: predict_labels(result, side, labels, job)}
    except Interrupted:  # its potentials are not the ones to save
        raise KeyboardInterrupt from None


def _tally(side: str, cloud: Cloud, prediction: Prediction) -> dict[str, Any]:
    missing = prediction.predicted[cloud.weighted] == ""
    return {"side": side, "labelled": (~missing).sum(), "unlabelled": missing.sum()}


def _for_plots(inputs: CloudInputs) -> dict[str, np.ndarray]:
    """Clouds that can be drawn go into the run folder, so that it can be plotted wherever it is moved."""
    if inputs.target.points.shape[1] not in (2, 3):
        return {}
    arrays = {}
    for side, cloud in inputs.sides.items():
        arrays[f"{side}_points"], arrays[f"{side}_weights"] = cloud.points, weights_of(cloud)
    return arrays
