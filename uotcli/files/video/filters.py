"""Chains of FFmpeg's filters."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

Step = tuple[str, str]  # a filter's name and its arguments


class Filters:
    """Set up for the first frame that it is given, of pictures or of sound."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps
        self._graph: Any = None

    def run(self, frame: Any) -> list[Any]:
        """The frames that are ready. None ends the stream."""
        import av

        if self._graph is None:
            if frame is None:
                return []
            self._graph = self._built_for(frame)
        self._graph.push(frame)
        frames = []
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                frames.append(self._graph.pull())
        return frames

    def _built_for(self, frame: Any) -> Any:
        import av

        graph, time_base = av.filter.Graph(), frame.time_base or Fraction(1)
        if isinstance(frame, av.AudioFrame):
            source = graph.add_abuffer(None, frame.sample_rate, frame.format, frame.layout, time_base=time_base)
            sink = graph.add("abuffersink")
        else:
            shape = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base={time_base}"
            source = graph.add("buffer", f"{shape}:colorspace={frame.colorspace}:range={frame.color_range}")
            sink = graph.add("buffersink")
        graph.link_nodes(source, *(graph.add(name, arguments or None) for name, arguments in self._steps), sink)
        graph.configure()
        return graph
