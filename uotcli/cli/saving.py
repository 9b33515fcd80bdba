"""Keeps one solve's run folder: checkpoints on the way, what an interrupt leaves, and the result."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from uotcli import __version__
from uotcli.backend.devices import CPU
from uotcli.cli.report import Reporter
from uotcli.errors import InputError, UotError
from uotcli.files.runs import Arrays, Table, check_run_folder, read_run, remove_run, write_run
from uotcli.options import SUCCESSES
from uotcli.solution.result import SIDES, Result
from uotcli.solution.solution import result_of
from uotcli.solvers.progress import Interrupted, Progress


def potentials_and_marginals(result: Result) -> dict[str, np.ndarray]:
    arrays = {"f": result.potential("source"), "g": result.potential("target")}
    arrays |= {f"{side}_marginal": result.marginal(side) for side in SIDES}
    return {name: CPU.put(array) for name, array in arrays.items() if array is not None}


@dataclass
class RunFolderSaver:
    folder: Path | None  # None keeps nothing
    reporter: Reporter
    checkpoint_every: float
    details: dict[str, Any]  # for the summary
    arrays_of: Callable[[Result], Arrays] = lambda result: {}  # what the potentials belong to
    result: Result | None = None  # set once the solve has ended, while the rest is still being computed
    _saved_at: float = field(default_factory=time.monotonic)

    def watch(self, progress: Progress) -> None:
        self.reporter.solving(progress)
        if self.folder and time.monotonic() - self._saved_at >= self.checkpoint_every:
            try:
                self._save_unfinished(self.folder, result_of(progress.solution()))
            except UotError as error:  # the solve is worth more than its checkpoint
                self.reporter.say(f"warning: no checkpoint: {error}")
            self._saved_at = time.monotonic()

    @contextmanager
    def saving_on_interrupt(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as interrupt:
            result = result_of(interrupt.solution) if isinstance(interrupt, Interrupted) else self.result
            if result and self.folder:
                summary = self._save_unfinished(self.folder, replace(result, status="interrupted"))
                folder = summary["run_dir"]
                self.reporter.say(f"interrupted: the potentials so far are saved; continue with --init {folder}")
                self.reporter.result(summary, None)
            raise

    def finish(
        self, result: Result, arrays: Arrays, plan: Arrays | None = None, tables: Mapping[str, Table] | None = None
    ) -> dict[str, Any]:
        """Write the result, and return its summary."""
        summary = self._summary(self.folder, result)
        if self.folder:
            write_run(self.folder, summary, {**self._arrays(result), **arrays}, result.history, plan, tables)
        self.result = None
        if self.folder and _status(aside := _aside(self.folder)) in ("running", "interrupted"):
            remove_run(aside)
        return summary

    def _save_unfinished(self, folder: Path, result: Result) -> dict[str, Any]:
        """Half a solve must not take the place of an earlier whole one."""
        if _status(folder) in SUCCESSES:
            check_run_folder(folder := _aside(folder))
        write_run(folder, summary := self._summary(folder, result), self._arrays(result), result.history)
        return summary

    def _summary(self, folder: Path | None, result: Result) -> dict[str, Any]:
        return {**result.summary(), **self.details, "run_dir": folder, "uot_version": __version__}

    def _arrays(self, result: Result) -> Arrays:
        return {**potentials_and_marginals(result), **self.arrays_of(result)}


def _aside(folder: Path) -> Path:
    return folder.with_name(f"{folder.name.removesuffix('.uot')}.partial.uot")


def _status(folder: Path) -> str | None:
    try:
        return read_run(folder).summary.get("status")
    except InputError:
        return None
