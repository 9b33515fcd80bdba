"""The kinds of video file, and opening one."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.images import format_of
from uotcli.files.pipes import PIPE, open_input
from uotcli.files.text import reading

MUXERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".ts": "mpegts",
}
VIDEO_SUFFIXES = (*MUXERS, ".mts", ".m2ts", ".mxf", ".mpg", ".mpeg", ".3gp", ".y4m")
# Playlists and the like are left out: they would have FFmpeg open other files and hosts.
_DEMUXERS = "mov,matroska,avi,mpegts,mxf,mpeg,yuv4mpegpipe"
_IN_TRANSPORT_STREAMS = ("libx264", "libx265", "mp2", "mp3", "aac", "ac3")
_SIGNATURES = {rb"....ftypqt": ".mov", rb"....ftyp": ".mp4", rb"\x1aE\xdf\xa3|RIFF....AVI |YUV4MPEG2|G.{187}G": ".mkv"}


def video_suffix(path: Path) -> str | None:
    """The suffix that suits a graded copy, if this is a video. A file is judged by its name, stdin by its start."""
    if path != PIPE:
        return (
            path.suffix if path.suffix.lower() in MUXERS else ".mov" if path.suffix.lower() in VIDEO_SUFFIXES else None
        )
    with open_input(path) as file:
        head = file.read(256)
    return (
        None if format_of(path) else next((s for start, s in _SIGNATURES.items() if re.match(start, head, re.S)), None)
    )


def check_video_output(path: Path, suffix: str) -> None:
    check_writable(path)
    if suffix.lower() not in MUXERS:
        raise InputError(f"{path}: a video's name must end in one of {', '.join(MUXERS)}")


def holds(output: Any, codec: str) -> bool:
    """The transport stream's muxer does not list its codecs."""
    return codec in (_IN_TRANSPORT_STREAMS if output.format.name == "mpegts" else output.supported_codecs)


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The container and its main video stream. FFmpeg's errors within the block are blamed on this file."""
    if not find_spec("av"):
        raise InputError(f"{path}: video needs the optional extra uotcli[video]: pip install av")
    import av

    with ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open_input(path))
        try:
            container = stack.enter_context(
                av.open(file, "r", container_options={"format_whitelist": _DEMUXERS}, metadata_errors="replace")
            )
            streams = [s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic]
            if not streams or streams[0].codec_context is None:
                raise InputError(f"{path}: holds no video that can be decoded")
            streams[0].thread_type = "AUTO"
            yield container, streams[0]
        except av.FFmpegError as error:
            raise InputError(f"{path}: truncated, corrupt or not a video: {error.strerror}") from error
