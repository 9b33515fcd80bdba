"""Video files, through the optional PyAV. Frames are handled as their own planes, in their own colour coding."""

from uotcli.files.video.clip import Clip, open_clip
from uotcli.files.video.containers import VIDEO_SUFFIXES, check_video_output, video_suffix
from uotcli.files.video.write import write_clip

__all__ = ["VIDEO_SUFFIXES", "Clip", "check_video_output", "open_clip", "video_suffix", "write_clip"]
