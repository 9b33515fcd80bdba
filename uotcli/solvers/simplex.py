"""Unblurred balanced transport on the host: by sorting on a line, and else by the network simplex on a few arcs."""

from collections.abc import Iterator

import numpy as np

from uotcli.backend.arrays import contiguous, roundoff, squared_norms
from uotcli.kernels.cheapest import Cheapest
from uotcli.kernels.pairs.arguments import spatial_order
from uotcli.native import simd
from uotcli.problem.certificate import SUM_ROUNDINGS
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry

UNIT = roundoff("float64")
TOTAL_FLOW = 2**62
ARCS, KEPT_ARCS = 12, 8  # a point, offered in a round and kept from earlier ones: more make fewer but slower rounds
RUN = 0.1  # times the root of their number: the arcs that compete for a pivot. More make fewer but slower pivots
LEAST_GAIN = 1e-13  # of the largest potential: less may be rounding, on which the pivots could go round for ever
FIRST_TOLL, TOLL_GROWTH = 4, 4  # for the way through the root: in ranges of a point's arcs; and each round's factor
PARENT, NEXT, PREVIOUS = 0, 2, 3  # among a node's links in native/solvers/simplex.h


def bounds_on_a_line(geometry: Geometry) -> tuple[float, float]:
    """Around the least cost for a unit of mass. The plan that keeps the order is optimal."""
    source, target, cost = geometry.source, geometry.target, geometry.cost
    x, y = (contiguous(side.points)[:, 0] for side in (source, target))
    supply, demand, misplaced = _whole_masses(source, target)
    first, second = x.argsort(), y.argsort()
    sent, received = supply[first].cumsum(), demand[second].cumsum()
    ends = np.union1d(sent, received)
    lengths = abs(x[first[sent.searchsorted(ends)]] - y[second[received.searchsorted(ends)]])
    paid = float((np.diff(ends, prepend=0) * lengths**cost.power).sum() / ends[-1])
    doubt = SUM_ROUNDINGS * UNIT * paid + misplaced * cost.span(source, target)
    return paid - doubt, paid + doubt


