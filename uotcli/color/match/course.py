"""How footage goes from each frame to the next, seen in thumbnails: its colours' changes, its jumps and its fades."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from uotcli.color.footage import BLANK
from uotcli.color.match.opencv import cv2, opencv_threads, shrunk
from uotcli.color.match.spots import CLIPPED
from uotcli.color.render.luminance import LUMA
from uotcli.color.shot import Shot

THUMBNAIL = 8000  # pixels; more are slower, and measure a change with less noise
ALIKE = 0.6  # the correlation of two frames' detail, below which the picture has jumped
FAINT = 1 / 255  # details and differences below this are noise
STIFFNESS = np.diag([1e-4, 1e-5, 1e-3])  # of a change's lift, gain and bend, where the frame's tones leave them open
DIM = 0.2  # a fade takes the contrast below this share; a smaller change is drift
EASING = 0.2  # a fade ends where it slows to this share of its pace

# Frames in about so many pixels, each with its time in seconds: all, or those of these numbers.
Footage = Callable[[int, Collection[int] | None], Iterator[tuple[float, Shot]]]


class Course(NamedTuple):
    """Each has an entry for every frame."""

    times: np.ndarray
    change: np.ndarray  # of each channel since the first frame, as `changed` takes it
    travel: np.ndarray  # of the picture since the first frame, in frame sides
    jumps: np.ndarray  # whether it shows something else than the frame before
    faded: np.ndarray
    brightness: np.ndarray

    @classmethod
    def of(cls, footage: Footage) -> "Course":
        rows, before = [], None
        with opencv_threads(1):  # a thumbnail is done before a second thread would wake
            finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
            finder.setFinestScale(0)
            for time, shot in footage(THUMBNAIL, None):
                glance = _Thumbnail.of(shot, before)
                step = _step(before, glance, finder) if before else _Step()
                rows.append((time, glance.brightness, glance.is_blank, *step))
                before = glance
        times, brightness, blank, changes, moves, jumps, gains = map(np.array, zip(*rows, strict=True))
        return cls(times, changes.cumsum(0), moves.cumsum(), jumps, _fades(gains.cumprod(), blank), brightness)

    def at(self, numbers: Iterable[int]) -> "Course":
        """As if these frames were played."""
        chosen = np.fromiter(numbers, int)
        jumps = np.diff(self.jumps.cumsum()[chosen], prepend=0) > 0
        return Course(*(column[chosen] for column in self))._replace(jumps=jumps)

    def fade_of(self, number: int) -> tuple[int, float, float]:
        """For a faded frame: the whole one that it fades from or to, the grey that it nears, and how much is left."""
        shown = np.flatnonzero(~self.faded)
        place = int(shown.searchsorted(number))
        first, last = shown[max(place - 1, 0)], shown[min(place, len(shown) - 1)]
        deepest = first + np.abs(self.brightness[first : last + 1] - self.brightness[first]).argmax()
        whole = int(first if number < deepest else last)
        grey = float(self.brightness[number] > self.brightness[whole])
        return whole, grey, float(abs(self.brightness[number] - grey) / max(abs(self.brightness[whole] - grey), FAINT))


def changed(colors: np.ndarray, change: np.ndarray) -> np.ndarray:
    """A change is each channel's lift, gain and bend at the colour halfway. So changes add up, and can be undone."""
    lift, gain, bend = change.T.astype(np.float32)
    halfway = colors + (lift + colors * (gain + bend * (1 - colors))) / 2
    return colors + lift + halfway * (gain + bend * (1 - halfway))


class _Thumbnail(NamedTuple):
    planes: np.ndarray  # red, green, blue and the weights
    grey: np.ndarray  # bytes, much the same at any exposure
    brightness: float
    is_blank: bool  # black or white

    @classmethod
    def of(cls, shot: Shot, like: "_Thumbnail | None") -> "_Thumbnail":
        weights = np.ones(shot.rgb.shape[:2]) if shot.weights is None else shot.weights
        height, width = (max(side, 32) for side in (like.grey if like else weights).shape)  # flow needs some room
        planes = shrunk(np.dstack([shot.rgb, weights]).astype(np.float32), (width, height))
        luma = planes[..., :3] @ LUMA
        contrast = float(luma.std())
        grey = (128 + (luma - luma.mean()) * (48 / max(contrast, BLANK))).clip(0, 255).astype(np.uint8)
        return cls(planes, grey, float(luma.mean()), contrast < BLANK / 4 and not 0.06 < luma.mean() < 0.94)


