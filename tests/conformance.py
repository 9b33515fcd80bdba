"""What every kernel must compute, by dense float64 sums."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import entr, logsumexp, softmax, wrightomega

from uotcli.backend.arrays import to_numpy
from uotcli.kernels.pairs.reducer import PackedSample
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import make_penalty


def measure(rng, put, points, levels=None):
    return Measure(put(points), put(rng.uniform(0.1, 2, len(points))), levels)


def assert_conforms(kernel, rng, tol, spread=10.0, penalties=("kl", "chi2", "tv", "balanced")):
    geometry = kernel.geometry
    x, y, a = map(to_numpy, (geometry.source.points, geometry.target.points, geometry.source.weights))
    eps, put = geometry.eps, geometry.to_device
    costs = cdist(x, y, geometry.cost.name) / eps

    def check(ours, expected, slack=1):
        np.testing.assert_allclose(to_numpy(ours), expected, atol=slack * tol, rtol=1e-13)

    values = np.column_stack([rng.uniform(-1, 1, len(y)), np.full(len(y), -3.0)])
    kernel.carried = put(values)
    for name in penalties:
        h, k = spread * rng.normal(size=len(y)) + 100, spread * rng.normal(size=len(x))
        rows, stiffness = logsumexp(h - costs, 1), 0.7 / eps
        with np.errstate(divide="ignore"):
            z = np.log(stiffness) + stiffness + rows
            chi2 = np.where(z < -40, z, np.log(wrightomega(z))) - np.log(stiffness)
        tv = rows - rows.clip(-stiffness, stiffness)
        log_ratio = {"kl": rows / (1 + stiffness), "chi2": chi2, "tv": tv, "balanced": 0 * rows}[name]
        sweep = kernel.sweep(put(h), make_penalty(name, np.inf if name == "balanced" else 0.7))
        check(sweep.rows, rows)
        check(sweep.log_ratio, log_ratio)
        if kernel.has_byproducts:
            check(sweep.entropies, entr(softmax(h - costs, 1)).sum(1), slack=3)
            check(sweep.means, softmax(h - costs, 1) @ values, slack=3)
        check(sweep.columns, logsumexp((np.log(a) + log_ratio - rows)[:, None] + h - costs, 0), slack=3)
    check(kernel.rows(put(h)), rows)
    check(kernel.columns(put(k)), logsumexp(k[:, None] - costs, 0))
    check(kernel.average(put(h), put(values)), softmax(h - costs, 1) @ values, slack=3)


def dense_sample(sample, width):
    if isinstance(sample, PackedSample):
        rows = [(sample.columns[at : at + n], sample.shares[at : at + n]) for at, n in zip(*sample[:2], strict=True)]
    else:
        rows = zip(*map(to_numpy, sample), strict=True)
    return np.array([np.bincount(columns, shares, width) for columns, shares in rows])
