"""What is done to the coordinates before clouds are compared, and whether something should be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uotcli.files.clouds.cloud import Cloud
from uotcli.files.clouds.sheet import listing
from uotcli.files.text import quote

_DOMINANT = 10  # times the other columns' mean variance: a lower figure would remark on ordinary tables
_SAMPLED_VALUES = 1 << 22  # for that remark: more would cost time and change nothing


def with_arcsinh(cloud: Cloud, cofactor: float) -> Cloud:
    with np.errstate(over="ignore"):
        points = cloud.points / cofactor
    return replace(cloud, points=np.arcsinh(points, out=points))


def with_unit_mass(cloud: Cloud) -> Cloud:
    return cloud if cloud.weights is None else replace(cloud, weights=_shares(cloud.weights))


def standardized(clouds: Sequence[Cloud]) -> list[Cloud]:
    """By the weighted mean and variance of all the clouds together, so that what differs between them stays.

    Each cloud counts by its number of weighted rows, whatever its weights total.
    """
    parts = [_weighted_rows(cloud) for cloud in clouds]
    points = np.concatenate([rows for rows, _ in parts])
    unit, mean, deviation = _moments(points, _shares(np.concatenate([len(rows) * shares for rows, shares in parts])))
    with np.errstate(all="ignore"):  # weightless rows may hold anything
        return [replace(c, points=(c.points / unit - mean) / np.where(deviation > 0, deviation, 1)) for c in clouds]


def dominance(clouds: Sequence[Cloud]) -> str | None:
    """A note if one or two columns carry most of the variance, and far more than the others."""
    spreads = []
    for cloud in clouds:
        unit, _, deviation = _moments(*_weighted_rows(cloud, max(_SAMPLED_VALUES // cloud.points.shape[1], 100)))
        spreads.append(unit * deviation)
    if not (largest := np.max(spreads)):
        return None
    variances = ((np.array(spreads) / largest) ** 2).sum(0)
    order = np.argsort(-variances, stable=True)[: np.count_nonzero(variances)]
    for top, rest in ((order[:count], order[count:]) for count in (2, 1) if count < len(order)):
        share = variances[top].sum() / variances.sum()
        if share > 0.5 and variances[top].min() > _DOMINANT * variances[rest].mean():
            names = listing(quote(clouds[0].names[n]) if clouds[0].names else str(n + 1) for n in top)
            subject = f"columns {names} carry" if len(top) > 1 else f"column {names} carries"
            return (
                f"{subject} {share:.0%} of the variance, so the others count for little; "
                "if that is not meant, see --columns, --arcsinh and --standardize"
            )
    return None


def _weighted_rows(cloud: Cloud, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have weight, evenly thinned to about `most`, and their shares of it."""
    weights = np.ones(len(cloud.points)) if cloud.weights is None else cloud.weights
    rows = np.flatnonzero(weights)
    rows = rows[:: len(rows) // most + 1] if most else rows
    return cloud.points if len(rows) == len(weights) else cloud.points[rows], _shares(weights[rows])


def _shares(weights: np.ndarray) -> np.ndarray:
    scaled = weights / weights.max()  # their sum might overflow
    return scaled / scaled.sum()


def _moments(points: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A unit for each column that keeps squares in range, and in it the mean and the standard deviation."""
    lowest, highest = points.min(0), points.max(0)
    unit = np.ldexp(0.5, np.frexp(np.maximum(-lowest, highest))[1])  # a power of two, so dividing is exact
    scaled = points / unit
    mean = np.where(lowest == highest, scaled[0], shares @ scaled)  # rounding must give a constant no spread
    scaled -= mean
    return unit, mean, np.sqrt(shares @ np.square(scaled, out=scaled))
