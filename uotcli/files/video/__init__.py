"""Video files, through the optional PyAV. Frames are handled as their own planes, in their own colour coding."""

from uotcli.files.video.containers import VIDEO_SUFFIXES, check_video_output, video_suffix

__all__ = ["VIDEO_SUFFIXES", "check_video_output", "video_suffix"]
