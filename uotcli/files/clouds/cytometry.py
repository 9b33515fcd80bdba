"""What the events of an FCS file mean: their scale, markers, clocks and spillover."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from uotcli.errors import InputError, Notes
from uotcli.files.clouds.fcs import DataSet, data_sets, stored_events
from uotcli.files.clouds.libraries import parsing
from uotcli.files.clouds.sheet import Aliases, Sheet, Wanted, listing
from uotcli.files.text import quote

_CLOCK = re.compile(r"(?i)hdr-t|time(stamp)?([^a-z].*)?")
_COUNTER = re.compile(r"(?i)(event|cell)[ _]?(#|no\.?|num(ber)?|count|index|id)")
_RISING_FROM = 100  # events: fewer may be in order by chance or by hand


def read_fcs(path: Path, wanted: Wanted) -> Sheet:
    """Values are on their linear scale. The key is the number of a data set, from 1."""
    with parsing(path, "an FCS file"), open(path, "rb") as file, np.errstate(all="ignore"):
        held = list(data_sets(file))
        data_set = held[_chosen(path, len(held), wanted.key, wanted.notes)]
        try:
            values = stored_events(file, data_set, wanted.notes)
        except NotImplementedError as error:
            raise InputError(f"{path}: {error}, which uot does not read; export it as FCS 3.1 or CSV") from error
        for n in data_set.channels:
            values[:, n - 1] = _linear(values[:, n - 1], data_set, n)
        names, markers = (tuple(data_set.get(f"P{n}{part}") for n in data_set.channels) for part in "NS")
        sheet = Sheet(
            path, values, names, coordinates=list(range(len(names))), aliases=Aliases(markers, "marker", "channel")
        )
        _mark_clocks(sheet, values, data_set)
        _undo_spillover(sheet, values, data_set, wanted.compensate)
    sheet.has_keys = len(held) > 1 or wanted.key == "1"
    return sheet


def _chosen(path: Path, count: int, key: str | None, notes: Notes) -> int:
    if count == 1:  # the key may be meant for another file
        return 0
    if key is None:
        notes.add(f"used the first of its {count} data sets; --key takes another by its number")
    elif not (key.isdecimal() and 1 <= int(key) <= count):
        raise InputError(f"{path}: has no data set {quote(key)}; they are numbered 1 to {count}")
    return int(key or 1) - 1


def _linear(stored: np.ndarray, data_set: DataSet, n: int) -> np.ndarray:
    """With logarithmic amplification and gain undone, and time in seconds."""
    if data_set.get(f"P{n}N").lower() == "time":  # its gain, if any, only repeats the step
        return stored * data_set.number("TIMESTEP", "1")
    decades, lowest = map(float, data_set.get(f"P{n}E", "0,0").split(","))
    if decades > 0:
        # Some instruments store floats that are the logarithms themselves, whatever range they declare.
        are_logarithms = data_set.get("DATATYPE").upper() != "I" and np.nanmax(stored, initial=0) <= decades + 1
        stored = (lowest or 1) * 10 ** (stored if are_logarithms else decades * stored / data_set.number(f"P{n}R"))
    return stored / (data_set.number(f"P{n}G", "1") or 1)


def _mark_clocks(sheet: Sheet, values: np.ndarray, data_set: DataSet) -> None:
    """When an event came says nothing about the cell."""
    for column, events in enumerate(values.T):
        words = [data_set.get(f"P{column + 1}{part}") for part in ("N", "TYPE")]
        rises = len(events) > 1 and events[-1] > events[0] and (events[1:] >= events[:-1]).all()
        # A marker may be the fluorescent protein Timer, or be called so by a slip: it counts only if it runs like one.
        if any(map(_CLOCK.fullmatch, words)) or (rises and _CLOCK.fullmatch(data_set.get(f"P{column + 1}S"))):
            sheet.optional[column] = "time"
        elif _COUNTER.fullmatch(words[0]) or words[1].lower() == "index":
            sheet.optional[column] = "event number"
        elif rises and len(events) >= _RISING_FROM:
            sheet.cautions[column] = "never falling from one event to the next, like a clock"


def _undo_spillover(sheet: Sheet, values: np.ndarray, data_set: DataSet, wanted: bool) -> None:
    """What was measured is what the dyes gave off, times the spillover matrix."""
    try:
        channels, matrix = _spillover(sheet, data_set)
    except ValueError as error:
        if wanted:
            raise sheet.error(f"cannot be compensated: {error}") from error
        return
    if wanted:
        values[:, channels] = values[:, channels] @ np.linalg.inv(matrix)
        sheet.is_compensated = True
    elif (matrix != np.eye(len(matrix))).any():
        sheet.notes.add("its spillover matrix was not applied; --compensate does that")


def _spillover(sheet: Sheet, data_set: DataSet) -> tuple[Sequence[int], np.ndarray]:
    """The keyword lists a count, that many channels, and the matrix row by row."""
    count, *entries = (
        entry.strip() for entry in data_set.get("SPILLOVER", data_set.get("SPILL")).rstrip(",").split(",")
    )
    if not (size := int(count) if count.isdecimal() else 0):
        raise ValueError("it has no spillover matrix ($SPILLOVER or SPILL)")
    if len(entries) != size + size**2:
        raise ValueError(f"its spillover keyword lacks the {size}×{size} numbers of a matrix")
    places = {str(column + 1): column for column in range(len(sheet.names or ()))}
    places |= {name: column for column, name in enumerate(sheet.names or ())}
    if absent := [name for name in entries[:size] if name not in places]:
        raise ValueError(f"its spillover matrix is for channels that it lacks: {listing(map(quote, absent))}")
    channels, matrix = [places[name] for name in entries[:size]], np.array(entries[size:], float).reshape(size, size)
    if len(set(channels)) < size or not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < size:
        raise ValueError("its spillover matrix cannot be inverted")
    return channels, matrix
