"""Checks what `uot transfer` or `uot match` is to write, and reads what all of its sources share."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uotcli.cli.pictures.batch import BatchRunner
from uotcli.cli.pictures.naming import Batch, Item, media_in, plan_batch, refuse_clashes, stem_of
from uotcli.cli.pictures.settings import GradeSettings
from uotcli.cli.pictures.targets import Target
from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.images import check_image_output, read_mask, read_painted
from uotcli.files.luts import LUT_SUFFIXES
from uotcli.files.pipes import PIPE
from uotcli.files.runs import check_run_folder, read_run
from uotcli.files.video import video_suffix

QUICK_FILE_BYTES = 1 << 20  # reading this much takes no time worth overlapping


@dataclass(frozen=True)
class References:
    target: Target | None  # None where each source has its own
    source_mask: np.ndarray | None
    target_mask: np.ndarray | None
    regions: tuple[np.ndarray, np.ndarray] | None  # the painted maps
    init: tuple[np.ndarray | None, np.ndarray] | None  # an earlier run's target colours and g


def plan_grading(settings: GradeSettings) -> Batch:
    _refuse_contradictions(settings)
    batch = plan_batch(settings, settings.target, "_to_", paired=settings.pair)
    if settings.lut and len(batch.items) > 1 and not settings.joint:
        raise InputError("--lut writes one map: with several sources, add --joint")
    if settings.preview and len(batch.items) > 1:
        raise InputError("--preview shows one source, but several were given")
    if settings.lut and settings.lut.suffix.lower() not in LUT_SUFFIXES:
        raise InputError(f"{settings.lut}: a LUT's name must end in .cube, or in .png for a HaldCLUT")
    folders = list({run_folder(settings, batch, item): None for item in batch.items})
    inputs = [
        settings.source_mask,
        settings.target_mask,
        settings.source_regions,
        settings.target_regions,
        settings.config,
    ]
    inputs += [*media_in(settings.target), *(item.source for item in batch.items)]
    refuse_clashes([*(item.output for item in batch.items), settings.lut, settings.preview, *folders], inputs)
    if settings.lut:
        check_writable(settings.lut)
    if settings.preview:
        check_image_output(settings.preview)
    if folders[0] and (len(folders) == 1 or not folders[0].exists()):  # a batch's others are checked in their turn
        check_run_folder(folders[0])
    return batch


def _refuse_contradictions(settings: GradeSettings) -> None:
    if bool(settings.source_regions) != bool(settings.target_regions):
        raise InputError("--source-regions and --target-regions go together")
    for both, names in (
        (settings.run_dir and settings.no_run_dir, "--run-dir and --no-run-dir"),
        (settings.pair and settings.joint, "--pair and --joint"),
        (settings.source_regions and settings.lut, "--source-regions and --lut"),
        (settings.source_regions and settings.joint, "--source-regions and --joint"),
        (settings.source_regions and settings.resume.init, "--source-regions and --init"),
    ):
        if both:
            raise InputError(f"{names} contradict each other")
    for given, name in ((settings.lut, "--lut"), (settings.joint, "--joint"), (settings.preview, "--preview")):
        if given and settings.per_frame:
            raise InputError(f"--per-frame gives each frame a grade of its own, and {name} is for a single grade")
    if settings.pair and not os.path.isdir(settings.target):
        raise InputError(f"{settings.target}: with --pair the target must be a folder")
    if settings.source_regions and (
        os.path.isdir(settings.target) or any(map(video_suffix, (*settings.sources, settings.target)))
    ):
        raise InputError(
            "regions are painted on still pictures: the source cannot be a video, nor the target a video or a folder"
        )


def run_folder(settings: GradeSettings, batch: Batch, item: Item) -> Path | None:
    if settings.no_run_dir or item.output == PIPE:
        return settings.run_dir
    if settings.joint and batch.several:
        return settings.run_dir or batch.folder / f"joint_to_{stem_of(settings.target)}.uot"
    if settings.per_frame and batch.several and not video_suffix(item.source):
        name = f"{stem_of(item.source.parent)}_to_{stem_of(settings.target)}.uot"
        return (settings.run_dir or batch.folder) / name
    beside = item.output.parent / f"{item.output.stem}.uot"
    return settings.run_dir / beside.name if settings.run_dir and batch.several else settings.run_dir or beside


def read_references(settings: GradeSettings, runner: BatchRunner) -> Future[References]:
    """Large files decode during the imports. Small and missing ones are waited for, to fail without that wait."""

    def read() -> References:
        masks = settings.source_mask, settings.target_mask
        source_mask, target_mask = (read_mask(path) if path else None for path in masks)
        first, second, init = settings.source_regions, settings.target_regions, settings.resume.init
        regions = (read_painted(first), read_painted(second)) if first and second else None
        target = None if settings.pair else Target(settings.target, target_mask)
        return References(target, source_mask, target_mask, regions, _read_init(init) if init else None)

    references = ThreadPoolExecutor(1).submit(read)
    first = runner.batch.items[0] if settings.joint or not runner.pending else runner.pending[0]
    source = runner.read_ahead(first)
    if not runner.batch.several and _is_quick(first.source):
        source.result()
    if _is_quick(settings.target):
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
