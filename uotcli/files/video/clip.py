"""What a video file holds, and frames from all along it."""

import itertools
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import named_profile
from uotcli.files.images.picture import check_size
from uotcli.files.video.containers import decoder_of, opened
from uotcli.files.video.filters import Filters
from uotcli.files.video.planes import BT709, RGB, UNSPECIFIED, Layout, converted, planes_of
from uotcli.files.video.tags import Tags

SEEK_FROM = 0.5  # seconds ahead: nearer frames are reached by decoding


@dataclass(frozen=True)
class Clip:
    path: Path
    size: tuple[int, int]  # width and height as stored
    turns: int  # quarter turns anticlockwise that make it upright
    side_data: dict[str, bytes]  # the first frame's, as FFmpeg names and lays it out
    first_field: str | None  # "top" or "bottom", if it is interlaced
    layout: Layout
    tags: Tags  # resolved between the container and the first frame
    frames: int  # an estimate; 0 if there is none
    icc: bytes | None
    notes: tuple[str, ...]

    @property
    def cicp(self) -> tuple[int, int]:
        """The ITU-T H.273 code points of the primaries and the transfer curve."""
        return self.tags.color_primaries, self.tags.color_trc

    @property
    def display_matrix(self) -> tuple[int, ...]:
        """FFmpeg's, which also holds any mirroring; empty if there is none."""
        return tuple(np.frombuffer(self.side_data.get("DISPLAYMATRIX", b""), np.int32).tolist())

    def sampled(self, count: int) -> Iterator[list[np.ndarray]]:
        """About `count` frames at even steps, as planes in `layout.planar()`, with any alpha."""
        with opened(self.path) as (container, stream):
            for frame in (_at_even_times if _seconds(container, stream) else _thinning)(container, stream, count):
                yield self._planes(frame)

    def played(self, numbers: Container[int] | None = None) -> Iterator[tuple[float, list[np.ndarray]]]:
        """All frames, or those of these numbers: each one's seconds from the first, and its planes likewise."""
        with opened(self.path) as (container, stream):
            usual, start = 1 / float(stream.guessed_rate or 25), None
            for number, frame in enumerate(_decoded(container, stream)):
                time = number * usual if frame.pts is None else float(frame.pts * stream.time_base)
                start = time if start is None else start
                if numbers is None or number in numbers:
                    yield time - start, self._planes(frame)

    def _planes(self, frame: Any) -> list[np.ndarray]:
        planar = converted(frame, Layout.of(self.tags.fill_in(frame)), self.layout.planar(), self.size)
        return planes_of(planar, with_alpha=True)


def open_clip(path: Path) -> Clip:
    with opened(path) as (container, stream):
        return describe(path, container, stream)


def describe(path: Path, container: Any, stream: Any) -> Clip:
    """From the first frame of a file that was just opened."""
    declared, field_order = Tags.of(stream.codec_context), stream.codec_context.field_order
    decoder = decoder_of(stream)
    for packet in container.demux(stream):
        if frames := decoder.decode(packet):
            break
    else:
        raise InputError(f"{path}: holds no frames")
    frame = frames[0]
    tags = Tags.of(declared.fill_in(frame))
    side_data = {kind.name: bytes(data) for kind, data in frame.side_data.items()}
    if "DOVI_RPU_BUFFER" in side_data and tags.color_trc == UNSPECIFIED:
        raise InputError(f"{path}: its Dolby Vision has no standard picture beneath it; export it as HDR10 or HLG")
    try:
        check_size(frame.width, frame.height)
        layout = Layout.of(frame)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    notes: list[str] = []
    if layout.matrix == BT709 and frame.colorspace in (RGB, UNSPECIFIED):
        notes.append("it names no colour matrix, and was taken as BT.709 because of its size")
    icc = named_profile((frame.color_primaries, frame.color_trc), notes)
    count = stream.frames or round(_seconds(container, stream) * (stream.guessed_rate or 0))
    size, turns = (frame.width, frame.height), round(frame.rotation / 90) % 4
    return Clip(path, size, turns, side_data, _first_field(frame, field_order), layout, tags, count, icc, tuple(notes))


def _decoded(container: Any, stream: Any) -> Iterator[Any]:
    decoder = decoder_of(stream)
    return (frame for packet in container.demux(stream) for frame in decoder.decode(packet))


def _first_field(frame: Any, field_order: int) -> str | None:
    if not frame.interlaced_frame:
        return {2: "top", 3: "bottom", 4: "top", 5: "bottom"}.get(field_order)
    # PyAV does not show a frame's field order, but a filter can test it.
    return "top" if Filters([("select", "eq(interlace_type,TOPFIRST)")]).run(frame) else "bottom"


def _seconds(container: Any, stream: Any) -> float:
    if stream.duration:
        return float(stream.duration * stream.time_base)
    length, start = container.duration or 0, container.start_time or 0
    return (length - start * (0 < start < length)) / 1e6  # Matroska counts its length from zero


def _at_even_times(container: Any, stream: Any, count: int) -> Iterator[Any]:
    start, step = float((stream.start_time or 0) * stream.time_base), _seconds(container, stream) / count
    index, frames = stream.index_entries, _decoded(container, stream)
    reached = start - 1e-6
    for wanted in start + step * (np.arange(count) + 0.5):
        if wanted <= reached:
            continue
        ticks = int(wanted / stream.time_base)
        key = index.search_timestamp(ticks) if len(index) else -1
        # Seeking pays only where a key frame lies between here and there.
        if index[key].timestamp * stream.time_base > reached + SEEK_FROM if key >= 0 else step > 10 * SEEK_FROM:
            container.seek(ticks, stream=stream)
            frames = _decoded(container, stream)
        if (frame := next((f for f in frames if f.time is None or f.time >= wanted - step / 2), None)) is None:
            return
        reached = wanted if frame.time is None else frame.time
        yield frame


def _thinning(container: Any, stream: Any, count: int) -> Iterator[Any]:
    """For a clip that does not say how long it is: one pass to count, and one to pick."""
    total = sum(packet.size > 0 for packet in container.demux(stream))
    container.seek(0)
    return itertools.islice(_decoded(container, stream), 0, None, max(1, total // count))
