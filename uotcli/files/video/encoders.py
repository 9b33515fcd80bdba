"""Picks and sets up the encoder for a graded clip: the source's own codec, depth and tags wherever they fit."""

import os
from fractions import Fraction
from typing import Any

import numpy as np

from uotcli.files.video.boxes import Mastering, light_levels, set_side_data
from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import Kind
from uotcli.files.video.filters import Filters
from uotcli.files.video.framing import Framing
from uotcli.files.video.planes import LIMITED, PLANAR, RGB, Layout, converted, usual_matrix
from uotcli.files.video.timeline import even_time_base

_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
    "ffv1": "ffv1",
}
_PRORES_PROFILES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}
_SHORTEST_SIDES = {"hevc": 16, "av1": 4}
_EDITING_CODECS = ("dnxhd", "cfhd", "v210")
_HDR_CURVES = (16, 18)  # PQ and HLG
_FIELD_ORDERS = {"top": 2, "bottom": 3}
QUALITY = 85  # a constant rate factor of 15 for H.264
ENOUGH_BITS = 10  # more are not worth a change of codec
LATE_SECONDS = 0.002  # that a frame may move without a note


class Encoder:
    """The output's video stream. It takes frames in the layout `planar`, in the order in which they are shown."""

    def __init__(self, output: Any, kind: Kind, video: Any, clip: Clip, quality: int | None, notes: list[str]) -> None:
        import av

        own = video.codec_context
        # An MP4 should play everywhere, or at least wherever its source did.
        is_native = kind.includes(video.container) and own.codec.canonical_name in ("h264", "hevc", "av1", "vp9")
        is_plain = kind.muxer == "mp4" and not is_native
        codec = _codec_for(own.codec, kind, clip, is_plain)
        self.framing = framing = Framing.of(clip, video)
        if not (kind.is_iso or kind.is_matroska):
            framing.cut_out(notes)
            framing.turn_upright(notes)
        if is_plain:
            framing.trim_to_halve(notes)
        self._layout = layout = _layout_for(clip, codec, kind, framing, is_plain)
        notes += _changes(own.codec.canonical_name, clip.layout, codec, layout)
        self.planar, self._cicp = layout.planar(), clip.cicp
        self._filters = Filters(framing.steps) if framing.steps else None
        self._time_base = even_time_base(clip, LATE_SECONDS) if kind.muxer == "avi" else video.time_base
        self._starts_at_once = kind.muxer == "avi"
        self._next_pts, self._count, self._notes, self._moved = 0, 0, notes, Fraction(0)

        options = _options(codec, quality or QUALITY, own.profile, layout, clip.side_data)
        if is_plain and options["crf"] == "0":  # H.264's lossless profile, which few players open
            options["crf"] = "1"
        if kind.muxer == "avi":  # it has no times of its own for frames that are stored out of order
            options["bf"] = "0"
        rate = video.guessed_rate or 25
        self.stream = output.add_stream(_ENCODERS[codec], rate, options, time_base=self._time_base)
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
            self._notes.append(f"the timing of its frames was moved by up to {1000 * float(self._moved):.0f} ms")
        return packets


def _codec_for(own: Any, kind: Kind, clip: Clip, is_plain: bool) -> str:
    """The first that keeps the transparency, then the depth, and then the chroma."""
    import av

    name, layout = own.canonical_name, clip.layout
    is_lossless, is_hdr = own.lossless and not own.lossy, clip.tags.color_trc in _HDR_CURVES
    wishes = [name]
    if is_lossless and kind.muxer != "mov":
        wishes.append("ffv1")
    if kind.muxer == "mov" and (is_lossless or name in _EDITING_CODECS):
        wishes.append("prores")
    if name in ("vp8", "vp9") and kind.is_matroska and (layout.has_alpha or layout.bits > 8):
        wishes += ["vp9", "av1"]
    if is_hdr or (layout.bits > 8 and layout.sampling == "420"):
        wishes.append("hevc")
    wishes += ["h264"] if kind.muxer == "mp4" else ["h264", "ffv1", "prores", "vp9", "av1"]
    held = (*kind.video, "vp9") if kind.muxer == "mp4" and not is_plain else kind.video

    def shortfall(codec: str) -> tuple[bool, bool, bool]:
        layouts = [layout.with_format(format) for format in _formats(codec, kind, is_plain)]
        return (
            layout.has_alpha and not any(one.has_alpha for one in layouts),
            max(one.bits for one in layouts) < min(layout.bits, ENOUGH_BITS),
            max(one.sampling for one in layouts) < layout.sampling,
        )

    able = (codec for codec in wishes if codec in held and _ENCODERS[codec] in av.codecs_available)
    return min((codec for codec in able if min(clip.size) >= _SHORTEST_SIDES.get(codec, 0)), key=shortfall)


