"""A grade that follows footage whose colours wander: fitted at key frames, and carried to the frames between."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from uotcli.color.colormap import ColorMap, TabledMap, finished
from uotcli.color.match.comparison import Comparison
from uotcli.color.match.course import Course, Footage, changed
from uotcli.color.match.estimate import estimate_grade, few_colors, transport
from uotcli.color.match.grade import Grade
from uotcli.color.match.keys import graded, key_numbers, shots_of
from uotcli.color.match.matching import MUCH_LEFT, NOTHING_SHARED, STILL_DIFFERENT
from uotcli.color.match.spots import Spots
from uotcli.color.match.view import PIXELS, View
from uotcli.color.render.table import Table, even_grid
from uotcli.options import LUT_SIZE, GradeOptions
from uotcli.problem.measure import Measure
from uotcli.solution.result import Result
from uotcli.solvers.job import Job

UNMATCHED = (
    "no part of the reference was found in frames {}, so each of those shots keeps the colours that it starts with; "
    "match them to a reference of their own"
)
SAMPLED_KEYS = 24  # whose colours stand for the footage in the last transport


class Stop(NamedTuple):
    """What remains of a key frame."""

    number: int
    start: int  # of its shot
    grade: Grade
    share: float
    has_partner: bool
    is_tied: bool  # whether any frame of its shot was found in the reference
    differences: tuple[float, ...]  # before, after, and after at full strength; none if nothing is shared


def fit_drift(
    job: Job, source: Footage, references: Sequence[View], moving: Footage | None, options: GradeOptions
) -> tuple[Result, Callable[[int], ColorMap]]:
    """With the map for each frame's number. A `moving` reference is one whose frames go with the source's."""
    course = Course.of(source)
    partners, beside = _alongside(course, Course.of(moving)) if moving else (None, None)
    numbers = key_numbers([course, beside] if beside else [course])
    colors: dict[int, Measure] = {}

    def frames() -> Iterator[tuple[int, View, View | None]]:
        views = _views(moving, partners[numbers].tolist()) if moving and partners is not None else None
        sampled = {numbers[0], *numbers[:: -(-len(numbers) // SAMPLED_KEYS)]}
        for number, view in zip(numbers, _views(source, numbers), strict=True):
            partner = next(views) if views else None
            if number in sampled:
                colors[number] = view.colors
            yield number, view, None if beside and beside.faded[number] else partner

    y = few_colors([view.colors for view in references])
    stops: list[Stop] = []
    for shot in shots_of(frames(), references, course):
        first, is_tied = Grade.neutral(), any(key.spots for key in shot)
        if not is_tied and len(shot) == len(numbers):
            first = estimate_grade(job, few_colors([colors[numbers[0]]]), y, options)
            job.notes.add(NOTHING_SHARED)
        for key, grade in zip(shot, graded(shot, first), strict=True):
            differences = _differences(key.spots.split()[1], grade, options) if key.spots else ()
            stops.append(Stop(key.number, shot[0].number, grade, key.share, key.has_partner, is_tied, differences))
    drift = Drift(stops, course, beside)
    x = few_colors(
        [replace(part, points=Table(drift.entries(n))(part.points).astype(float)) for n, part in colors.items()]
    )
    result = transport(job, x, y, options)
    result = job.report(result, **_summary(job, stops, course))
    return result, lambda number: TabledMap(result, options, drift.entries(number), np.eye(3))


@dataclass(frozen=True)
class Drift:
    stops: Sequence[Stop]
    course: Course
    beside: Course | None  # a moving reference's, frame for frame

    def entries(self, number: int) -> np.ndarray:
        """A frame's colours are changed to what they are at the keys on each side, and given those keys' grades."""
        number = min(number, len(self.course.faded) - 1)
        if self.course.faded[number]:
            whole, grey, left = self.course.fade_of(number)
            grid = even_grid(LUT_SIZE)
            unfaded = (grey + (grid - grey) / max(left, 1e-3)).clip(0, 1)
            return (grid + left * (Table(self.entries(whole))(unfaded) - unfaded)).clip(0, 1)
        place = bisect_left(self.stops, number, key=lambda stop: stop.number)
        last, following = self.stops[max(place - 1, 0)], self.stops[place]
        if following.number == number:
            return following.grade.table()
        part = (number - last.number) / (following.number - last.number)
        if following.start != last.start:  # a dissolve
            return (1 - part) * last.grade.table() + part * following.grade.table()
        entries = (1 - part) * self._by_way_of(last, number) + part * self._by_way_of(following, number)
        if self.beside and last.has_partner and following.has_partner:
            old, own, new = self.beside.change[[last.number, number, following.number]]
            entries = changed(entries, own - (1 - part) * old - part * new)
        return entries.clip(0, 1)

    def _by_way_of(self, stop: Stop, number: int) -> np.ndarray:
        change = self.course.change[stop.number] - self.course.change[number]
        curves = changed(np.linspace(0, 1, LUT_SIZE, dtype=np.float32)[:, None], change)
        colors = np.stack(np.meshgrid(*curves.T, indexing="ij", copy=False), -1)
        return _table(stop.grade.amounts.tobytes())(colors) + (colors - colors.clip(0, 1))


@lru_cache(2)
def _table(amounts: bytes) -> Table:
    return Table(Grade(np.frombuffer(amounts).reshape(3, -1)).table())


def _differences(spots: Spots, grade: Grade, options: GradeOptions) -> tuple[float, ...]:
    tables = finished(even_grid(LUT_SIZE), entries := grade.table(), options), entries
    return spots.difference(np.asarray), *(spots.difference(Table(table)) for table in tables)


def _alongside(source: Course, reference: Course) -> tuple[np.ndarray, Course]:
    """The reference's frame for each of the source's: by time, unless they have as many frames or one has no clock."""
    count, others = len(source.times), len(reference.times)
    if count != others and all((np.diff(course.times) > 0).all() for course in (source, reference)):
        partners = (np.searchsorted(reference.times, source.times + 1e-3) - 1).clip(0)
    else:
        partners = np.arange(count) * others // count
    return partners, reference.at(partners)


def _views(footage: Footage, numbers: list[int]) -> Iterator[View]:
    """For numbers that rise, but may repeat."""
    repeats = Counter(numbers)
    for count, (_, shot) in zip(repeats.values(), footage(PIXELS, repeats), strict=False):
        weights = shot.weights if shot.weights is None or shot.weights.any() else None
        yield from [View(shot.rgb, weights)] * count


def _summary(job: Job, stops: Sequence[Stop], course: Course) -> dict[str, object]:
    """Each frame counts as its nearest key does."""
    numbers, shown = np.array([stop.number for stop in stops]), np.flatnonzero(~course.faded)
    counts = np.bincount(np.searchsorted((numbers[1:] + numbers[:-1]) / 2, shown), minlength=len(stops))
    shares, is_tied = np.array([stop.share for stop in stops]), np.array([stop.is_tied for stop in stops])
    is_matched = np.array([bool(stop.differences) for stop in stops])
    before = after = None
    if is_matched.any():
        differences = [stop.differences for stop in stops if stop.differences]
        before, after, left = np.average(differences, 0, (counts * shares)[is_matched] + 1e-9).tolist()
        if left > MUCH_LEFT:
            job.notes.add(STILL_DIFFERENT.format(left))
    spans = {stop.start: f"{stop.start} to {stop.number}" for stop in stops if not stop.is_tied}
    if (named := list(spans.values())) and NOTHING_SHARED not in job.notes:
        job.notes.add(UNMATCHED.format(", ".join(named[:5]) + " and others" * (len(named) > 5)))
    return {
        **Comparison(float(np.average(shares, weights=counts)), before, after).summary(),
        "frames_matched": int(counts[is_matched].sum()),
        "frames_held": int(counts[is_tied & ~is_matched].sum()),
        "frames_faded": int(course.faded.sum()),
        "frames_unmatched": int(counts[~is_tied].sum()),
        "cuts": sorted({stop.start for stop in stops})[1:],
    }
