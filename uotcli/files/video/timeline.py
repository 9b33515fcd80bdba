"""When a clip's packets are played."""

from fractions import Fraction
from typing import Any

from uotcli.files.video.clip import Clip
from uotcli.files.video.containers import is_cover, opened

LONGEST_GAP, LONGEST_OVERLAP = 10, 0.1  # seconds; a larger jump in a transport stream's clock is a splice
FINEST_AVI_TICK = Fraction(1, 600)  # FFmpeg's own choice: each tick without a frame takes up room


def delay_of(stream: Any) -> Fraction:
    """Seconds from the start of its clip to its own."""
    start = stream.start_time
    return Fraction(0) if start is None else start * stream.time_base - _origin(stream.container)


def _origin(container: Any) -> Fraction:
    """When the first picture or sound is played."""
    played = (s for s in container.streams if s.type in ("video", "audio") and not is_cover(s))
    return min((s.start_time * s.time_base for s in played if s.start_time is not None), default=Fraction(0))


class Timeline:
    """Moves packets so that the clip starts at zero, and runs on where recordings were joined end to end."""

    def __init__(self, container: Any) -> None:
        import av

        self._origin = self._offset = _origin(container)
        self.may_jump = bool(container.format.flags & av.format.Flags.ts_discont.value)
        self._due: dict[int, tuple[Fraction, Fraction]] = {}  # for each stream: its next time, and its offset

    def chapters(self, container: Any) -> list[Any]:
        chapters = container.chapters()
        for chapter in chapters:
            ticks = round(self._origin / chapter["time_base"])
            chapter["start"], chapter["end"] = max(0, chapter["start"] - ticks), max(0, chapter["end"] - ticks)
        return chapters

    def move(self, packet: Any) -> bool:
        """Returns whether it is the first of its stream after a splice."""
        is_spliced = False
        if self.may_jump and packet.dts is not None and packet.stream.type in ("video", "audio"):
            time = packet.dts * packet.time_base
            due, offset = self._due.get(packet.stream_index, (time, self._offset))
            is_spliced = _is_jump(time - due)
            # The streams reach a splice one after another, and the first sets the offset that keeps them in step.
            if is_spliced and _is_jump(gap := time - self._offset - (due - offset)):
                self._offset += gap
            offset = self._offset if is_spliced else offset
            self._due[packet.stream_index] = time + (packet.duration or 0) * packet.time_base, offset
        else:
            offset = self._offset
        if offset and packet.size:
            ticks = round(offset / packet.time_base)
            packet.pts, packet.dts = (None if time is None else time - ticks for time in (packet.pts, packet.dts))
        return is_spliced


def _is_jump(seconds: Fraction) -> bool:
    return not -LONGEST_OVERLAP < seconds < LONGEST_GAP


def even_time_base(clip: Clip, tolerance: float) -> Fraction:
    """For an AVI, which has a slot for each tick: the time of one frame, if all frames fall on its multiples."""
    with opened(clip.path) as (container, video):
        step, first = 1 / Fraction(video.guessed_rate or 25), video.start_time or 0
        times = ((packet.pts - first) * video.time_base for packet in container.demux(video) if packet.pts is not None)
        return step if all(abs(time - step * round(time / step)) <= tolerance for time in times) else FINEST_AVI_TICK
