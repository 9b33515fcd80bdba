"""Guesses how one view lies on another: homographies from the source's pixels to the reference's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from uotcli.color.match.opencv import cv2
from uotcli.color.match.view import Features, View

RATIO = 0.8  # of the distances to a feature's nearest and second nearest partner
# Chance lends a few votes to anything, and the overlay refutes those. A homography needs more, as any four fit one.
LEAST_VOTES, VOTES_FOR_PERSPECTIVE = 4, 10
SLACK = 4.0  # in a view's pixels; flow takes up the rest
PLANES = 3  # a deep scene, or a subject that has moved, needs more than one


class Placing(NamedTuple):
    homography: np.ndarray
    voters: np.ndarray  # n×2: the source's places that agree on it


def same_frame(source: View, reference: View) -> np.ndarray:
    first, second = (from_box(view.inside, (1, 1)) for view in (source, reference))
    return second @ np.linalg.inv(first)


def from_box(box: tuple[slice, slice], size: tuple[int, int]) -> np.ndarray:
    """From the pixels of a picture of this size to those of the rows and columns that it was resized from."""
    rows, columns = box
    wide, tall = (columns.stop - columns.start) / size[0], (rows.stop - rows.start) / size[1]
    return np.array([[wide, 0, columns.start + (wide - 1) / 2], [0, tall, rows.start + (tall - 1) / 2], [0, 0, 1]])


def placings(pairs: Sequence[tuple[Features, Features]]) -> list[Placing]:
    """Of the source or its mirror image, from sets of its features and the reference's. The best supported is first."""
    found: list[Placing] = []
    for flip in (1, -1):
        votes = np.vstack([_alike(source if flip > 0 else source.mirrored(), reference) for source, reference in pairs])
        # A place has a feature for each of its main directions and in each set, and those are one vote.
        for side in (slice(0, 2), slice(2, 4)):
            votes = votes[np.unique(votes[:, side] // SLACK, axis=0, return_index=True)[1]]
        for homography, agree in _planes(votes[:, :2] * [flip, 1], votes[:, 2:].copy()):
            voters, homography = votes[agree, :2], homography * [flip, 1, 1]
            found.append(Placing(homography / (homography[2] @ [*voters.mean(0), 1]), voters))
    return sorted(found, key=lambda placing: -len(placing.voters))[:PLANES]


def _planes(here: np.ndarray, there: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Homographies, each with the numbers of the votes for it."""
    left = np.arange(len(here))
    for _ in range(PLANES):
        if len(left) < LEAST_VOTES:
            return
        fitted: np.ndarray | None = None
        if len(left) >= VOTES_FOR_PERSPECTIVE:
            fitted, agree = cv2.findHomography(here[left], there[left], cv2.USAC_MAGSAC, SLACK, maxIters=1000)
        if fitted is None or agree.sum() < VOTES_FOR_PERSPECTIVE:
            fitted, agree = cv2.estimateAffinePartial2D(here[left], there[left], ransacReprojThreshold=SLACK)
            if fitted is None or agree.sum() < LEAST_VOTES:
                return
            fitted = np.vstack([fitted, [0, 0, 1]])
        yield fitted, left[agree.ravel() > 0]
        left = left[agree.ravel() == 0]


def _alike(source: Features, reference: Features) -> np.ndarray:
    """Votes: rows of x and y in the source and in the reference."""
    if min(len(source.places), len(reference.places)) < 2:
        return np.zeros((0, 4))
    likeness, rows = source.descriptors @ reference.descriptors.T, np.arange(len(source.places))
    partners = likeness.argmax(1)
    best, is_mutual = likeness[rows, partners], likeness[rows, partners] >= likeness.max(0)[partners]
    likeness[rows, partners] = -1
    kept = is_mutual & (1 - best < RATIO**2 * (1 - likeness.max(1)))
    return np.hstack([source.places[kept], reference.places[partners[kept]]])
