"""The colour tags of a video, which both its container and its frames may carry."""

from typing import Any, NamedTuple

# For each tag, the ITU-T H.273 code points (for the range, FFmpeg's) for "unspecified", then the reserved ones.
_SILENT = {"color_primaries": (2, 0, 3), "color_trc": (2, 0, 3), "colorspace": (2, 3), "color_range": (0,)}


class Tags(NamedTuple):
    color_primaries: int
    color_trc: int
    colorspace: int
    color_range: int

    @classmethod
    def of(cls, holder: Any) -> "Tags":
        """Of a frame or a codec's context. A decoder's are the container's only until it has decoded a frame."""
        return cls(*(int(getattr(holder, name)) for name in cls._fields))

    def fill_in(self, frame: Any) -> Any:
        """As in FFmpeg's players, a frame's own tags count, and these stand in for those that it lacks."""
        for name, value in self._asdict().items():
            if getattr(frame, name) in _SILENT[name]:
                setattr(frame, name, _SILENT[name][0] if value in _SILENT[name] else value)
        return frame
