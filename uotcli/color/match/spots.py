"""Spots of a scene that two shots both show, and the grade that they ask for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uotcli.color.match.difference import delta_e, lab_of
from uotcli.color.match.grade import Grade, Shapes
from uotcli.color.render.pixels import codes_of
from uotcli.color.render.table import Table

ROUNDS, DRIFT_ROUNDS = 5, 2  # the second for a change to a known grade
# Doubt, as in `Shapes.fit`: of the first, plain grade; at least; and for each unit of the median error.
PLAIN_DOUBT, LEAST_DOUBT, DOUBT = 5e-3, 2e-5, 0.008
DRIFT_DOUBT = 0.08  # in place of the last, for a change to a known grade: more adds up less noise, and follows less
OUTLIER = 3  # median errors, at which a spot counts half
BUSY = 0.1  # the spread of colours within a spot, likewise
RARITY = 0.3  # the power by which rare colours count more, so that a wide sky does not outvote a face
NEAR = 0.02  # a flat spot may be something else that is flat, so it must be an inlier to within this
CLIPPED = 0.01
HELD_OUT = 5  # one spot in so many is kept from the fit, to judge it


class Spots(NamedTuple):
    source: np.ndarray  # n×3 mean colours
    reference: np.ndarray
    samples: np.ndarray  # n×k×3: single pixels of the source
    weights: np.ndarray
    confirmed: np.ndarray  # by their own detail; the others are flat

    def only(self, chosen: np.ndarray | tuple[np.ndarray, ...]) -> "Spots":
        return Spots(*(column[chosen] for column in self))

    def split(self) -> tuple["Spots", "Spots"]:
        """Those to fit to, and those to judge the fit by."""
        is_held_out = np.arange(len(self.weights)) % HELD_OUT == 0
        return self.only(~is_held_out), self.only(is_held_out)

    def difference(self, recolor: Callable[[np.ndarray], np.ndarray]) -> float:
        """The mean ΔE2000 that a grade leaves."""
        return float(np.average(delta_e(lab_of(self.under(recolor)), lab_of(self.reference)), weights=self.weights))

    def under(self, recolor: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The source's means after a grade. The samples tell how far that is from the graded means."""
        return recolor(self.source) + _mean(recolor(self.samples)) - recolor(_mean(self.samples))


def joined(parts: Sequence[Spots]) -> Spots:
    return Spots(*map(np.concatenate, zip(*parts, strict=True)))


def fit_spots(spots: Spots, known: Grade | None = None) -> Grade:
    """Least squares, reweighted so that what has moved or changed drops out. It departs little from a `known` grade."""
    shapes, kinds = Shapes(spots.source), codes_of((spots.source.clip(0, 1) * 7.99).astype(np.uint8), 8)
    spread = _mean(np.square(spots.samples - _mean(spots.samples)[:, None])).sum(1)
    trust = spots.weights * (np.bincount(kinds)[kinds] + 5.0) ** -RARITY / (1 + spread / BUSY**2)
    sure = trust * (spots.confirmed if spots.confirmed.mean() > 0.02 else 1)
    grade = plain = shapes.fit(spots.reference, sure[:, None], PLAIN_DOUBT, known=known)
    for _ in range(DRIFT_ROUNDS if known else ROUNDS):
        graded, miss = shapes.graded(grade), spots.reference - spots.under(Table(grade.table())).clip(0, 1)
        errors = np.linalg.norm(miss, axis=1)
        typical = max(float(np.quantile(errors, 0.5, weights=sure, method="inverted_cdf")), 1e-4)
        kept = trust / (1 + (errors / (OUTLIER * typical)) ** 2)
        kept *= spots.confirmed | (errors < 2 * OUTLIER * typical + NEAR)
        # A channel that is clipped, and should be, says nothing of how far beyond the limit the grade goes.
        clipped = ((graded > 1) & (spots.reference > 1 - CLIPPED)) | ((graded < 0) & (spots.reference < CLIPPED))
        weights = kept[:, None] * np.where(clipped, 0.05, 1)
        grade = shapes.fit(
            graded + miss, weights, max(LEAST_DOUBT, (DRIFT_DOUBT if known else DOUBT) * typical), plain, known
        )
    return grade


def _mean(samples: np.ndarray) -> np.ndarray:
    return np.einsum("nkc->nc", samples) / samples.shape[1]
