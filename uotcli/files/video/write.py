"""Writes a copy of a clip with each frame changed, and all else as it was."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from uotcli.errors import InputError, Notes, UotError
from uotcli.files.atomic import atomic_file
from uotcli.files.video.boxes import amend
from uotcli.files.video.clip import Clip, describe
from uotcli.files.video.containers import KINDS, Kind, decoder_of, opened
from uotcli.files.video.encoders import Encoder
from uotcli.files.video.losses import label_losses, lasting, missing_tags, picture_losses
from uotcli.files.video.matroska import ROOM, set_display_size
from uotcli.files.video.planes import Layout, converted, planes_of
from uotcli.files.video.timeline import Timeline, delay_of
from uotcli.files.video.tracks import Track, add_tracks

Change = Callable[[list[np.ndarray], Layout], None]  # alters the planes in place
BEFORE_A_SPLICE = 3  # frames that a transport stream may call damaged only because its counters start anew
MISSING_SECONDS = 0.5  # of the length that a file declares, before it counts as cut short


def write_clip(path: Path, suffix: str, clip: Clip, change: Change, quality: int | None) -> tuple[str, ...]:
    """Returns notes on what could not be kept."""
    import av

    kind = KINDS[suffix.lower()]
    notes = Notes()
    with opened(clip.path) as (source, video), atomic_file(path) as file:
        # An AVI's picture would be put off by a whole frame for sound that starts a moment before it.
        options = {"avoid_negative_ts": "disabled"} if kind.muxer == "avi" else {}
        output = av.open(file, "w", kind.muxer, container_options=options)
        try:
            with _blamed_on(path):
                timeline = Timeline(source)
                output.set_chapters(timeline.chapters(source))
                encoder = Encoder(output, kind, video, clip, quality, notes)
                tracks = add_tracks(output, kind, video, clip, notes)
                pairs = [(video, encoder.stream), *((track.source, track.stream) for track in tracks.values())]
                _copy_labels(source, output, pairs)
                shape = encoder.framing.pixel_shape if kind.is_matroska and encoder.framing.pixel_shape != 1 else None
                if shape:
                    encoder.stream.metadata["title"] = encoder.stream.metadata.get("title", "") + ROOM
                output.start_encoding()
            for packets in _coded(path, clip, video, change, timeline, encoder, tracks):
                with _blamed_on(path):
                    output.mux(packets)
            with _blamed_on(path):
                output.mux(encoder.finish())
                output.close()
        finally:
            with suppress(av.FFmpegError, OSError):
                output.close()
        if shape:
            set_display_size(file, shape, in_pixels=kind.muxer == "webm")
        if kind.is_iso:
            if tags := lasting(source.metadata):
                with _read_back(path, file, kind) as written_and_picture:
                    tags = missing_tags(tags, *written_and_picture)
            amend(file, tags, clip.side_data)
        with _read_back(path, file, kind) as (written, picture):
            picture.thread_type = "SLICE"  # one frame is enough
            notes.add(*picture_losses(clip, encoder.framing, describe(path, written, picture), picture))
            notes.add(*label_losses(source, written, [old for old, _ in pairs]))
    return tuple(notes)


def _copy_labels(source: Any, output: Any, pairs: list[tuple[Any, Any]]) -> None:
    output.metadata.update(lasting(source.metadata))
    for old, new in pairs:
        new.metadata.update(lasting(old.metadata))
        new.disposition = old.disposition & ~type(old.disposition).multilayer  # only the first view is decoded


def _coded(
    path: Path, clip: Clip, video: Any, change: Change, timeline: Timeline, encoder: Encoder, tracks: dict[int, Track]
) -> Iterator[list[Any]]:
    """The output's packets."""
    source, decoder, usual = video.container, decoder_of(video), 1 / Fraction(video.guessed_rate or 25)
    end, due, since_damage = 0.0, delay_of(video), 0
    for packet in source.demux():
        if packet.size:
            end = max(end, float(((packet.pts or packet.dts or 0) + (packet.duration or 0)) * packet.time_base))
        is_spliced = timeline.move(packet)
        if packet.stream is video and (since_damage or packet.is_corrupt):
            since_damage = 0 if is_spliced else since_damage + 1
            if since_damage > (BEFORE_A_SPLICE if packet.size and timeline.may_jump else 0):
                raise InputError(f"{clip.path}: is truncated or corrupt")
        if track := tracks.get(packet.stream.index):
            with _blamed_on(path):
                packets = track.carry(packet)
            yield packets
        elif packet.stream is video:
            for frame in decoder.decode(packet):
                ticks = frame.best_effort_timestamp
                time = due if ticks is None else ticks * video.time_base
                duration = frame.duration * video.time_base or usual
                due = time + duration
                frame = converted(frame, Layout.of(clip.tags.fill_in(frame)), encoder.planar, clip.size)
                frame.make_writable()
                change(planes_of(frame), encoder.planar)
                with _blamed_on(path):
                    packets = encoder.encode(frame, time, duration)
                yield packets
    # A transport stream whose clock wraps round starts before zero.
    if end - min(0, source.start_time or 0) / 1e6 < (source.duration or 0) / 1e6 - MISSING_SECONDS:
        raise InputError(f"{clip.path}: is truncated: it ends at {end:.1f} s of {source.duration / 1e6:.1f} s")


def _read_back(path: Path, file: BinaryIO, kind: Kind) -> Any:
    file.seek(0)
    # FFmpeg would decode some frames to learn what most headers say. A transport stream has no header.
    return opened(path, file) if kind.muxer == "mpegts" else opened(path, file, probesize="32")


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    import av

    try:
        yield
    except av.FFmpegError as error:
        raise UotError(f"{path}: cannot write the video: {error.strerror}") from error
