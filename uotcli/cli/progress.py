"""The live display on a terminal: a bar for the batch, and one that follows the residual down to the tolerance."""

import math
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console
from rich.table import Column

if TYPE_CHECKING:
    from uotcli.solvers.progress import Progress

STAGES = {"start": "warming up", "solve": "solving", "debias": "debiasing"}


class Display(bars.Progress):
    def __init__(self) -> None:
        super().__init__(
            bars.SpinnerColumn(finished_text=" "),
            bars.TextColumn("{task.description}", markup=False, table_column=Column(min_width=11, no_wrap=True)),
            bars.BarColumn(bar_width=16),
            bars.TextColumn("{task.fields[detail]}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
            console=Console(stderr=True),
            transient=True,
            expand=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._batch = self.add_task("", visible=False, detail="")
        self._step = self.add_task("starting", total=None, detail="")

    def show_batch(self, done: int, total: int, current: str, unit: str) -> None:
        self.update(self._batch, description=f"{done}/{total} {unit}", completed=done, total=total, visible=True)
        left = self.tasks[self._batch].time_remaining
        self.update(self._batch, detail=current if left is None else f"{left:.0f} s left  {current}")

    def show_activity(self, activity: str) -> None:
        self.reset(self._step, description=activity, detail="")
        self.tasks[self._step].total = None  # a pulse instead of a fraction

    def show_frames(self, done: int, total: int) -> None:
        left = self.tasks[self._step].time_remaining
        detail = f"frame {done}/{total}" + ("" if left is None else f"  {left:.0f} s left")
        self.update(self._step, description="grading", completed=done, total=total, detail=detail)

    def show_solve(self, progress: "Progress") -> None:
        done, residual, detail = progress.iteration / progress.max_iter, progress.residual, ""
        if residual is not None:
            detail = f"residual {residual:.1e}" + (f" → {progress.tol:.0e}  " if progress.tol else "  ")
            if progress.tol and progress.tol < 1 and 0 < residual < 1:
                done = max(done, math.log(residual) / math.log(progress.tol))
        detail += f"step {progress.iteration}  {progress.seconds:.0f} s"
        self.update(self._step, description=STAGES[progress.stage], completed=min(done, 0.99), total=1, detail=detail)
