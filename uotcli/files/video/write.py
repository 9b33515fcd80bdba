"""Writes a copy of a clip with each frame changed, and all else as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from uotcli.errors import InputError, UotError
from uotcli.files.atomic import atomic_file
from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import MUXERS, holds, opened
from uotcli.files.video.encoders import add_encoder
from uotcli.files.video.planes import Layout, converted, planes_of

Change = Callable[[list[np.ndarray], Layout], None]  # alters the planes in place
MISSING_SECONDS = 0.5  # of the length that a file declares, before it counts as cut short


def write_clip(path: Path, suffix: str, clip: Clip, change: Change, quality: int | None) -> tuple[str, ...]:
    """Returns notes on what could not be kept."""
    import av

    notes: list[str] = []
    with opened(clip.path) as (source, video), atomic_file(path) as file:
        output = av.open(file, "w", MUXERS[suffix.lower()])
        try:
            with _blamed_on(path):
                output.metadata.update(source.metadata)
                output.set_chapters(source.chapters())
                encoder, layout = add_encoder(output, video, clip, quality, notes)
                others = _carry_others(source, video, output, notes)
            end, next_pts, planar = 0.0, video.start_time or 0, layout.planar()
            for packet in source.demux():
                if packet.is_corrupt and packet.stream is video:
                    raise InputError(f"{clip.path}: is truncated or corrupt")
                end = (
                    max(end, float(((packet.pts or packet.dts or 0) + (packet.duration or 0)) * packet.time_base))
                    if packet.size
                    else end
                )
                frames = packet.decode() if packet.stream is video else []
                with _blamed_on(path):
                    if packet.stream.index in others:
                        output.mux(others[packet.stream.index](packet))
                    for frame in frames:
                        pts = frame.best_effort_timestamp
                        pts, duration = next_pts if pts is None else max(pts, next_pts), frame.duration
                        frame = converted(frame, Layout.of(clip.tags.fill_in(frame)), planar, clip.size)
                        frame.make_writable()
                        change(planes_of(frame), planar)
                        frame = converted(frame, planar, layout, clip.size)
                        frame.pts, frame.duration, frame.time_base, frame.pict_type = pts, duration, video.time_base, 0
                        frame.color_primaries, frame.color_trc = clip.cicp  # ProRes takes them from here
                        output.mux(encoder.encode(frame))
                        next_pts = pts + 1
            if end < (source.duration or 0) / 1e6 - MISSING_SECONDS:
                raise InputError(f"{clip.path}: is truncated: it ends at {end:.1f} s of {source.duration / 1e6:.1f} s")
            with _blamed_on(path):
                output.mux(encoder.encode(None))
                output.close()
        finally:
            with suppress(av.FFmpegError, OSError):
                output.close()
    return tuple(notes)


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    import av

    try:
        yield
    except av.FFmpegError as error:
        raise UotError(f"{path}: cannot write the video: {error.strerror}") from error


def _carry_others(source: Any, video: Any, output: Any, notes: list[str]) -> dict[int, Callable[[Any], list[Any]]]:
    """For each stream that is kept, what turns its packets into the output's."""
    carriers: dict[int, Callable[[Any], list[Any]]] = {}
    for stream in source.streams:
        codec = stream.codec_context.codec.canonical_name if stream.codec_context else None
        if stream.type in ("audio", "subtitle") and codec and holds(output, codec):
            copy = output.add_stream_from_template(stream)
            carriers[stream.index] = partial(_copied, copy)
        elif stream.type == "audio" and codec:
            name = "libopus" if output.format.name == "webm" else "aac"
            copy = output.add_stream(name, 48_000, layout=f"{stream.channels}c")
            copy.bit_rate = 96_000 * stream.channels
            carriers[stream.index] = partial(_recoded, copy)
            notes.append(
                f"its {codec} sound was coded anew as {copy.codec_context.codec.canonical_name}, for this kind of file"
            )
        else:
            if stream is not video and "timecode" not in stream.metadata:  # that comes back from the video's tag
                notes.append(f"its {stream.type} stream {stream.index} was left out")
            continue
        copy.metadata.update(stream.metadata)
        copy.disposition = stream.disposition
    return carriers


def _copied(stream: Any, packet: Any) -> list[Any]:
    if not packet.size:  # the demuxer's sign of the end
        return []
    packet.stream = stream
    return [packet]


def _recoded(stream: Any, packet: Any) -> list[Any]:
    frames = [*packet.decode(), *([] if packet.size else [None])]
    return [coded for frame in frames for coded in stream.encode(frame)]
