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
from uotcli.clouds.solve import solve_clouds, solve_matrix
from uotcli.clouds.streams import solve_online
from uotcli.errors import InputError
from uotcli.kernels.placement import check_setup, may_take_gpu
from uotcli.options import CloudOptions
from uotcli.solution.result import Result
from uotcli.solvers.job import Job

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
            saver.result = result = _solve(inputs, settings, options, Job(saver.watch, processes))
            reporter.doing("finishing")
            _ = result.transport_cost, settings.map and result.means  # the last that may need every process
        if folder is None:
            return Exit.DONE  # the first process speaks for the job
        arrays = {"map": CPU.put(result.map()), **_for_plots(inputs)} if settings.map else {}
        plan = result.sparse_plan(settings.plan_entries) if settings.plan and result.certificate else None
        if plan:
            details.update(plan_entries=len(plan.data), plan_dropped_mass=plan.dropped_mass)
        tables = point_tables(inputs.sides, result)
        if settings.reading.labels and result.certificate:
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


def _for_plots(inputs: CloudInputs) -> dict[str, np.ndarray]:
    """Clouds that can be drawn go into the run folder, so that it can be plotted wherever it is moved."""
    if inputs.target.points.shape[1] not in (2, 3):
        return {}
    arrays = {}
    for side, cloud in inputs.sides.items():
        arrays[f"{side}_points"], arrays[f"{side}_weights"] = cloud.points, weights_of(cloud)
    return arrays