def _formats(codec: str, kind: Kind, is_plain: bool) -> list[str]:
    import av

    names = [format.name for format in av.Codec(_ENCODERS[codec], "w").video_formats or ()]
    if is_plain:
        return [name for name in names if name == "yuv420p" or (name == "yuv420p10le" and codec != "h264")]
    if codec in ("prores", "ffv1"):  # older decoders know alpha with 10 and 16 bits, but not with 12
        return [name for name in names if not (name.startswith("yuva") and "p12" in name)]
    # Others are listed with alpha too, but cannot write it or be read back.
    with_alpha = ("yuva420p",) if codec == "vp9" and kind.is_matroska else ()
    return [name for name in names if name in with_alpha or not name.startswith(("yuva", "gbra"))]


def _layout_for(clip: Clip, codec: str, kind: Kind, framing: Framing, is_plain: bool) -> Layout:
    import av

    own, formats = clip.layout, _formats(codec, kind, is_plain)
    if framing.size != framing.halved_size and codec in ("h264", "hevc"):
        fitting = ("444",) if framing.size[0] % 2 or framing.size[1] % 2 else ("444", "422")
        formats = [
            name
            for name in _formats(codec, kind, False)
            if own.with_format(name).sampling in fitting and PLANAR.fullmatch(name)
        ]
    if own.pixel_format in formats and not own.pixel_format.startswith("gray"):
        layout = own
    else:
        if codec != "ffv1":
            formats = [
                name for name in formats if PLANAR.fullmatch(name) and name.startswith("yuv") and "j" not in name
            ]
        if own.has_alpha:
            formats = [name for name in formats if own.with_format(name).has_alpha] or formats
        wanted = own.planar().pixel_format.replace("yuvj", "yuv")
        layout = own.with_format(av.codec.find_best_pix_fmt_of_list(formats, wanted, own.has_alpha)[0].name)  # type: ignore[union-attr]
    if layout.matrix == RGB or codec not in ("prores", "ffv1") or (codec == "ffv1" and kind.is_matroska):
        return layout
    # Nothing here can name a range, and in an AVI nothing a matrix, so the samples become what players assume.
    return Layout(layout.pixel_format, usual_matrix(*framing.size) if kind.muxer == "avi" else layout.matrix, LIMITED)


def _changes(old_codec: str, old: Layout, codec: str, new: Layout) -> list[str]:
    before, after = (":".join(layout.sampling) for layout in (old, new))
    changes = {
        f"its {old_codec} video was coded as {codec}": codec != old_codec,
        f"its {old.bits}-bit samples were reduced to {new.bits} bits for {codec}": new.bits < old.bits,
        f"its {before} chroma became {after}": before != after,
        f"its transparency was left out: {codec} cannot hold it": old.has_alpha and not new.has_alpha,
        "its RGB samples became YCbCr": old.matrix == RGB != new.matrix,
        "its full range became the limited one": old.matrix != RGB and old.range != new.range,
    }
    return [note for note, applies in changes.items() if applies]


def _options(
    codec: str, quality: int, profile: str | None, layout: Layout, side_data: dict[str, bytes]
) -> dict[str, str]:
    factor = round(float(np.interp(quality, (1, 50, QUALITY, 100), (45, 26, 15, 0))))
    if codec == "h264":
        return {
            "crf": str(factor),
            "preset": "veryfast",
            "x264-params": ":".join(_hdr10(side_data, "mastering-display", "cll")),
        }
    if codec == "hevc":
        settings = [
            "log-level=none",
            *["lossless=1"] * (quality == 100),
            *_hdr10(side_data, "master-display", "max-cll"),
        ]
        return {"crf": str(factor + 2), "preset": "veryfast", "a53cc": "1", "x265-params": ":".join(settings)}
    if codec == "vp9":
        return {
            "crf": str(round(1.35 * factor)),
            "b": "0",
            "cpu-used": "4",
            "row-mt": "1",
            "lossless": str(int(quality == 100)),
        }
    if codec == "av1":
        os.environ.setdefault("SVT_LOG", "1")  # it would list its settings on stderr
        settings = _hdr10(side_data, "mastering-display", "content-light", in_steps=False)
        return {"crf": str(max(1, round(1.35 * factor))), "preset": "9", "svtav1-params": ":".join(settings)}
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
