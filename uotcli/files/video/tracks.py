"""The streams beside the picture: copied where the output holds them, else converted, else left out with a note."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any

from uotcli.errors import Notes
from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import Kind, is_cover, opened
from uotcli.files.video.filters import Filters
from uotcli.files.video.timeline import delay_of

_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")  # by channels: the ones that Opus knows
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}
BITS_A_CHANNEL = 96_000  # each second, for lossy sound; fewer make smaller files that sound worse
IN_SYNC = 0.02  # seconds by which sound may move; less codes it anew more often
PRIMING = 0.03  # seconds of trimmed sound that may come back, so that the first packet decodes as before


class Copy:
    def __init__(self, output: Any, kind: Kind, source: Any) -> None:
        self.source, self.stream, self._kind = source, output.add_stream_from_template(source), kind
        self._last_dts = self._last_written = -math.inf

    def carry(self, packet: Any) -> list[Any]:
        if not packet.size or self._is_trimmed(packet):  # an empty one is the demuxer's sign of the end
            return []
        if self.source.type == "subtitle" and (packet.dts or 0) < 0:  # it was on the screen before the clip began
            if 0 < (packet.duration or 0) <= -packet.dts:
                return []
            packet.dts, packet.duration = 0, max(0, (packet.duration or 0) + packet.dts)
        if packet.dts is not None:
            if self.source.type == "audio" and packet.dts < self._last_dts:
                return []  # it overlaps what was played, at a splice
            self._last_dts, scale = packet.dts, packet.time_base / self.stream.time_base
            # A muxer wants times that rise on its own clock, which may be coarser.
            earliest = self._last_written + (not self._kind.is_matroska)
            packet.pts = packet.dts = self._last_written = max(round(packet.dts * scale), earliest)
            packet.duration, packet.time_base = round((packet.duration or 0) * scale), self.stream.time_base
        packet.stream = self.stream
        return [packet]

    def _is_trimmed(self, packet: Any) -> bool:
        """Sound before the start primes the decoder, but only an edit list can hide it."""
        if packet.pts is None or packet.pts >= 0 or self.source.type != "audio":
            return packet.is_discard
        start, end = (ticks * packet.time_base for ticks in (packet.pts, packet.pts + (packet.duration or 0)))
        if self._kind.muxer == "avi":  # its sound starts with its picture, so the nearest packet comes first
            return start + end < 0
        return not self._kind.is_iso and end <= 0 and start < -PRIMING


class Sound:
    def __init__(self, output: Any, kind: Kind, source: Any, notes: Notes) -> None:
        import av

        own = source.codec_context
        name = kind.lossless_sound if own.codec.lossless and kind.lossless_sound else kind.sound[0]
        codec = av.Codec("libopus" if name == "opus" else name, "w")
        rates = [] if name == "opus" else codec.audio_rates or [own.sample_rate]
        rate = own.sample_rate if own.sample_rate in rates else 48_000
        layout = _LAYOUTS[min(own.channels, len(_LAYOUTS)) - 1]
        self.source, self.stream = source, output.add_stream(codec.name, rate, layout=layout)
        if name == "flac":
            self.stream.format = "s32"
        self.stream.bit_rate = BITS_A_CHANNEL * self.stream.channels
        self._notes, self._from_zero = notes, kind.muxer == "avi"  # its sound has no times, so silence must fill in
        self._filters = Filters([])
        self._shape: tuple[int, str, str] | None = None
        self._next_pts = 0
        note = f"its {own.codec.canonical_name} sound was coded anew as {name}"
        note += f" at {rate} Hz" * (rate != own.sample_rate)
        note += f", with only the first {len(_LAYOUTS)} channels" * (own.channels > len(_LAYOUTS))
        notes.add(f"{note}, for this kind of file")

    def carry(self, packet: Any) -> list[Any]:
        frames = []
        with _skipping_damage(self.source, self._notes):
            frames = packet.decode()
        ready = [done for frame in frames for done in self._filtered(frame)]
        if not packet.size:
            ready += self._filters.run(None)
        for frame in ready:  # two chains of filters may overlap by a sample
            frame.pts = max(frame.pts or 0, self._next_pts)
            self._next_pts = frame.pts + frame.samples
        return [coded for frame in ready + [None] * (not packet.size) for coded in self.stream.encode(frame)]

    def _filtered(self, frame: Any) -> Iterator[Any]:
        if (shape := (frame.sample_rate, frame.format.name, frame.layout.name)) != self._shape:
            yield from self._filters.run(None)
            stream, most = self.stream, len(_LAYOUTS)
            # By number, since so many channels are separate microphones rather than places in a room.
            steps = [("pan", "7.1" + "".join(f"|c{n}=c{n}" for n in range(most)))] * (frame.layout.nb_channels > most)
            start = ":first_pts=0" if self._shape is None and (self._from_zero or (frame.pts or 0) < 0) else ""
            wanted = f"{stream.format.name}:{stream.sample_rate}:{stream.layout.name}"
            steps.append(("aresample", f"{stream.sample_rate}:async=1:min_hard_comp={IN_SYNC}{start}"))
            self._filters, self._shape = Filters([*steps, ("aformat", wanted)]), shape
        yield from self._filters.run(frame)


class Subtitles:
    def __init__(self, output: Any, kind: Kind, source: Any, notes: Notes) -> None:
        self.source, self.stream = source, output.add_stream(kind.subtitles[0])
        self._notes = notes
        source.codec_context.open(strict=False)
        self.stream.codec_context.subtitle_header = source.codec_context.subtitle_header
        self.stream.time_base = self.stream.codec_context.time_base = Fraction(1, 1000)
        notes.add(f"its {_codec_name(source)} subtitles were converted to {kind.subtitles[0]}")

    def carry(self, packet: Any) -> list[Any]:
        text = None
        if packet.size and packet.pts is not None:
            with _skipping_damage(self.source, self._notes):
                text = self.source.codec_context.decode2(packet)
        if not text:
            return []
        coded = self.stream.codec_context.encode_subtitle(text)
        coded.pts = coded.dts = max(0, packet.pts)
        coded.duration, coded.time_base = packet.pts + (packet.duration or 0) - coded.pts, packet.time_base
        coded.stream = self.stream
        return [coded] if coded.duration > 0 else []


Track = Copy | Sound | Subtitles


def add_tracks(output: Any, kind: Kind, video: Any, clip: Clip, notes: Notes) -> dict[int, Track]:
    """By the index of the source's stream."""
    tracks: dict[int, Track] = {}
    for stream in video.container.streams:
        name, context = _codec_name(stream), stream.codec_context
        if stream is video or _is_rebuilt(stream):
            continue
        if kind.muxer == "matroska" and stream.type == "attachment":
            output.add_stream_from_template(stream)
        elif kind.muxer == "matroska" and is_cover(stream) and name in _COVERS:
            with opened(clip.path) as (again, _):
                picture = bytes(next(again.demux(again.streams[stream.index])))
            output.add_attachment(stream.metadata.get("filename", _COVERS[name][0]), _COVERS[name][1], picture)
        elif stream.type == "audio" and context and not (context.sample_rate and context.channels):
            notes.add(f"its sound stream {stream.index} was left out: it is empty")
        elif _fits(stream, kind):
            tracks[stream.index] = Copy(output, kind, stream)
        elif stream.type == "audio" and context:
            tracks[stream.index] = Sound(output, kind, stream, notes)
        elif _is_text(stream) and (kind.is_iso or kind.is_matroska):
            tracks[stream.index] = Subtitles(output, kind, stream, notes)
        else:
            what = "cover picture" if is_cover(stream) else f"{name} {stream.type}".strip()
            label = stream.metadata.get("filename") or stream.metadata.get("handler_name")
            notes.add(f"its {what} stream {stream.index} was left out" + f" ({label})" * bool(label))
    return tracks


