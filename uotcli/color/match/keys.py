"""Key frames: which they are, what each shares with the reference and with an earlier one, and their grades."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from uotcli.color.match.course import Course, changed
from uotcli.color.match.grade import Grade, Shapes
from uotcli.color.match.search import shared_spots
from uotcli.color.match.spots import PLAIN_DOUBT, Spots, fit_spots, joined
from uotcli.color.match.view import View
from uotcli.color.render.table import Table

# At most this lies between two key frames: frames, frame sides, and a change of colour. Less is slower, and closer.
MOST_FRAMES, MOST_TRAVEL, MOST_CHANGE = 24, 0.25, 0.1
SPOTS = 1200  # of a key frame with each partner
WELL_SHARED = 0.5  # an anchor serves until less is shared with it: fewer links add up less error, but see less
ACROSS_A_JUMP = 0.25  # the share that two frames must have in common to belong to one shot
LINK_WEIGHT = 0.2  # of an anchor's spots beside the reference's: more is steadier, less comes back to it sooner
CLOSE_EVERY = 3  # key frames between close looks for a reference that has not been found
BLEND, LONGEST_DISSOLVE = 2.5 / 255, 96  # a median error, and frames: dissolves found, or real motion spared
SETTLING = 6  # frames; over fewer, a dissolve changes too little to be told from a grade
GREYS = np.linspace(0.2, 0.8, 3)[:, None]


@dataclass(eq=False)
class Key:
    number: int
    share: float = 0.0  # of it that was found in the reference
    spots: Spots | None = None  # shared with the reference
    has_partner: bool = False  # whether those are from the frame that a moving reference shows at that time
    anchor: "Key | None" = None  # an earlier one of its shot
    link: Spots | None = None  # shared with that one


def key_numbers(courses: Sequence[Course]) -> list[int]:
    """For the source's course, and any reference's beside it. Frames on both sides of a sudden change are keys."""
    keys: list[int] = []
    shown = np.flatnonzero(~courses[0].faded).tolist()
    for number, following in zip(shown, [*shown[1:], -1], strict=True):
        ends = not keys or following != number + 1 or courses[0].faded[number - 1] or following - keys[-1] > MOST_FRAMES
        if ends or any(_is_far(course, keys[-1], following) for course in courses):
            keys.append(number)
    return keys


def _is_far(course: Course, key: int, number: int) -> bool:
    is_broken = course.jumps[key + 1 : number + 1].any() or course.faded[key] != course.faded[number]
    travel = course.travel[number] - course.travel[key]
    return bool(is_broken or travel > MOST_TRAVEL or _change(course, key, number) > MOST_CHANGE)


def _change(course: Course, first: int, last: int) -> float:
    return float(np.abs(changed(GREYS, course.change[last] - course.change[first]) - GREYS).max())


def shots_of(
    frames: Iterable[tuple[int, View, View | None]], references: Sequence[View], course: Course
) -> Iterator[list[Key]]:
    """The keys from cut to cut, from each one's number, view, and partner in a moving reference."""
    shot: list[Key] = []
    anchors: list[tuple[Key, View]] = []  # the one in use, and the latest key
    recent: list[tuple[Key, View]] = []  # the shot's latest keys
    settled: tuple[Key, View] | None = None  # the last key before the picture began to change otherwise than in grade
    blended = 0  # the latest key at which it did
    for number, view, partner in frames:
        key, since = Key(number), slice(shot[-1].number + 1 if shot else 0, number + 1)
        has_jumped = bool(course.jumps[since].any() or course.faded[since].any())
        is_sought = len(shot) % CLOSE_EVERY == 0 and not any(earlier.spots for earlier in shot)
        _seek(key, view, partner, references, closely=has_jumped or is_sought or bool(shot[-1].spots))
        # A moving reference may change its own colours, which an anchor would hold back.
        stands_alone = key.has_partner and key.share > WELL_SHARED and not has_jumped
        linked = 0.0 if stands_alone else _link(key, view, anchors)
        is_cut = has_jumped and linked < ACROSS_A_JUMP
        is_blend = bool(key.link and not is_cut and _is_blend(key.link))
        if is_blend:
            settled, blended = settled or recent[0], number  # keys that came close together may be a dissolve's too
        if settled and (is_cut or number - blended >= SETTLING or course.faded[number + 1 :].all()):
            if _has_dissolved(*settled, number, view, course):
                yield shot[: shot.index(settled[0]) + 1]
                shot, recent = [later for later in shot if later.number >= blended], []
                (first := shot[0] if shot else key).anchor = None
                first.link = None
            settled = None
        if is_cut and shot:
            yield shot
            shot, recent, key.anchor, key.link = [], [], None, None
        elif shot and not key.link:
            key.anchor = shot[-1]
        shot.append(key)
        recent = [*(pair for pair in recent if number - pair[0].number < 2 * SETTLING), (key, view)]
        is_anchored = linked > WELL_SHARED and not is_blend
        anchors = [*(pair for pair in anchors if is_anchored and pair[0] is key.anchor), (key, view)]
    yield shot


