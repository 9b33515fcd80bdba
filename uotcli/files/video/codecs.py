"""Picks the codec and the layout for a graded clip: the source's own, wherever they fit.

A plain output is one that must play everywhere.
"""

from typing import Any

from uotcli.files.images.hdr import HLG, PQ
from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import Kind
from uotcli.files.video.framing import Framing
from uotcli.files.video.planes import LIMITED, PLANAR, RGB, Layout, usual_matrix

ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
    "ffv1": "ffv1",
}
_SHORTEST_SIDES = {"hevc": 16, "av1": 4}
_EDITING_CODECS = ("dnxhd", "cfhd", "v210")
ENOUGH_BITS = 10  # more are not worth a change of codec


def codec_for(own: Any, kind: Kind, clip: Clip, is_plain: bool) -> str:
    """The first that keeps the transparency, then the depth, and then the chroma."""
    import av

    name, layout = own.canonical_name, clip.layout
    is_lossless, is_hdr = own.lossless and not own.lossy, clip.tags.color_trc in (PQ, HLG)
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

    able = (codec for codec in wishes if codec in held and ENCODERS[codec] in av.codecs_available)
    return min((codec for codec in able if min(clip.size) >= _SHORTEST_SIDES.get(codec, 0)), key=shortfall)


def _formats(codec: str, kind: Kind, is_plain: bool) -> list[str]:
    import av

    names = [format.name for format in av.Codec(ENCODERS[codec], "w").video_formats or ()]
    if is_plain:
        return [name for name in names if name == "yuv420p" or (name == "yuv420p10le" and codec != "h264")]
    if codec in ("prores", "ffv1"):  # older decoders know alpha with 10 and 16 bits, but not with 12
        return [name for name in names if not (name.startswith("yuva") and "p12" in name)]
    # Others are listed with alpha too, but cannot write it or be read back.
    with_alpha = ("yuva420p",) if codec == "vp9" and kind.is_matroska else ()
    return [name for name in names if name in with_alpha or not name.startswith(("yuva", "gbra"))]


def layout_for(clip: Clip, codec: str, kind: Kind, framing: Framing, is_plain: bool) -> Layout:
    import av

    own, formats = clip.layout, _formats(codec, kind, is_plain)
    if framing.size != framing.halved_size and codec in ("h264", "hevc"):
        fitting = ("444",) if framing.size[0] % 2 or framing.size[1] % 2 else ("444", "422")
        planar = filter(PLANAR.fullmatch, _formats(codec, kind, False))
        formats = [name for name in planar if own.with_format(name).sampling in fitting]
    if own.pixel_format in formats and not own.pixel_format.startswith("gray"):
        layout = own
    else:
        if codec != "ffv1":
            formats = [name for name in filter(PLANAR.fullmatch, formats) if name.startswith("yuv") and "j" not in name]
        if own.has_alpha:
            formats = [name for name in formats if own.with_format(name).has_alpha] or formats
        wanted = own.planar().pixel_format.replace("yuvj", "yuv")
        layout = own.with_format(av.codec.find_best_pix_fmt_of_list(formats, wanted, own.has_alpha)[0].name)  # type: ignore[union-attr]
    if layout.matrix == RGB or codec not in ("prores", "ffv1") or (codec == "ffv1" and kind.is_matroska):
        return layout
    # Nothing here can name a range, and in an AVI nothing a matrix, so the samples become what players assume.
    return Layout(layout.pixel_format, usual_matrix(*framing.size) if kind.muxer == "avi" else layout.matrix, LIMITED)


def changes(old_codec: str, old: Layout, codec: str, new: Layout) -> list[str]:
    before, after = (":".join(layout.sampling) for layout in (old, new))
    notes = {
        f"its {old_codec} video was coded as {codec}": codec != old_codec,
        f"its {old.bits}-bit samples were reduced to {new.bits} bits for {codec}": new.bits < old.bits,
        f"its {before} chroma became {after}": before != after,
        f"its transparency was left out: {codec} cannot hold it": old.has_alpha and not new.has_alpha,
        "its RGB samples became YCbCr": old.matrix == RGB != new.matrix,
        "its full range became the limited one": old.matrix != RGB and old.range != new.range,
    }
    return [note for note, applies in notes.items() if applies]
