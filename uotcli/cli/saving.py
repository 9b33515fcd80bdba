"""Keeps one solve's run folder: checkpoints on the way, what an interrupt leaves, and the result."""

import copy
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from uotcli import __version__
from uotcli.cli.report import Reporter
from uotcli.errors import InputError, UotError
from uotcli.files.runs import SparseRows, Table, check_run_folder, read_run, remove_run, write_run
from uotcli.options import SUCCESSES
from uotcli.solution.solution import Solution
from uotcli.solvers.progress import Interrupted, Progress


def potentials_and_marginals(solution: Solution) -> dict[str, np.ndarray]:
    arrays = {name: getattr(solution, name) for name in ("f", "g", "source_marginal", "target_marginal")}
    return {name: array for name, array in arrays.items() if array is not None}


@dataclass
class Keeper:
    folder: Path | None  # None keeps nothing
    reporter: Reporter
    checkpoint_every: float
    details: dict[str, Any]  # for the summary
    arrays_of: Callable[[Solution], Mapping[str, np.ndarray]] = lambda solution: {}  # what the potentials belong to
    solution: Solution | None = None  # set once the solve has ended, while the rest is still being computed
    _saved_at: float = field(default_factory=time.monotonic)

    def watch(self, progress: Progress) -> None:
        self.reporter.solving(progress)
        if self.folder and time.monotonic() - self._saved_at >= self.checkpoint_every:
            try:
                self._write(self._unfinished_folder(self.folder), progress.solution())
            except UotError as error:  # the solve is worth more than its checkpoint
                self.reporter.say(f"warning: no checkpoint: {error}")
            self._saved_at = time.monotonic()

    @contextmanager
    def saving_on_interrupt(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as interrupt:
            solution = interrupt.solution if isinstance(interrupt, Interrupted) else copy.copy(self.solution)
            if solution and self.folder:
                solution.status, solution.converged = "interrupted", False
                folder = self._unfinished_folder(self.folder)
                summary = self._write(folder, solution)
                self.reporter.say(f"interrupted: the potentials so far are saved; continue with --init {folder}")
                self.reporter.result(summary, None)
            raise

    def finish(
        self,
        solution: Solution,
        arrays: Mapping[str, np.ndarray] | None = None,
        plan: SparseRows | None = None,
        tables: Mapping[str, Table] | None = None,
    ) -> dict[str, Any]:
        """Write the result, and return its summary."""
        summary = self._write(self.folder, solution, arrays, plan, tables)
        self.solution = None
        if self.folder and _status(aside := _aside(self.folder)) in ("running", "interrupted"):
            remove_run(aside)
        return summary

    def _write(
        self,
        folder: Path | None,
        solution: Solution,
        more: Mapping[str, np.ndarray] | None = None,
        plan: SparseRows | None = None,
        tables: Mapping[str, Table] | None = None,
    ) -> dict[str, Any]:
        summary = {**solution.summary(), **self.details, "run_dir": folder, "uot_version": __version__}
        if folder:
            arrays = {**potentials_and_marginals(solution), **self.arrays_of(solution), **(more or {})}
            write_run(folder, summary, arrays, solution.history, plan, tables)
        return summary

    @staticmethod
    def _unfinished_folder(folder: Path) -> Path:
        """Half a solve must not take the place of an earlier whole one."""
        if _status(folder) not in SUCCESSES:
            return folder
        check_run_folder(_aside(folder))
        return _aside(folder)


def _aside(folder: Path) -> Path:
    return folder.with_name(f"{folder.name.removesuffix('.uot')}.partial.uot")


def _status(folder: Path) -> str | None:
    try:
        return read_run(folder).summary.get("status")
    except InputError:
        return None
