"""Codes the frames of a graded clip."""

import os
from fractions import Fraction
from typing import Any

import numpy as np

from uotcli.errors import Notes
from uotcli.files.video.boxes import Mastering, light_levels, set_side_data
from uotcli.files.video.clip import Clip
from uotcli.files.video.codecs import ENCODERS, changes, codec_for, layout_for
from uotcli.files.video.containers import Kind
from uotcli.files.video.filters import Filters
from uotcli.files.video.framing import Framing
from uotcli.files.video.planes import Layout, converted, usual_matrix
from uotcli.files.video.timeline import even_time_base

_PRORES_PROFILES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}
_FIELD_ORDERS = {"top": 2, "bottom": 3}
QUALITY = 85  # a constant rate factor of 15 for H.264; less makes smaller files, and shows sooner
LATE_SECONDS = 0.002  # that a frame may move without a note


class Encoder:
    """The output's video stream. It takes frames in the layout `planar`, in the order in which they are shown."""

    def __init__(self, output: Any, kind: Kind, video: Any, clip: Clip, quality: int | None, notes: Notes) -> None:
        import av

        own = video.codec_context
        # An MP4 should play everywhere, or at least wherever its source did.
        is_native = kind.includes(video.container) and own.codec.canonical_name in ("h264", "hevc", "av1", "vp9")
        is_plain = kind.muxer == "mp4" and not is_native
        codec = codec_for(own.codec, kind, clip, is_plain)
        self.framing = framing = Framing.of(clip, video)
        if not (kind.is_iso or kind.is_matroska):
            framing.cut_out(notes)
            framing.turn_upright(notes)
        if is_plain:
            framing.trim_to_halve(notes)
        self._layout = layout = layout_for(clip, codec, kind, framing, is_plain)
        notes.add(*changes(own.codec.canonical_name, clip.layout, codec, layout))
        # Deep footage is graded before it is cut to 8 bits, whose steps the grade would widen into bands.
        self.planar, self._cicp = (clip.layout if layout.bits == 8 < clip.layout.bits else layout).planar(), clip.cicp
        self._filters = Filters([*framing.steps, ("format", self.planar.pixel_format)]) if framing.steps else None
        self._time_base = even_time_base(clip, LATE_SECONDS) if kind.muxer == "avi" else video.time_base
        self._starts_at_once = kind.muxer == "avi"
        self._next_pts, self._count, self._notes, self._moved = 0, 0, notes, Fraction(0)

        options = _options(codec, quality or QUALITY, own.profile, layout, clip.side_data)
        if is_plain and options["crf"] == "0":  # H.264's lossless profile, which few players open
            options["crf"] = "1"
        if kind.muxer == "avi":  # it has no times of its own for frames that are stored out of order
            options["bf"] = "0"
        rate = video.guessed_rate or 25
        self.stream = output.add_stream(ENCODERS[codec], rate, options, time_base=self._time_base)
        set_side_data(self.stream, codec, framing, clip.side_data, kind.is_iso)
        context = self.stream.codec_context
        (context.width, context.height), context.pix_fmt = framing.size, layout.pixel_format
        context.time_base, context.framerate, context.thread_type = self._time_base, rate, "AUTO"
        context.color_primaries, context.color_trc = clip.cicp
        is_as_before = (layout.matrix, layout.range) == (clip.layout.matrix, clip.layout.range)
        is_guessed_alike = usual_matrix(*framing.size) == usual_matrix(*clip.size)
        context.colorspace = clip.tags.colorspace if is_as_before and is_guessed_alike else layout.matrix
        context.color_range = clip.tags.color_range if is_as_before else layout.range
        if framing.pixel_shape:
            context.sample_aspect_ratio = framing.pixel_shape
        if framing.first_field and framing.size[1] % 2 == 0:
            context.field_order = _FIELD_ORDERS[framing.first_field]
            context.flags |= av.codec.context.Flags.interlaced_dct
        if codec == "hevc" and kind.is_iso:
            context.codec_tag = "hvc1"  # Apple's players know no other
        if framing.matrix:
            self.stream.set_display_matrix(framing.matrix)

    def encode(self, frame: Any, time: Fraction, duration: Fraction) -> list[Any]:
        pts = max(round(time / self._time_base), self._next_pts)
        if self._starts_at_once and not self._count:
            pts = 0
        self._moved = max(self._moved, abs(pts * self._time_base - time))
        self._next_pts, self._count = pts + 1, self._count + 1
        if self._filters:
            (frame,) = self._filters.run(frame)
        frame = converted(frame, self.planar, self._layout, self.framing.size)
        frame.pts, frame.duration, frame.time_base = pts, round(duration / self._time_base), self._time_base
        frame.pict_type, frame.colorspace = 0, self.stream.codec_context.colorspace
        frame.color_primaries, frame.color_trc = self._cicp  # ProRes takes its tags from the frames
        return self.stream.encode(frame)

    def finish(self) -> list[Any]:
        packets = self.stream.encode(None)
        if self._count <= 2:  # x265 leaves the decoding times of so few frames unset
            for packet in packets:
                packet.dts = packet.pts
        if self._moved > LATE_SECONDS:
            self._notes.add(f"the timing of its frames was moved by up to {1000 * float(self._moved):.0f} ms")
        return packets


def _options(
    codec: str, quality: int, profile: str | None, layout: Layout, side_data: dict[str, bytes]
) -> dict[str, str]:
    factor = round(float(np.interp(quality, (1, 50, QUALITY, 100), (45, 26, 15, 0))))
    webm_factor, is_lossless = round(1.35 * factor), quality == 100
    if codec == "h264":
        settings = _hdr10(side_data, "mastering-display", "cll")
        return {"crf": str(factor), "preset": "veryfast", "x264-params": ":".join(settings)}
    if codec == "hevc":
        settings = ["log-level=none", *["lossless=1"] * is_lossless, *_hdr10(side_data, "master-display", "max-cll")]
        return {"crf": str(factor + 2), "preset": "veryfast", "a53cc": "1", "x265-params": ":".join(settings)}
    if codec == "vp9":
        return {"crf": str(webm_factor), "b": "0", "cpu-used": "4", "row-mt": "1", "lossless": str(int(is_lossless))}
    if codec == "av1":
        os.environ.setdefault("SVT_LOG", "1")  # it would list its settings on stderr
        settings = _hdr10(side_data, "mastering-display", "content-light", in_steps=False)
        return {"crf": str(max(1, webm_factor)), "preset": "9", "svtav1-params": ":".join(settings)}
    if codec == "prores":
        return {"profile": _PRORES_PROFILES.get(profile or "", "4" if "444" in layout.pixel_format else "3")}
    return {"level": "3"}


def _hdr10(side_data: dict[str, bytes], display_key: str, levels_key: str, in_steps: bool = True) -> list[str]:
    """An encoder's settings that put HDR10's figures among the frames, where televisions look for them."""
    settings = []
    if mastering := Mastering.of(side_data):
        pairs = zip(("G", "B", "R", "WP", "L"), mastering, (50_000,) * 4 + (10_000,), strict=True)
        parts = (
            f"{name}({a},{b})" if in_steps else f"{name}({a / unit:.5f},{b / unit:.5f})" for name, (a, b), unit in pairs
        )
        settings.append(f"{display_key}={''.join(parts)}")
    if levels := light_levels(side_data):
        settings.append("{}={},{}".format(levels_key, *levels))
    return settings
