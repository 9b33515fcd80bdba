"""The layout of an FCS file: its data sets, their keywords and their stored events.

Instruments bend the standard, so only what is needed to find and decode the events is relied on.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from uotcli.errors import Notes
from uotcli.files.npy import check_size

START = rb"FCS[123]\.\d    "
_HEADER = 58
_FLOAT_BITS = {"F": 32, "D": 64}


@dataclass(frozen=True)
class DataSet:
    origin: int  # in the file; the data set's offsets count from here
    keywords: dict[str, str]  # in upper case
    text_start: int
    data_span: tuple[int, int]  # the first and last byte, as the header has them

    def get(self, keyword: str, default: str = "") -> str:
        """Writers add and drop the $ freely."""
        return self.keywords.get(f"${keyword}") or self.keywords.get(keyword) or default

    def number(self, keyword: str, default: str = "") -> float:
        if not (text := self.get(keyword, default)):
            raise ValueError(f"it lacks the keyword ${keyword}")
        return float(text)

    def span(self, segment: str) -> tuple[int, int]:
        return _offset(self.get(f"BEGIN{segment}")), _offset(self.get(f"END{segment}"))

    @property
    def channels(self) -> range:
        if not 0 < (count := int(self.number("PAR"))) <= len(self.keywords):
            raise ValueError(f"it declares {count:,} channels and does not describe them")
        return range(1, count + 1)


def data_sets(file: IO[bytes]) -> Iterator[DataSet]:
    """Those that the file holds. A link to one that is absent ends the chain."""
    origin, size = 0, file.seek(0, 2)
    while origin < size and re.match(START, header := _bytes(file, origin, 0, _HEADER - 1)):
        first, last, *data = (_offset(header[at : at + 8].decode("latin-1")) for at in range(10, 42, 8))
        if not 0 < first < last <= size - origin:
            raise ValueError("its keywords are not where its header says")
        text = _bytes(file, origin, first, last)
        found = DataSet(origin, _keywords(text), first, (data[0], data[1]))
        start, end = found.span("STEXT")
        if 0 < start < end < size - origin and (more := _bytes(file, origin, start, end))[0] == text[0]:
            found.keywords.update(_keywords(more) | found.keywords)
        yield found
        if not (step := _offset(found.get("NEXTDATA"))):
            return
        origin += step


def stored_events(file: IO[bytes], data_set: DataSet, notes: Notes) -> np.ndarray:
    """Events × channels as float64, before any gain or amplification is undone."""
    if data_set.get("MODE", "L").upper() != "L":
        raise NotImplementedError("holds histograms, not a list of events")
    kinds = [data_set.get(f"P{n}DATATYPE", data_set.get("DATATYPE")).upper() for n in data_set.channels]
    if "A" in kinds:
        raise NotImplementedError("stores its events as text")
    bits = [int(data_set.number(f"P{n}B")) for n in data_set.channels]
    for kind, count in zip(kinds, bits, strict=True):
        if count not in (range(8, 65, 8) if kind == "I" else [_FLOAT_BITS.get(kind)]):
            raise NotImplementedError(f"stores values of type {kind!r} in {count} bits")
    width = sum(bits) // 8
    start, events = _locate(data_set, width, file.seek(0, 2) - data_set.origin, notes)
    check_size(Path(file.name), events * len(bits))
    stored = np.frombuffer(_bytes(file, data_set.origin, start, start + events * width - 1), np.uint8)
    stored, values, at = stored.reshape(events, width), np.empty((events, len(bits)), order="F"), 0
    order = [int(place) for place in data_set.get("BYTEORD").split(",")]
    for n, kind, count in zip(data_set.channels, kinds, bits, strict=True):
        size = count // 8
        padded = np.zeros((events, 8 if kind == "I" else size), np.uint8)
        padded[:, :size] = stored[:, at : at + size][:, _least_first(order, size)]
        column = padded.view("<u8" if kind == "I" else f"<f{size}")[:, 0]
        if kind == "I" and (top := data_set.number(f"P{n}R", "0")) > 1:  # bits above the range are the instrument's
            column &= (1 << min(math.ceil(math.log2(top)), count)) - 1
        values[:, n - 1], at = column, at + size
    return values


def _locate(data_set: DataSet, width: int, held: int, notes: Notes) -> tuple[int, int]:
    """Where the events start, and how many there are. The last byte is often misstated, so the count decides."""
    spans = [span for span in (data_set.data_span, data_set.span("DATA")) if span[0]]
    if not (events := _offset(data_set.get("TOT"))):
        events = max(0, spans[0][1] + 1 - spans[0][0]) // width if spans else 0
    if not events:
        return 0, 0
    if not spans:
        raise ValueError("it does not say where its events are")
    start, last = min(spans, key=lambda span: max(1, abs(span[1] + 1 - span[0] - events * width)))
    others = (data_set.text_start, data_set.span("STEXT")[0], data_set.span("ANALYSIS")[0])
    room = min([held, *(at for at in (*others, _offset(data_set.get("NEXTDATA"))) if at > max(start, last))])
    if start + events * width > room:
        raise ValueError(f"it holds fewer than the {events:,} events that it declares")
    if len({span[0] for span in spans}) > 1:
        notes.add(f"its header and its keywords disagree on where the events start; took byte {start:,}")
    if last and abs(last + 1 - start - events * width) >= max(width, 2):
        notes.add(f"its offsets disagree with its count of events; read the {events:,} that it declares")
    return start, events


def _least_first(order: list[int], size: int) -> slice | np.ndarray:
    """Puts a value's bytes in little-endian order."""
    if order in (sorted(order), sorted(order, reverse=True)):
        return slice(None, None, 1 if order == sorted(order) else -1)
    if len(order) != size:
        raise NotImplementedError(f"has a mixed byte order for values of {size} bytes")
    return np.argsort(order)


def _keywords(text: bytes) -> dict[str, str]:
    """A doubled delimiter is part of a value, but just after a keyword it shows that the value is empty."""
    mark = text[:1]
    pairs = re.findall(rb"([^%s]+)%s((?:[^%s]|%s%s)*+)" % ((re.escape(mark),) * 5), text)
    return {_decoded(keyword).upper(): _decoded(value.replace(mark * 2, mark)) for keyword, value in pairs}


def _decoded(text: bytes) -> str:
    try:
        return text.decode().strip()
    except UnicodeDecodeError:
        return text.decode("latin-1").strip()


def _offset(text: str) -> int:
    return int(text) if text.strip().isdecimal() else 0


def _bytes(file: IO[bytes], origin: int, first: int, last: int) -> bytes:
    file.seek(origin + first)
    return file.read(last + 1 - first)
