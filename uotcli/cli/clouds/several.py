"""Reads the clouds of a command that takes any number of files, or the groups within them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uotcli.cli.clouds.settings import SeveralSettings
from uotcli.cli.report import Reporter
from uotcli.clouds.labels import Labels
from uotcli.clouds.several import checked_clouds
from uotcli.errors import InputError
from uotcli.files.clouds import Cloud, Reading, Side, read_clouds
from uotcli.files.clouds.annotations import as_numbers
from uotcli.files.pipes import PIPE
from uotcli.problem.measure import Measure

MOST_GROUPS = 1000


class Several(NamedTuple):
    names: list[str]
    measures: list[Measure]
    columns: tuple[str, ...] | None
    has_all_files: bool


def read_several(settings: SeveralSettings, reporter: Reporter, *, normalize: bool, skip_bad: bool = False) -> Several:
    reporter.doing("reading")
    sides, reading = settings.sides, replace(settings.reading, labels=settings.by)
    try:
        clouds = read_clouds(sides, reading)
    except InputError:
        if not skip_bad or PIPE in settings.files:  # which cannot be read again
            raise
        sides, errors = _usable(sides, reading)
        if len(sides) < (1 if settings.by else 2) or not errors:
            raise
        for path, error in errors:
            reporter.say(f"error: {error}")
            reporter.result({"source": path, "status": "failed", "error": str(error)}, None)
        clouds = read_clouds(sides, reading)
    reporter.notes(dict.fromkeys(note for cloud in clouds for note in cloud.notes))
    named: list[tuple[str, np.ndarray, np.ndarray | None]] = []
    for side, name, cloud in zip(sides, _names(sides), clouds, strict=True):
        if settings.by and cloud.labels is None:
            reporter.notes([f"has no column {settings.by!r}, so it is one cloud"], side.path)
        for label, rows in _groups(cloud, side.path, reporter):
            own = name if label is None else label if len(settings.files) == 1 else f"{name}: {label}"
            named.append((own, cloud.points[rows], None if cloud.weights is None else cloud.weights[rows]))
    if not named:
        raise InputError(f"{sides[0].path}: no row has a value in column {settings.by!r}")
    names, points, weights = map(list, zip(*named, strict=True))
    measures = checked_clouds(points, weights, normalize, names)
    return Several(names, measures, clouds[0].names, len(sides) == len(settings.files))


def _usable(sides: Sequence[Side], reading: Reading) -> tuple[list[Side], list[tuple[Path, InputError]]]:
    """Those that can be read, and go with the most common columns; and what is wrong with the rest."""
    kinds: dict[int, Any] = {}
    errors: dict[int, InputError] = {}
    for place, side in enumerate(sides):
        try:
            (cloud,) = read_clouds([side], reading)
            kinds[place] = cloud.points.shape[1], frozenset(cloud.names or ())
        except InputError as error:
            errors[place] = error
    dims, counts = Counter(dim for dim, _ in kinds.values()), Counter(kinds.values())
    model = max(kinds, key=lambda place: (dims[kinds[place][0]], counts[kinds[place]]), default=0)
    for place in (place for place in kinds if kinds[place] != kinds[model]):
        try:
            read_clouds([sides[model], sides[place]], reading)
        except InputError as error:
            errors[place] = error
    usable = [side for place, side in enumerate(sides) if place not in errors]
    return usable, [(sides[place].path, errors[place]) for place in sorted(errors)]


def _names(sides: Sequence[Side]) -> list[str]:
    """The shortest that tell the files apart."""
    for name in (lambda side: side.path.stem, lambda side: " ".join([str(side.path), *side.where])):
        if len(set(names := list(map(name, sides)))) == len(sides):
            return names
    return [f"{name} ({place})" for place, name in enumerate(names, 1)]


def _groups(cloud: Cloud, path: Path, reporter: Reporter) -> Iterator[tuple[str | None, np.ndarray | slice]]:
    """Each label with its rows; or None with all of them."""
    if cloud.labels is None:
        yield None, slice(None)
        return
    labels, counts = np.unique(cloud.labels[cloud.weighted], return_counts=True)
    if missing := counts[labels == ""].sum():
        reporter.notes([f"left out {missing:,} row{'s' * int(missing > 1)} without a value for --by"], path)
    if len(labels := labels[labels != ""]) > MOST_GROUPS:
        raise InputError(f"{path}: --by makes {len(labels):,} groups, and the limit is {MOST_GROUPS:,}")
    names = np.array(Labels.of(labels).names, str)
    for label in names[as_numbers(names).argsort(kind="stable")].tolist():  # 0.25 comes before 0.5
        yield label, cloud.labels == label
