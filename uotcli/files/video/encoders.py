"""Picks and sets up the encoder for a graded clip: the source's own codec, depth and tags wherever they fit."""

import os
from typing import Any

import numpy as np

from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import holds
from uotcli.files.video.planes import PLANAR, RGB, Layout

_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
    "ffv1": "ffv1",
}
_PRORES_PROFILES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}
_EDITING_CODECS = ("dnxhd", "cfhd", "v210")
QUALITY = 85  # a constant rate factor of 15 for H.264


def add_encoder(output: Any, video: Any, clip: Clip, quality: int | None, notes: list[str]) -> tuple[Any, Layout]:
    import av

    own = video.codec_context
    codec = _codec_for(own.codec, output, clip)
    if codec != own.codec.canonical_name:
        notes.append(f"its {own.codec.canonical_name} video was coded as {codec}")
    layout = _layout_for(clip, [format.name for format in av.Codec(_ENCODERS[codec], "w").video_formats or ()], codec)
    if layout.bits < clip.layout.bits:
        notes.append(f"its {clip.layout.bits}-bit samples were reduced to {layout.bits} bits for {codec}")
    if _has_alpha(clip.layout) and not _has_alpha(layout):
        notes.append(f"its transparency was left out: {codec} cannot hold it")
    options = _options(codec, quality or QUALITY, own.profile, layout)
    stream = output.add_stream(_ENCODERS[codec], video.guessed_rate or 25, options, time_base=video.time_base)
    context = stream.codec_context
    (context.width, context.height), context.pix_fmt, context.time_base = (
        clip.size,
        layout.pixel_format,
        video.time_base,
    )
    context.color_primaries, context.color_trc, context.thread_type = *clip.cicp, "AUTO"
    is_recoded = (layout.matrix == RGB) != (clip.layout.matrix == RGB)
    context.colorspace = layout.matrix if is_recoded else clip.tags.colorspace
    context.color_range = layout.range if is_recoded else clip.tags.color_range
    if video.sample_aspect_ratio:
        context.sample_aspect_ratio = video.sample_aspect_ratio
    if own.field_order > 1:  # interlaced
        context.field_order = own.field_order
        context.flags |= av.codec.context.Flags.interlaced_dct
    if codec == "hevc" and output.format.name in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # Apple's players know no other
    if clip.display_matrix:
        stream.set_display_matrix(clip.display_matrix)
    stream.metadata.update(
        {key: value for key, value in video.metadata.items() if key.lower() not in ("encoder", "duration")}
    )
    stream.disposition = video.disposition
    return stream, layout


def _codec_for(own: Any, output: Any, clip: Clip) -> str:
    import av

    wishes = [own.canonical_name]
    if own.lossless and not own.lossy and output.format.name in ("matroska", "avi"):
        wishes.append("ffv1")
    if own.canonical_name in _EDITING_CODECS or _has_alpha(clip.layout) or (own.lossless and not own.lossy):
        wishes += ["prores"] * (output.format.name == "mov")
    able = [codec for codec in (*wishes, "h264", "vp9") if _ENCODERS.get(codec) in av.codecs_available]
    return next(codec for codec in able if holds(output, _ENCODERS[codec]))


def _layout_for(clip: Clip, formats: list[str], codec: str) -> Layout:
    import av

    own, is_odd = clip.layout, any(side % 2 for side in clip.size)
    if is_odd and codec in ("h264", "hevc"):  # they halve only even sizes
        formats = [name for name in formats if "444" in name]
    if own.pixel_format in formats and not own.pixel_format.startswith("gray"):
        return own
    if codec != "ffv1":
        formats = [name for name in formats if PLANAR.fullmatch(name) and name.startswith("yuv") and "j" not in name]
    wanted = own.planar().pixel_format.replace("yuvj", "yuv")
    return own.with_format(av.codec.find_best_pix_fmt_of_list(formats, wanted, _has_alpha(own))[0].name)  # type: ignore[union-attr]


def _has_alpha(layout: Layout) -> bool:
    import av

    return any(part.is_alpha for part in av.VideoFormat(layout.pixel_format).components)


def _options(codec: str, quality: int, profile: str | None, layout: Layout) -> dict[str, str]:
    factor = round(float(np.interp(quality, (1, 50, QUALITY, 100), (45, 26, 15, 0))))
    if codec == "h264":
        return {"crf": str(factor), "preset": "veryfast"}
    if codec == "hevc":
        return {
            "crf": str(factor + 2),
            "preset": "veryfast",
            "x265-params": "log-level=none" + ":lossless=1" * (quality == 100),
        }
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
        return {"crf": str(max(1, round(1.35 * factor))), "preset": "9"}
    if codec == "prores":
        return {"profile": _PRORES_PROFILES.get(profile or "", "4" if "444" in layout.pixel_format else "3")}
    return {"level": "3"}
