"""Finds the spots of a scene that sources and references both show, with as little work as will do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uotcli.color.match.opencv import opencv_threads, picked
from uotcli.color.match.overlay import Overlay, overlay
from uotcli.color.match.placing import LEAST_VOTES, placings, same_frame
from uotcli.color.match.spots import Spots, joined
from uotcli.color.match.view import PIXELS, View

QUICK = 30_000  # the pixels at which features are sought first; most pairs need no more
COINCIDING = 0.4  # the correlation of two glimpses that makes features needless
SHADED_ALIKE = 0.98  # of two plain pictures: the correlation of their shading, and the share with no detail against it
PLENTY = 0.5  # the share of an overlay's detail that, once confirmed, ends the search
# An overlay counts if it confirms this many cells, and more than a watermark would: this share of its detail and frame.
LEAST_CELLS, LEAST_SHARE = 50, 0.025
OVERLAYS = 6  # references for all sources together, but each has one
AT_FIRST = 12  # sources; the others are searched only if these find nothing
QUICK_LOOKS, CLOSE_LOOKS = 250, 32  # pairs of views whose features are compared; more are slower, and miss less
LEAST_SPOTS, SPOTS = 10, 4000


class Shared(NamedTuple):
    spots: Spots
    maps: tuple[np.ndarray, ...]  # of what was found, in each source's view
    share: float  # of the weight of the sources that were searched


def shared_spots(sources: Sequence[View], references: Sequence[View], *, closely: bool = True) -> Shared | None:
    """Unless it may look `closely`, it gives up sooner, and misses small things."""
    most = max(1, OVERLAYS // len(sources))
    searches, step = [_Search(view, references, most) for view in sources], -(-len(sources) // AT_FIRST)
    begun: list[_Search] = []
    with opencv_threads():
        for group in (searches[start::step] for start in range(step)):
            for search in group:
                search.in_place()
                if not search.is_done:
                    search.by_features([(QUICK, QUICK)])
            begun += group
            if any(search.is_done for search in group) or len(begun) * len(references) > QUICK_LOOKS:
                break
        if closely and not any(search.is_done for search in begun):
            for search in begun[:: -(-len(begun) * len(references) // CLOSE_LOOKS)]:
                search.by_features([(PIXELS, PIXELS), (QUICK, PIXELS), (PIXELS, QUICK)])
                search.as_plain_copy()
    parts = [part for search in searches for part in search.parts]
    if (count := sum(len(part.weights) for part in parts)) < LEAST_SPOTS:
        return None
    spots, chosen = joined(parts), np.random.default_rng(0).permutation(count)
    share = float(np.mean([search.share for search in begun]))
    return Shared(spots.only(chosen[:SPOTS]), tuple(search.found for search in searches), share)


class _Search:
    """For one source."""

    def __init__(self, source: View, references: Sequence[View], most: int) -> None:
        self.parts: list[Spots] = []
        self._source, self._references, self._most = source, references, most
        self._found: dict[View, np.ndarray] = {}
        self._settled: set[View] = set()

    @property
    def is_done(self) -> bool:
        return bool(self._settled)

    @property
    def found(self) -> np.ndarray:
        return np.any([np.zeros(self._source.weights.shape, bool), *self._found.values()], axis=0)

    @property
    def share(self) -> float:
        return float(self._source.weights[self.found].sum() / max(self._source.weights.sum(), 1e-30))

    def in_place(self) -> None:
        likeness = {view: float(view.glimpse @ self._source.glimpse) for view in self._references}
        for reference in sorted(likeness, key=likeness.__getitem__, reverse=True)[: self._most]:
            if likeness[reference] > COINCIDING:
                self._try(reference, same_frame(self._source, reference))

    def by_features(self, sizes: list[tuple[int, int]]) -> None:
        guesses = {
            view: found
            for view in self._references
            if (found := placings([(self._source.features(own), view.features(other)) for own, other in sizes]))
        }
        for reference in sorted(guesses, key=lambda view: -len(guesses[view][0].voters))[: self._most]:
            for homography, voters in guesses[reference]:
                columns, rows = voters.astype(int).T
                is_new = reference not in self._found or self._found[reference][rows, columns].mean() < 0.5
                if is_new and (reference not in self._settled or len(voters) > 2 * LEAST_VOTES):
                    self._try(reference, homography)

    def as_plain_copy(self) -> None:
        """Fog or a bare wall has no detail to confirm, but it can be shaded alike all over."""
        if not self.parts:
            reference = max(self._references, key=lambda view: float(view.shading @ self._source.shading))
            if reference.shading @ self._source.shading > SHADED_ALIKE:
                laid = overlay(self._source, reference, same_frame(self._source, reference))
                if laid and laid.flatness > SHADED_ALIKE:
                    self._keep(reference, laid)

    def _try(self, reference: View, homography: np.ndarray) -> None:
        if not (laid := overlay(self._source, reference, homography)):
            return
        if laid.cells.confirmed.sum() < LEAST_CELLS or laid.agreement * laid.extent < LEAST_SHARE:
            return
        self._keep(reference, laid)

    def _keep(self, reference: View, laid: Overlay) -> None:
        found = self._found.setdefault(reference, np.zeros(self._source.weights.shape, bool))[laid.box]
        cells = laid.cells.weights > 0
        self.parts.append(laid.cells.only(cells & ~_resized(found, cells.shape)))
        found |= _resized(cells, found.shape)
        if laid.agreement > PLENTY and cells.any():
            self._settled.add(reference)


def _resized(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return picked(cells.astype(np.uint8), (shape[1], shape[0])) > 0