class Simplex:
    """Each round offers the arcs that the potentials favour, of all pairs, and finds the best plan on those so far."""

    def __init__(self, geometry: Geometry) -> None:
        source, target, cost = geometry.source, geometry.target, geometry.cost
        self._cost, self._span, self._orders = (
            cost,
            cost.span(source, target),
            list(map(spatial_order, (source, target))),
        )
        source, target = (side[order] for side, order in zip((source, target), self._orders, strict=True))
        self._x, self._y, self._a, self._b = source.points, target.points, source.probabilities, target.probabilities
        self._sources, self._targets = Cheapest(self._x, cost), Cheapest(self._y, cost)
        self._rounding = (source.dim + SUM_ROUNDINGS) * UNIT
        supply, demand, self._misplaced = _whole_masses(source, target)
        self._total, root = int(supply.sum()), len(supply) + len(demand)
        self._flows = np.concatenate([supply, demand, [0]])  # at first all mass goes through the root
        self._costs, self._potentials = np.zeros((2, root + 1))
        self._links = links = np.empty((root + 1, 5), np.int32)
        links[:] = root, -1, 0, 0, 1
        links[:, NEXT], links[:, PREVIOUS] = np.arange(1, root + 2), np.arange(-1, root)
        links[root - 1, NEXT], links[root] = -1, (-1, 0, -1, -1, 0)
        self._arcs = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)

    def potential_at(self, points: Measure) -> np.ndarray:
        """The last round's g, carried over to other points of the target."""
        order, g = spatial_order(points), np.empty(len(points))
        g[order] = self._sources.to(points.points[order], self._f, 1)[0][:, 0]
        return g

    def rounds(self, guess: np.ndarray) -> Iterator[tuple[float, float]]:
        """Bounds on the least cost for a unit of mass, from a guess at g until the plan is optimal."""
        n, g, before, toll = len(self._x), guess[self._orders[1]], np.empty(0), 0.0
        while not np.array_equal(before, self._potentials):
            f, columns = self._targets.to(self._x, g, min(ARCS, len(g)))
            self._f, before = f[:, 0], self._potentials.copy()
            g, rows = self._sources.to(self._y, self._f, min(ARCS, n))
            lower = self._dual_value(self._f, g[:, 0])
            yield lower, self._plan_cost()
            if not toll:
                toll = max(FIRST_TOLL * float(np.median(f[:, -1] - self._f)), 1e-9 * self._span, 1e-300)
                self._costs[:-1] = np.concatenate([self._f, g[:, 0] + toll])
                self._potentials[:-1] = np.concatenate([self._f, -self._costs[n:-1]])
            self._offer(rows, columns)
            for _ in self._pivots():
                yield lower, self._plan_cost()
            self._raise_tolls(toll := toll * TOLL_GROWTH)
            g = -self._potentials[n:-1]

    def _raise_tolls(self, rise: float) -> None:
        """Make it dearer to get mass from the root.

        At a prohibitive price from the start, the pivots would push mass along long chains of poor arcs.
        """
        nodes, parents = np.arange(len(self._links)), self._links[:, PARENT]
        fed = (parents == nodes[-1]) & (nodes >= len(self._x))
        if fed.any():
            tops = np.where((parents == nodes[-1]) | (parents < 0), nodes, parents)
            while not np.array_equal(tops, higher := tops[tops]):
                tops = higher
            self._costs[fed] += rise
            self._potentials[fed[tops]] -= rise

    def _dual_value(self, f: np.ndarray, g: np.ndarray) -> float:
        return float((self._a * f).sum() + (self._b * g).sum() - self._rounding * (2 * abs(f).max() + self._b @ abs(g)))

    def _plan_cost(self) -> float:
        costs = np.where(self._links[:, PARENT] == len(self._links) - 1, self._span, self._costs)  # no pair costs more
        paid = float((self._flows * costs).sum()) / self._total
        return paid * (1 + self._rounding) + self._misplaced * self._span

    def _offer(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Each target's `rows` and each source's `columns` join the most promising of the arcs so far."""
        x, y, (tails, heads, costs) = self._x, self._y, self._arcs
        slack, room = costs - self._potentials.take(tails) + self._potentials.take(heads), KEPT_ARCS * len(self._links)
        kept = slack.argpartition(room)[:room] if len(slack) > room else np.arange(len(slack))
        kept.sort()  # neighbours stay together, which makes the pivots local
        sources, targets = (np.arange(len(each), dtype=np.int32).repeat(each.shape[1]) for each in (columns, rows))
        self._arcs = (
            np.concatenate([sources, rows.ravel(), tails[kept]]),
            np.concatenate([columns.ravel() + len(x), targets + len(x), heads[kept]]),
            np.concatenate([self._costs_to(x, y, columns), self._costs_to(y, x, rows), costs[kept]]),
        )

    def _costs_to(self, points: np.ndarray, others: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        squares = np.stack([squared_norms(points - others.take(each, axis=0)) for each in chosen.T], axis=1).ravel()
        return squares if self._cost.is_squared else np.sqrt(squares)

    def _pivots(self) -> Iterator[None]:
        """Pauses a few times a second, and after the last one that gains."""
        arc, count, tree = 0, len(self._arcs[0]), (self._links, self._flows, self._costs, self._potentials)
        while arc >= 0:
            run, least_gain = 1 + int(RUN * count**0.5), LEAST_GAIN * abs(self._potentials).max()
            arc = simd.extension.simplex(len(self._x), count, run, least_gain, arc, self._arcs, tree)
            yield


def _whole_masses(source: Measure, target: Measure) -> tuple[np.ndarray, np.ndarray, float]:
    """Whole numbers with one total, in proportion to the weights; and a bound on the share that this misplaces."""
    weights = [contiguous(side.weights) for side in (source, target)]
    counts = [side / side.min() for side in weights]
    if counts[0].sum() * counts[1].sum() < TOTAL_FLOW and all(
        np.allclose(side, side.round(), 4 * UNIT, 0) for side in counts
    ):
        supply, demand = (side.round().astype(np.int64) for side in counts)
        return supply * demand.sum(), demand * supply.sum(), 0.0
    supply, demand = (np.ceil(side / side.sum() * TOTAL_FLOW).astype(np.int64).clip(1) for side in weights)
    misplaced = 0.0
    for side in (supply, demand):
        excess = int(side.sum()) - TOTAL_FLOW
        side[side.argmax()] -= excess
        misplaced += 2 * (abs(excess) + len(side)) / TOTAL_FLOW + 2 * UNIT
    return supply, demand, misplaced
