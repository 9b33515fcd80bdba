"""What samples of two clouds tell of the unblurred transport between them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uotcli.kernels.cheapest import Cheapest
from uotcli.kernels.pairs.arguments import spatial_order
from uotcli.problem.costs import SQUARED
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry
from uotcli.solvers.simplex import Simplex

FEWEST, GROWTH = 100, 4  # points of the first sample, at least; and how many times more the next one has
ROUGH = 1.05  # upper ÷ lower, at which a sample is solved well enough to start the next
PROBES = 64  # points whose neighbours are looked up


class Samples:
    """Ever larger ones, each solved from the answer to the last."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._last: Simplex | None = None

    def costs(self) -> Iterator[float]:
        """For a unit of mass. They tend to be too high, most of all for clouds that are alike."""
        whole = self._geometry
        sides = [side[spatial_order(side)] for side in (whole.source, whole.target)]  # so that draws spread evenly
        counts = [max(map(len, sides)) // GROWTH**level for level in range(16, 0, -1)]
        for count in (count for count in counts if count >= FEWEST):
            source, target = (side.thinned(count)[0] for side in sides)
            simplex = Simplex(replace(whole, source=source, target=target))
            for lower, upper in simplex.rounds(self.guess(target)):
                if upper <= ROUGH * lower:
                    break
            self._last = simplex
            yield lower

    def guess(self, target: Measure) -> np.ndarray:
        """At the g of these points."""
        return self._last.potential_at(target) if self._last else np.zeros(len(target))


def squared_spacing(cloud: Measure) -> float:
    """The median squared distance between nearest neighbours."""
    probes, points = cloud.thinned(PROBES)[0], cloud.points[spatial_order(cloud)]
    costs, _ = Cheapest(points, SQUARED).to(probes.points, np.zeros(len(points)), min(2, len(points)))
    return float(np.median(costs[:, -1]))
