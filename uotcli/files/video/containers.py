"""The kinds of video file, and opening one."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.images import format_of
from uotcli.files.pipes import PIPE, open_input
from uotcli.files.text import reading


@dataclass(frozen=True)
class Kind:
    """A kind of file that is written. Codecs are listed if players expect them in it, with the fallback first."""

    muxer: str
    video: tuple[str, ...]
    sound: tuple[str, ...]
    subtitles: tuple[str, ...] = ()
    lossless_sound: str | None = None  # what lossless sound becomes if it does not fit
    takes_any: bool = False  # sound and subtitles that the muxer accepts, listed or not

    @property
    def is_iso(self) -> bool:
        """QuickTime's family, whose edit lists can hide the start of a stream."""
        return self.muxer in ("mp4", "mov")

    @property
    def is_matroska(self) -> bool:
        return self.muxer in ("matroska", "webm")

    def includes(self, container: Any) -> bool:
        """Whether an opened file is this kind of MP4, QuickTime or AVI file already."""
        name = container.format.name
        if name.startswith("mov"):
            name = {"qt": "mov", "3g": "3gp"}.get(container.metadata.get("major_brand", "qt")[:2], "mp4")
        return name == self.muxer != "mpegts"


_PCM = ("pcm_u8", "pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le", "pcm_alaw", "pcm_mulaw")
_MOV_SOUND = ("aac", "mp3", "ac3", "eac3", "alac", *_PCM, "pcm_s16be", "pcm_s24be", "pcm_s32be", "pcm_f32be")
_AVI_SOUND = ("pcm_s16le", "mp3", "mp2", "ac3", "dts", *_PCM)
_TS_SOUND = ("aac", "aac_latm", "mp3", "mp2", "ac3", "eac3", "dts", "s302m")
_MP4 = Kind("mp4", ("h264", "hevc", "av1"), ("aac", "mp3"), ("mov_text",))
KINDS = {
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": Kind("mov", ("h264", "hevc", "prores"), _MOV_SOUND, ("mov_text",), "pcm_s24le"),
    ".mkv": Kind("matroska", ("h264", "hevc", "vp9", "av1", "prores", "ffv1"), ("aac",), ("ass",), "flac", True),
    ".webm": Kind("webm", ("vp9", "av1"), ("opus", "vorbis"), ("webvtt",)),
    ".avi": Kind("avi", ("h264", "vp9", "av1", "ffv1"), _AVI_SOUND, (), "pcm_s24le"),
    ".ts": Kind("mpegts", ("h264", "hevc"), _TS_SOUND, ("dvb_subtitle", "dvb_teletext")),
}
VIDEO_SUFFIXES = (*KINDS, ".mts", ".m2ts", ".mxf", ".mpg", ".mpeg", ".3gp", ".y4m")
# Playlists and the like are left out: they would have FFmpeg open other files and hosts.
_DEMUXERS = "mov,matroska,avi,mpegts,mxf,mpeg,yuv4mpegpipe"
_SIGNATURES = {rb"....ftypqt": ".mov", rb"....ftyp": ".mp4", rb"\x1aE\xdf\xa3|RIFF....AVI |YUV4MPEG2|G.{187}G": ".mkv"}


def video_suffix(path: Path) -> str | None:
    """The suffix that suits a graded copy, if this is a video. A file is judged by its name, stdin by its start."""
    if path != PIPE:
        suffix = path.suffix.lower()
        return path.suffix if suffix in KINDS else ".mov" if suffix in VIDEO_SUFFIXES else None
    with open_input(path) as file:
        head = file.read(256)
    found = (suffix for start, suffix in _SIGNATURES.items() if re.match(start, head, re.S))
    return None if format_of(path) else next(found, None)


def check_video_output(path: Path, suffix: str) -> None:
    check_writable(path)
    if suffix.lower() not in KINDS:
        raise InputError(f"{path}: a video's name must end in one of {', '.join(KINDS)}")


@contextmanager
def opened(path: Path, file: BinaryIO | None = None, **options: str) -> Iterator[tuple[Any, Any]]:
    """The container and its main video stream, read from `file` if that is given.

    FFmpeg's errors within the block are blamed on `path`.
    """
    if not find_spec("av"):
        raise InputError(f"{path}: video needs the optional extra uotcli[video]: pip install av")
    import av

    options["format_whitelist"] = _DEMUXERS
    with ExitStack() as stack:
        with reading(path):
            file = file or stack.enter_context(open_input(path))
        try:
            container = stack.enter_context(av.open(file, "r", container_options=options, metadata_errors="replace"))
            streams = [s for s in container.streams.video if not is_cover(s)]
            if not streams or streams[0].codec_context is None:
                raise InputError(f"{path}: holds no video that can be decoded")
            streams[0].thread_type = "AUTO"
            yield container, streams[0]
        except av.FFmpegError as error:
            raise InputError(f"{path}: truncated, corrupt or not a video: {error.strerror}") from error


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & type(stream.disposition).attached_pic)


def decoder_of(stream: Any) -> Any:
    """Only libvpx decodes the alpha that Matroska stores beside VP8 and VP9 frames."""
    import av

    own = stream.codec_context
    name = {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(own.name)
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())
    return av.CodecContext.create(name, "r") if name in av.codecs_available and has_alpha else own
