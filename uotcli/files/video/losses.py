"""Finds what a written clip has lost, by reading it back: muxers drop in silence what they cannot hold."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import is_cover
from uotcli.files.video.framing import Framing
from uotcli.files.video.matroska import crop_of
from uotcli.files.video.planes import RGB, UNSPECIFIED

# Tags that tell how the source was coded, and would be untrue of a copy.
_OF_THE_CODING = re.compile(
    r"(encoder|software|major_brand|minor_version|compatible_brands|vendor_id|alpha_mode|duration|bps|number_of_\w+|_statistics_\w+"
    r"|itunsmpb)(-\w+)?",
    re.I,
)
_ALIASES = {"name": "title"}  # FFmpeg reads the title of an MP4's track under another name than it writes
_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR10 mastering display",
    "CONTENT_LIGHT_LEVEL": "HDR10 light levels",
    "AMBIENT_VIEWING_ENVIRONMENT": "ambient viewing environment",
    "SPHERICAL": "360° (spherical) projection",
    "STEREO3D": "stereo 3D layout",
    "ICC_PROFILE": "ICC profile",
    "A53_CC": "closed captions",
    "AFD": "active format description",
}
_OF_THE_OLD_COLOURS = {
    "DOVI_RPU_BUFFER": "Dolby Vision",
    "DOVI_METADATA": "Dolby Vision",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DYNAMIC_HDR_VIVID": "HDR Vivid",
}


def lasting(tags: dict[str, str]) -> dict[str, str]:
    return {_ALIASES.get(key, key): text for key, text in tags.items() if text and not _OF_THE_CODING.fullmatch(key)}


def missing_tags(tags: dict[str, str], *holders: Any) -> dict[str, str]:
    """Those that none of these files or streams has, in any case of letters."""
    found = {key.lower() for holder in holders for key in lasting(holder.metadata)}
    return {key: value for key, value in lasting(tags).items() if key.lower() not in found}


def picture_losses(old: Clip, framing: Framing, new: Clip, video: Any) -> list[str]:
    """`framing` is what was asked of the output, whose stream is `video`."""
    lost = [words for name, words in _SIDE_DATA.items() if _has(old, name) and not _has(new, name)]
    lost += ["clean aperture"] * (framing.crop != crop_of(video))
    lost += ["rotation"] * (not np.allclose(_turn(framing.matrix), _turn(new.display_matrix), atol=0.01))
    lost += ["aspect ratio"] * (abs((video.sample_aspect_ratio or 1) / (framing.pixel_shape or 1) - 1) > 0.01)
    lost += ["interlacing"] * bool(old.first_field and not new.first_field)
    for words, before, after in zip(("primaries", "transfer curve", "matrix"), old.tags, new.tags, strict=False):
        lost += [f"tag for the colour {words}"] * (before not in (UNSPECIFIED, RGB) and after == UNSPECIFIED)
    notes = [f"its {words} could not be kept in this codec and kind of file" for words in lost]
    stale = [words for name, words in _OF_THE_OLD_COLOURS.items() if name in old.side_data]
    return notes + [f"its {words} data was left out, since it describes the colours before grading" for words in stale]


def label_losses(old: Any, new: Any, carried: list[Any]) -> Iterator[str]:
    """Of two containers. `carried` are the streams of the old one that went into the new, in their order there."""
    if tags := missing_tags(old.metadata, new, new.streams.video[0]):
        yield f"its tags {', '.join(tags)} were left out"
    if len(new.chapters()) < len(old.chapters()):
        yield "its chapters were left out"
    for kind in ("video", "audio", "subtitle"):
        sources, copies = ([s for s in all if s.type == kind and not is_cover(s)] for all in (carried, new.streams))
        for source, copy in zip(sources, copies, strict=False):
            if labels := _lost_labels(source, copy):
                yield f"its {kind} stream {source.index} lost its {', '.join(labels)}"
        for source in sources[len(copies) :]:
            yield f"its {kind} stream {source.index} was left out: it is empty"


def _lost_labels(source: Any, copy: Any) -> list[str]:
    # A file's own date is repeated on its streams, and is named once. Its title is another thing than theirs.
    shared = {*copy.container.metadata.values(), *source.container.metadata.values()}
    tags = [key for key, value in missing_tags(source.metadata, copy).items() if value not in shared]
    # Muxers fill in a handler and a language whether or not any is known.
    labels = [f"{key} tag" for key in tags if key.lower() not in ("handler_name", "language")]
    if source.language not in (None, "und") and copy.language in (None, "und"):
        labels.append("language")
    flags = source.disposition & ~copy.disposition
    words = {"multilayer": "second view", "default": None}
    return labels + [w for flag in type(flags) if flag in flags and (w := words.get(flag.name, f"{flag.name} flag"))]


def _has(clip: Clip, name: str) -> bool:
    data = clip.side_data.get(name)
    return data is not None and (name != "STEREO3D" or any(data[:4]))  # a layout of 0 is an ordinary picture


def _turn(matrix: tuple[int, ...]) -> np.ndarray:
    turn = np.reshape(matrix or np.eye(3), (3, 3))[:2, :2]
    return turn / np.maximum(np.linalg.norm(turn, axis=0), 1e-9)