def _seek(key: Key, view: View, partner: View | None, references: Sequence[View], *, closely: bool) -> None:
    found = shared_spots([view], [partner], closely=closely) if partner else None
    key.has_partner = found is not None
    if found := found or shared_spots([view], references, closely=closely):
        key.share, key.spots = found.share, _few(found.spots)


def _link(key: Key, view: View, anchors: Sequence[tuple[Key, View]]) -> float:
    """Returns the share that was found in the anchor."""
    for anchor, seen in anchors:
        is_last = anchor is anchors[-1][0]
        if (found := shared_spots([view], [seen], closely=is_last)) and (is_last or found.share > ACROSS_A_JUMP):
            # What a grade does to a spot's single pixels, it does on both sides, so the means are enough.
            key.anchor, key.link = anchor, (spots := _few(found.spots))._replace(samples=spots.source[:, None])
            return found.share
    return 0.0


def _few(spots: Spots) -> Spots:
    return spots.only(np.arange(min(SPOTS, len(spots.weights))))


def _is_blend(link: Spots) -> bool:
    """Whether much has changed that no grade explains."""
    shapes = Shapes(link.source)
    graded = shapes.graded(shapes.fit(link.reference, link.weights[:, None], PLAIN_DOUBT))
    return bool(np.median(np.abs(graded - link.reference).mean(1)) > BLEND)


def _has_dissolved(key: Key, seen: View, number: int, view: View, course: Course) -> bool:
    """Whether one picture has soon given way to another, and not because the camera has left it."""
    overlap = 1 - (course.travel[number] - course.travel[key.number])
    is_telling = overlap > ACROSS_A_JUMP or _change(course, key.number, number) > 2 * MOST_CHANGE
    if number - key.number > LONGEST_DISSOLVE or not is_telling:
        return False
    return not (found := shared_spots([view], [seen])) or found.share < overlap / 3


def graded(shot: Sequence[Key], first: Grade) -> list[Grade]:
    """Outwards from the key that shares most with the reference. If none does, the shot starts as `first`."""
    key = max(shot, key=lambda key: key.share)
    grades = {key: fit_spots(key.spots.split()[0]) if key.spots else first}
    while key.anchor:
        back = key.link and key.link._replace(source=key.link.reference, reference=key.link.source)
        grades[key.anchor] = _following(key.anchor, back, grades[key])
        key = key.anchor
    for key in shot:
        if key.anchor and key not in grades:
            grades[key] = _following(key, key.link, grades[key.anchor])
    return [grades[key] for key in shot]


def _following(key: Key, link: Spots | None, known: Grade) -> Grade:
    """The grade that fits the reference, and makes the linked spots look as the `known` grade makes their partners."""
    if not link:
        return fit_spots(key.spots.split()[0]) if key.spots else known
    parts = [key.spots.split()[0]] if key.spots else []
    samples = np.broadcast_to(link.source[:, None], (len(link.source), parts[0].samples.shape[1] if parts else 1, 3))
    wanted = Table(known.table())(link.reference)
    parts.append(link._replace(reference=wanted, samples=samples, weights=LINK_WEIGHT * link.weights))
    return fit_spots(joined(parts), known)
