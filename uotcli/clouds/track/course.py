"""What a caller learns from the steps of a time course."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.clouds.labels import Labels
from uotcli.clouds.track.cells import Cells
from uotcli.clouds.track.hold_out import held_out
from uotcli.clouds.track.options import TrackOptions
from uotcli.clouds.track.step import Step
from uotcli.errors import InputError, warn
from uotcli.solution.solution import Solution, check_draws
from uotcli.solvers.job import Job

FEWEST_DRAWN = 2000  # cells at an unseen time: with fewer, the noise of the draw would show


class TimeCourse:
    """The plans between consecutive times, chained. Arrays have a row for each row of the caller's table."""

    def __init__(self, cells: Cells, steps: list[Step], options: TrackOptions) -> None:
        self._cells, self._steps, self._options = cells, steps, options
        self.times: tuple[float, ...] = cells.times
        self.solutions: tuple[Solution, ...] = tuple(
            Solution(replace(step.result, inputs=replace(step.result.inputs, output_device=cells.output_device)))
            for step in steps
        )
        self.converged: bool = all(solution.converged for solution in self.solutions)
        self.warnings: tuple[str, ...] = tuple(dict.fromkeys(text for step in steps for text in step.warnings))

    def __repr__(self) -> str:
        return f"TimeCourse(times={self.times}, converged={self.converged})"

    def labels(self, time: float | None = None) -> list[str]:
        """Those that occur at a time, by default the last, in the order that `fates` and `transitions` use."""
        return list(self._labels(-1 if time is None else self._cells.place_of(time)).names)

    @cached_property
    def growth(self) -> Array:
        """The factor by which each cell multiplies in a unit of time; NaN at the last time."""
        with Guard(self._options):
            return self._cells.by_row(dict(enumerate(step.growth() for step in self._steps)), np.nan)

    @cached_property
    def fates(self) -> Array:
        """The share of each cell's descendants at the last time that has each of `labels()`."""
        final = self._labels(-1)
        fates, log_counts = {len(self._steps): np.eye(len(final.names))[final.codes]}, np.zeros(len(final.codes))
        with Guard(self._options):
            for place in reversed(range(len(self._steps))):
                fates[place] = self._steps[place].fates(fates[place + 1], log_counts)
                if place:
                    log_counts = self._steps[place].log_counts(log_counts)
            return self._cells.by_row(fates, np.nan)

    def transitions(self, start: float, end: float) -> Array:
        """The share of the cells at `end` that have each of its labels (columns) and stem from each of `start`'s."""
        first, last = map(self._cells.place_of, (start, end))
        if first >= last:
            raise InputError(f"transitions lead to a later time, not from {start} to {end}")

        def pulled(members: np.ndarray) -> np.ndarray:
            masses = members * self._cells.snapshots[last].shares[:, None]
            for step in reversed(self._steps[first:last]):
                masses = step.pulled(masses)
            return self._labels(first).totals(masses)

        with Guard(self._options):
            return self._cells.output_device.put(self._labels(last).carried(pulled))

    def ancestors(self, cells: Array, time: float) -> Array:
        """Each row's share of the ancestry, at that time, of the later ones among `cells`: a mask, or rows."""
        return self._lineage(cells, time, "later")

    def descendants(self, cells: Array, time: float) -> Array:
        """Each row's share of the descendants, at that time, of the earlier ones among `cells`."""
        return self._lineage(cells, time, "earlier")

    def at(self, time: float, n: int | None = None, seed: int = 0) -> Array:
        """Equally weighted cells as they are expected at any time within the course."""
        place, share = self._cells.step_at(time)
        step = self._steps[place]
        n = max(FEWEST_DRAWN, len(step.earlier.rows), len(step.later.rows)) if n is None else n
        check_draws(n, seed)
        with Guard(self._options):
            return self._cells.output_device.put(step.between(share, n, seed))

    def hold_out(self) -> list[dict[str, float]]:
        """For each inner `time`, the `error` of predicting it from its neighbours, `random_error` and their `ratio`."""
        with Guard(self._options):
            errors, warnings = held_out(self._cells, self._options, Job())
        warn(dict.fromkeys(warnings))
        return errors

    def _labels(self, place: int) -> Labels:
        if (labels := self._cells.snapshots[place].labels) is None:
            raise InputError("this needs labels, and track() was given none")
        return labels

    def _lineage(self, cells: Array, time: float, side: str) -> Array:
        """Members join at their own times, on the way to the wanted one."""
        place, chosen = self._cells.place_of(time), self._cells.chosen(cells)
        if side == "later":
            way = [(step.later, step.pulled) for step in reversed(self._steps[place:])]
        else:
            way = [(step.earlier, step.pushed) for step in self._steps[:place]]
        masses = None
        with Guard(self._options):
            for snapshot, carry in way:
                members = (snapshot.shares * chosen[snapshot.rows])[:, None]
                if masses is not None or members.any():
                    masses = carry(members if masses is None else masses + members)
            if masses is None:
                raise InputError(f"none of these cells is {side} than the time {time}")
            return self._cells.by_row({place: masses[:, 0] / (masses.sum() or 1)}, 0.0)


def solve_course(cells: Cells, options: TrackOptions, job: Job) -> TimeCourse:
    return TimeCourse(cells, [Step.solved(*pair, options, job) for pair in pairwise(cells.snapshots)], options)
