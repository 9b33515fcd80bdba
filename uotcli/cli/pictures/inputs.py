"""Checks what `uot transfer` or `uot match` is to write, and reads what all of its sources share."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from uotcli.cli.pictures.batch import BatchRunner
from uotcli.cli.pictures.naming import Batch, Item, media_in, plan_batch, refuse_clashes, stem_of
from uotcli.cli.pictures.targets import Target
from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.images import check_image_output, read_mask, read_painted
from uotcli.files.luts import LUT_SUFFIXES
from uotcli.files.pipes import PIPE
from uotcli.files.runs import check_run_folder, read_run
from uotcli.files.video import video_suffix

QUICK_FILE_BYTES = 1 << 20  # reading this much takes no time worth overlapping
CONTRADICTIONS = {"run_dir": ["no_run_dir"], "pair": ["joint"], "source_regions": ["lut", "joint", "init"]}


@dataclass(frozen=True)
class References:
    target: Target | None  # None where each source has its own
    source_mask: np.ndarray | None
    target_mask: np.ndarray | None
    regions: tuple[np.ndarray, np.ndarray] | None  # the painted maps
    init: tuple[np.ndarray | None, np.ndarray] | None  # an earlier run's target colours and g


def plan_grading(flags: SimpleNamespace) -> Batch:
    _refuse_contradictions(flags)
    batch = plan_batch(flags.sources, flags.target, "_to_", flags, paired=flags.pair)
    if flags.lut and len(batch.items) > 1 and not flags.joint:
        raise InputError("--lut writes one map: with several sources, add --joint")
    if flags.preview and len(batch.items) > 1:
        raise InputError("--preview shows one source, but several were given")
    if flags.lut and flags.lut.suffix.lower() not in LUT_SUFFIXES:
        raise InputError(f"{flags.lut}: a LUT's name must end in .cube, or in .png for a HaldCLUT")
    folders = list({run_folder(flags, batch, item): None for item in batch.items})
    inputs = [flags.source_mask, flags.target_mask, flags.source_regions, flags.target_regions, flags.config]
    inputs += [*media_in(flags.target), *(item.source for item in batch.items)]
    refuse_clashes([*(item.output for item in batch.items), flags.lut, flags.preview, *folders], inputs)
    if flags.lut:
        check_writable(flags.lut)
    if flags.preview:
        check_image_output(flags.preview)
    if folders[0] and (len(folders) == 1 or not folders[0].exists()):  # a batch's others are checked in their turn
        check_run_folder(folders[0])
    return batch


def _refuse_contradictions(flags: SimpleNamespace) -> None:
    if bool(flags.source_regions) != bool(flags.target_regions):
        raise InputError("--source-regions and --target-regions go together")
    for first, others in CONTRADICTIONS.items():
        for second in others:
            if getattr(flags, first) and getattr(flags, second):
                raise InputError(f"--{first} and --{second} contradict each other".replace("_", "-"))
    if flags.pair and not os.path.isdir(flags.target):
        raise InputError(f"{flags.target}: with --pair the target must be a folder")
    if flags.source_regions and (os.path.isdir(flags.target) or any(map(video_suffix, (*flags.sources, flags.target)))):
        raise InputError(
            "regions are painted on still pictures: the source cannot be a video, nor the target a video or a folder"
        )


def run_folder(flags: SimpleNamespace, batch: Batch, item: Item) -> Path | None:
    if flags.no_run_dir or item.output == PIPE:
        return flags.run_dir
    if flags.joint and batch.several:
        return flags.run_dir or batch.folder / f"joint_to_{stem_of(flags.target)}.uot"
    beside = item.output.parent / f"{item.output.stem}.uot"
    return flags.run_dir / beside.name if flags.run_dir and batch.several else flags.run_dir or beside


def read_references(flags: SimpleNamespace, runner: BatchRunner) -> Future[References]:
    """Large files decode during the imports. Small and missing ones are waited for, to fail without that wait."""

    def read() -> References:
        source_mask, target_mask = (path and read_mask(path) for path in (flags.source_mask, flags.target_mask))
        regions = flags.source_regions and (read_painted(flags.source_regions), read_painted(flags.target_regions))
        target = None if flags.pair else Target(flags.target, target_mask)
        return References(target, source_mask, target_mask, regions, flags.init and _read_init(flags.init))

    references = ThreadPoolExecutor(1).submit(read)
    first = runner.batch.items[0] if flags.joint or not runner.pending else runner.pending[0]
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