class _Step(NamedTuple):
    change: np.ndarray = np.zeros((3, 3))
    move: float = 0.0
    is_jump: bool = False
    gain: float = 1.0  # in the contrast of what both frames show


def _step(before: _Thumbnail, now: _Thumbnail, finder: cv2.DISOpticalFlow) -> _Step:
    flow = finder.calc(now.grey, before.grey, None)  # type: ignore[call-overload]
    places = flow + np.moveaxis(np.indices(now.grey.shape, np.float32)[::-1], 0, 2)
    moved, covered = (
        cv2.remap(plane, places, None, cv2.INTER_LINEAR) for plane in (before.planes, np.ones_like(flow[..., 0]))
    )
    old, new, covered = (cv2.blur(planes, (3, 3))[1::3, 1::3] for planes in (moved, now.planes, covered))
    seen, lumas = covered > 0.999, [planes[..., :3] @ LUMA for planes in (old, new)]
    if seen.mean() < 0.25:
        return _Step(is_jump=True)
    gain = float((lumas[1][seen].std() + FAINT) / (lumas[0][seen].std() + FAINT))
    inner = cv2.erode(seen.astype(np.uint8), np.ones((3, 3), np.uint8))
    details = [(luma - cv2.blur(luma, (3, 3))) * inner for luma in lumas]
    first, second = (np.tanh(detail / (2 * np.abs(detail).mean() + FAINT)) for detail in details)
    is_unlike = (first * second).sum() <= ALIKE * np.sqrt((first**2).sum() * (second**2).sum())
    if is_unlike and np.abs(new - old)[seen].mean() > FAINT:
        return _Step(is_jump=True, gain=gain)
    weights = (old[..., 3] * new[..., 3]) ** 4 * seen
    change = _change(old[weights > 0][:, :3].T, new[weights > 0][:, :3].T, weights[weights > 0])
    return _Step(change, float(np.abs(np.median(flow[::4, ::4], (0, 1)) / now.grey.shape[::-1]).max()), False, gain)


def _change(old: np.ndarray, new: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From 3×n colours. What has moved otherwise than the flow says drops out."""
    change = np.zeros((3, 3, 1))
    if len(weights):
        halfway, wanted = (old + new) / 2, (new - old)[..., None]
        shapes = np.stack([np.ones_like(halfway), halfway, halfway * (1 - halfway)], 1)
        kept = trust = weights * ((np.minimum(old, new) > CLIPPED) & (np.maximum(old, new) < 1 - CLIPPED))
        for _ in range(3):
            weighted = shapes * (kept / kept.sum(1, keepdims=True).clip(1))[:, None]
            change = np.linalg.solve(weighted @ shapes.mT + STIFFNESS, weighted @ wanted)
            errors = np.square(shapes.mT @ change - wanted).sum((0, 2))
            kept = trust / (1 + errors / (2 * np.median(errors) + 1e-7)) ** 2
    return change[..., 0]


def _fades(contrasts: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Blank frames, and those over which the contrast steadily falls to next to nothing or rises from it; never all."""
    faded = blank.copy()
    for levels, marks in ((contrasts, faded), (contrasts[::-1], faded[::-1])):
        start = 0
        while start < len(levels) - 1:
            end = start
            while end + 1 < len(levels):
                pace = (levels[end] - levels[start]) / max(end - start, 1)
                if levels[end + 1] - levels[end] <= EASING * pace:
                    break
                end += 1
            is_gradual = end > start + 2 and np.diff(levels[start : end + 1]).max() < levels[end] / 2
            if levels[start] < DIM * levels[end] and is_gradual:
                marks[start:end] = True
            start = max(end, start + 1)
    return faded & ~faded.all()