@contextmanager
def _skipping_damage(stream: Any, notes: Notes) -> Iterator[None]:
    """As in a broadcast that was cut in the middle of a packet."""
    import av

    try:
        yield
    except av.FFmpegError:
        notes.add(f"damaged parts of its {stream.type} stream {stream.index} were left out")


def _codec_name(stream: Any) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else ""


def _is_text(stream: Any) -> bool:
    context = stream.codec_context
    return bool(stream.type == "subtitle" and context and context.codec.text_sub and _codec_name(stream) != "eia_608")


def _is_rebuilt(stream: Any) -> bool:
    """QuickTime's tracks for the timecode and the chapters, which come from the tags and the list of chapters."""
    return stream.type == "data" and ("timecode" in stream.metadata or stream.discard == type(stream.discard).all)


def _fits(stream: Any, kind: Kind) -> bool:
    import av

    name = _codec_name(stream)
    if is_cover(stream):
        return kind.muxer == "mp4" and name in _COVERS
    if stream.type == "data":  # a GoPro's telemetry, and a drone's
        is_from_iso = stream.container.format.name.startswith("mov")
        return {"bin_data": is_from_iso and kind.is_iso, "klv": kind.muxer == "mpegts"}.get(stream.name, False)
    if stream.type not in ("audio", "subtitle") or not name:
        return False
    if kind.muxer == "avi" and delay_of(stream) > IN_SYNC:
        return False
    # FFmpeg writes PCM into an MP4 otherwise than cameras do, and few players follow.
    is_at_home = kind.includes(stream.container) and not (name.startswith("pcm") and kind.muxer == "mp4")
    if not (name in kind.sound + kind.subtitles or kind.takes_any or is_at_home):
        return False
    with suppress(ValueError, av.FFmpegError), av.open(io.BytesIO(), "w", kind.muxer) as trial:
        trial.add_stream_from_template(stream)
        trial.start_encoding()
        return True
    return False
