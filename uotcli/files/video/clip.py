"""What a video file holds, and frames from all along it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.files.images import named_profile
from uotcli.files.images.picture import check_size
from uotcli.files.video.containers import opened
from uotcli.files.video.planes import BT709, RGB, UNSPECIFIED, Layout, converted, planes_of
from uotcli.files.video.tags import Tags

SEEK_FROM = 0.5  # seconds ahead: nearer frames are reached by decoding


@dataclass(frozen=True)
class Clip:
    path: Path
    size: tuple[int, int]  # width and height as stored
    turns: int  # quarter turns anticlockwise that make it upright
    display_matrix: tuple[int, ...]  # FFmpeg's, which also holds any mirroring; empty if there is none
    layout: Layout
    tags: Tags  # resolved between the container and the first frame
    frames: int  # an estimate; 0 if there is none
    icc: bytes | None
    notes: tuple[str, ...]

    @property
    def cicp(self) -> tuple[int, int]:
        """The ITU-T H.273 code points of the primaries and the transfer curve."""
        return self.tags.color_primaries, self.tags.color_trc

    def sampled(self, count: int) -> Iterator[list[np.ndarray]]:
        """About `count` frames at even steps, as planes in `layout.planar()`."""
        with opened(self.path) as (container, stream):
            for frame in (_at_even_times if _seconds(container, stream) else _thinning)(container, stream, count):
                yield planes_of(converted(frame, Layout.of(self.tags.fill_in(frame)), self.layout.planar(), self.size))


def open_clip(path: Path) -> Clip:
    with opened(path) as (container, stream):
        declared = Tags.of(stream.codec_context)
        if (frame := next(container.decode(stream), None)) is None:
            raise InputError(f"{path}: holds no frames")
        tags = Tags.of(declared.fill_in(frame))
        try:
            check_size(frame.width, frame.height)
            layout = Layout.of(frame)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error
        notes: list[str] = []
        if layout.matrix == BT709 and frame.colorspace in (RGB, UNSPECIFIED):
            notes.append("it names no colour matrix, and was taken as BT.709 because of its size")
        icc = named_profile((frame.color_primaries, frame.color_trc), notes)
        matrix = tuple(np.frombuffer(bytes(frame.side_data.get("DISPLAYMATRIX") or b""), np.int32).tolist())
        frames = stream.frames or round(_seconds(container, stream) * (stream.guessed_rate or 0))
        return Clip(
            path,
            (frame.width, frame.height),
            round(frame.rotation / 90) % 4,
            matrix,
            layout,
            tags,
            frames,
            icc,
            tuple(notes),
        )


def _seconds(container: Any, stream: Any) -> float:
    return float(stream.duration * stream.time_base) if stream.duration else (container.duration or 0) / 1e6


def _at_even_times(container: Any, stream: Any, count: int) -> Iterator[Any]:
    start, step = float((stream.start_time or 0) * stream.time_base), _seconds(container, stream) / count
    index, frames = stream.index_entries, container.decode(stream)
    reached = start - 1e-6
    for wanted in start + step * (np.arange(count) + 0.5):
        if wanted <= reached:
            continue
        ticks = int(wanted / stream.time_base)
        key = index.search_timestamp(ticks) if len(index) else -1
        # Seeking pays only where a key frame lies between here and there.
        if index[key].timestamp * stream.time_base > reached + SEEK_FROM if key >= 0 else step > 10 * SEEK_FROM:
            container.seek(ticks, stream=stream)
            frames = container.decode(stream)
        if (frame := next((f for f in frames if f.time is None or f.time >= wanted - step / 2), None)) is None:
            return
        reached = wanted if frame.time is None else frame.time
        yield frame


def _thinning(container: Any, stream: Any, count: int) -> Iterator[Any]:
    """For a clip that does not say how long it is: one pass to count, and one to pick."""
    total = sum(packet.size > 0 for packet in container.demux(stream))
    container.seek(0)
    return itertools.islice(container.decode(stream), 0, None, max(1, total // count))
