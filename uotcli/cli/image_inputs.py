"""Checks what `uot transfer` is to write, and reads what all of its sources share."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from uotcli.cli.batch import BatchRunner
from uotcli.cli.naming import Batch, Job, plan_batch, refuse_clashes
from uotcli.color.palette import pixel_weights
from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.images import Picture, check_image_output, read_image, read_mask
from uotcli.files.runs import check_run_folder, read_run

QUICK_FILE_BYTES = 1 << 20  # reading this much takes no time worth overlapping


@dataclass(frozen=True)
class References:
    target: Picture
    target_weights: np.ndarray | None
    source_mask: np.ndarray | None
    init: tuple[np.ndarray | None, np.ndarray] | None  # an earlier run's target colours and g


def plan_transfer(flags: SimpleNamespace) -> Batch:
    batch = plan_batch(flags.sources, flags.output, f"_to_{flags.target.stem}", resuming=flags.skip_existing)
    if flags.run_dir and flags.no_run_dir:
        raise InputError("--run-dir and --no-run-dir contradict each other")
    if flags.lut and len(batch.jobs) > 1 and not flags.joint:
        raise InputError("--lut writes one map: with several sources, add --joint")
    if flags.preview and len(batch.jobs) > 1:
        raise InputError("--preview shows one source, but several were given")
    if flags.lut and flags.lut.suffix.lower() != ".cube":
        raise InputError(f"{flags.lut}: a LUT's name must end in .cube")
    folders = list({run_folder(flags, batch, job): None for job in batch.jobs})
    inputs = [flags.target, flags.source_mask, flags.target_mask, flags.config, *(job.source for job in batch.jobs)]
    refuse_clashes([*(job.output for job in batch.jobs), flags.lut, flags.preview, *folders], inputs)
    if flags.lut:
        check_writable(flags.lut)
    if flags.preview:
        check_image_output(flags.preview)
    if folders[0] and (len(folders) == 1 or not folders[0].exists()):  # a batch's others are checked in their turn
        check_run_folder(folders[0])
    return batch


def run_folder(flags: SimpleNamespace, batch: Batch, job: Job) -> Path | None:
    if flags.no_run_dir:
        return None
    if flags.joint and batch.several:
        return flags.run_dir or batch.folder / f"joint_to_{flags.target.stem}.uot"
    beside = job.output.parent / f"{job.output.stem}.uot"
    return flags.run_dir / beside.name if flags.run_dir and batch.several else flags.run_dir or beside


def read_references(flags: SimpleNamespace, runner: BatchRunner) -> Future[References]:
    """Large files decode during the imports. Small and missing ones are waited for, to fail without that wait."""

    def read() -> References:
        target = read_image(flags.target)
        source_mask, target_mask = (path and read_mask(path) for path in (flags.source_mask, flags.target_mask))
        weights = pixel_weights(target.rgb.shape, target.alpha, target_mask, str(flags.target))
        return References(target, weights, source_mask, flags.init and _read_init(flags.init))

    references = ThreadPoolExecutor(1).submit(read)
    first = runner.batch.jobs[0] if flags.joint or not runner.pending else runner.pending[0]
    source = runner.read_ahead(first)
    if not runner.batch.several and _is_quick(first.source):
        source.result()
    if _is_quick(flags.target):
        references.result()
    return references


def _read_init(folder: Path) -> tuple[np.ndarray | None, np.ndarray]:
    """Copies: Windows cannot replace a run folder while its files are mapped."""
    run = read_run(folder)
    return run.array("target_colors") if run.has("target_colors") else None, run.array("g")


def _is_quick(path: Path) -> bool:
    try:
        return path.stat().st_size < QUICK_FILE_BYTES
    except OSError:
        return True
