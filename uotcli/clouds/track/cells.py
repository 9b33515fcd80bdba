"""A caller's table of cells, checked and split by time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uotcli.backend.arrays import Array, like, to_numpy
from uotcli.backend.devices import Device
from uotcli.clouds.labels import Labels
from uotcli.errors import InputError
from uotcli.problem.checks import as_points, checked_weights, refuse_rows
from uotcli.problem.coordinates import Coordinates
from uotcli.problem.costs import Cost
from uotcli.problem.inputs import output_device_of

MANY_TIMES = 50  # beyond this, times that mostly have one cell are taken for a continuous column


@dataclass(frozen=True)
class Snapshot:
    """The cells with weight at one time. All but the points are on the host."""

    time: float
    rows: np.ndarray  # of the table
    points: Array
    shares: np.ndarray  # their weights, with a total of 1
    rates: np.ndarray  # the expected descendants of each after a unit of time
    labels: Labels | None


@dataclass(frozen=True)
class Cells:
    snapshots: list[Snapshot]  # by rising time
    count: int  # of the table's rows
    output_device: Device

    @classmethod
    def of(
        cls,
        points: Array,
        times: Array,
        labels: Array,
        growth: Array,
        weights: Array,
        cost: Cost,
        row_numbers: np.ndarray | None = None,
    ) -> Self:
        """Messages name the `row_numbers`, where these rows are only some of a file's."""
        table = as_points(points, "points")
        count = len(table)
        masses, has_weight = checked_weights(weights, count, np.empty(0), "table", True)
        used = np.arange(count) if has_weight is None else np.flatnonzero(has_weight)
        numbers = used if row_numbers is None else row_numbers[used]
        Coordinates(cost, like(np.zeros(1), table)).embed(table[like(used, table)], "a point", numbers)
        moments = _numbers(times, "times", count)[used]
        refuse_rows(~np.isfinite(moments), "the time is missing or infinite", numbers)
        distinct = _distinct(moments)
        rates = np.ones(len(used)) if growth is None else _numbers(growth, "growth", count)[used]
        rates[moments == distinct[-1]] = 1  # never used, so it may be missing
        refuse_rows(~np.isfinite(rates), "the growth is missing or infinite", numbers)
        complaint = "growth is a factor for each unit of time, such as exp(births − deaths), but it is negative"
        refuse_rows(rates < 0, complaint, numbers)
        texts, snapshots = None if labels is None else _texts(labels, count), []
        for time in distinct:
            rows = used[now := moments == time]
            if not rates[now].any():
                raise InputError(f"every cell at time {time:.12g} has a growth of 0, so later ones have no ancestors")
            named = None if texts is None else Labels.of(texts[rows])
            shares = masses[now] / masses[now].sum()
            snapshots.append(Snapshot(time, rows, table[like(rows, table)], shares, rates[now], named))
        return cls(snapshots, count, output_device_of(points))

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(snapshot.time for snapshot in self.snapshots)

    def place_of(self, time: float) -> int:
        """Among the times."""
        if (wanted := _number(time)) not in self.times:
            raise InputError(
                f"no cell has the time {time!r}; the times are {', '.join(map('{:.12g}'.format, self.times))}"
            )
        return self.times.index(wanted)

    def step_at(self, time: float | str) -> tuple[int, float]:
        """The step that holds any time, and how far through it that is."""
        times, wanted = self.times, _number(time)
        if not times[0] <= wanted <= times[-1]:
            raise InputError(
                f"the time {wanted:.12g} is outside the course, which runs from {times[0]:.12g} to {times[-1]:.12g}"
            )
        place = min(int(np.searchsorted(times, wanted, "right")), len(times) - 1) - 1
        return place, (wanted - times[place]) / (times[place + 1] - times[place])

    def check_inner_times(self) -> None:
        if len(self.snapshots) < 3:
            raise InputError("holding a time out needs one before it and one after it, and there are only two")

    def chosen(self, cells: Array) -> np.ndarray:
        """A mask over the table, from a mask or the numbers of rows."""
        given, mask = np.asarray(to_numpy(cells)), np.zeros(self.count, bool)
        try:
            mask[given if given.size else []] = True
        except IndexError as error:
            raise InputError(f"cells must be a mask over the {self.count} rows, or numbers of rows from 0") from error
        return mask

    def by_row(self, parts: dict[int, np.ndarray], others: float) -> Array:
        """For the caller, from the values of the snapshots at these places."""
        whole = np.full((self.count, *next(iter(parts.values())).shape[1:]), others)
        for place, values in parts.items():
            whole[self.snapshots[place].rows] = values
        return self.output_device.put(whole)


def _column(values: Array, name: str, count: int) -> np.ndarray:
    column = np.asarray(to_numpy(values))
    if column.shape != (count,):
        raise InputError(f"{name} must have one value for each of {count} points, not shape {column.shape}")
    return column


def _numbers(values: Array, name: str, count: int) -> np.ndarray:
    """In float64, by way of their digits, so that a float32 time of 0.1 is 0.1."""
    column = _column(values, name, count)
    distinct, places = np.unique(column if column.dtype.kind in "iuf" else column.astype(str), return_inverse=True)
    return np.array([_number(value, name) for value in distinct])[places]


def _number(value: object, name: str = "times") -> float:
    text = str(to_numpy(value))
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} must be numbers, not {text!r}") from None


def _texts(labels: Array, count: int) -> np.ndarray:
    """What NumPy and pandas have for a missing value is empty."""
    column = _column(labels, "labels", count)
    texts = column.astype(str)
    if column.dtype.kind in "fO":
        texts[np.isin(texts, ("nan", "None", "<NA>")) & [not isinstance(label, str) for label in column]] = ""
    return texts


def _distinct(moments: np.ndarray) -> list[float]:
    distinct = np.unique(moments).tolist()
    if len(distinct) < 2:
        raise InputError(f"every cell has the time {distinct[0]:.12g}, and a time course needs at least two")
    if len(distinct) > max(MANY_TIMES, len(moments) / 2):
        raise InputError(f"{len(moments):,} cells have {len(distinct):,} different times; round the times to a few")
    return distinct
