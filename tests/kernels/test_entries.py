"""What a pass gives besides its sums: a sample of each row, its largest entries, and blocks to skip next time."""

import numpy as np
import pytest
from conformance import dense_sample
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from support import INSTRUCTION_SETS, clustered

from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.pairs.arguments import spatial_order
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.problem.costs import COSTS
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import KL
from uotcli.problem.problem import Geometry


@pytest.fixture(params=[*INSTRUCTION_SETS, "off"])
def kind(request, monkeypatch):
    monkeypatch.setenv("UOT_SIMD", request.param)
    return TileReducer if request.param == "off" else NativeReducer


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_samples_are_seeded_follow_the_root_and_average_to_the_row(rng, put, kind, dtype):
    x, y, h = np.zeros((1500, 2)), rng.normal(size=(1300, 2)), rng.normal(size=1300)
    plan = softmax(h - (y**2).sum(1) / 2)
    reducer = kind(Measure.uniform(put(y)), 2, COSTS["sqeuclidean"], dtype)
    first, again, other = (
        dense_sample(reducer.reduce(Measure.uniform(put(x)), put(h), draws=64, seed=seed).sample, 1300)
        for seed in (5, 5, 6)
    )
    plan = plan[spatial_order(reducer.cloud)] if kind is NativeReducer else plan
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    np.testing.assert_allclose(first.sum(1), 1, atol=1e-5)
    assert np.abs(first.mean(0) - plan).sum() < 0.1
    chances = 64 * np.sqrt(plan) / np.sqrt(plan).sum()
    assert np.abs((first > 0).mean(0) - chances).sum() < 0.12 * 64


def test_a_sketch_is_exact_where_it_was_drawn_and_close_nearby(rng, put, kind):
    geometry = Geometry(*(Measure.uniform(put(rng.random((count, 3)))) for count in (900, 800)), 0.05)
    kernel, penalty, h = KernelChoice(1e-4, kind.name, "float32").build(geometry), KL(1.0), put(np.zeros(800))
    exact, make = kernel.sketched_sweep(h, penalty, 128, 0)
    sketch = make()
    at_start = sketch.sweep(h, penalty)
    np.testing.assert_allclose(at_start.rows, exact.rows, atol=1e-6)
    moved = h + 2 * geometry.target.points[:, 0] + 40
    ours, true = sketch.sweep(moved, penalty), kernel.sweep(moved, penalty)
    assert abs(ours.rows - true.rows).mean() < 0.04
    assert abs((ours.columns - at_start.columns) - (true.columns - exact.columns)).mean() < 0.04


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize(
    ("dim", "eps", "count"), [(2, 0.01, 1), (2, 0.01, 45), (3, 3e-4, 300), (9, 0.1, 1090), (1, 1, 1100)]
)
def test_each_rows_largest_entries(rng, put, kind, cost, dim, eps, count):
    x, y, h = rng.random((700, dim)), rng.random((1100, dim)), rng.normal(size=1100)
    logits = h - cdist(x, y, cost) / eps
    plan, ours = softmax(logits, 1), np.zeros((700, 1100))
    reducer = kind(Measure.uniform(put(y)), eps, COSTS[cost], "float64")
    for rows, counts, columns, shares in reducer.largest(
        Measure.uniform(put(x)), put(h), put(logsumexp(logits, 1)), count, 1e-11
    ):
        assert (np.diff(np.arange(len(rows)).repeat(counts) * 1100 + columns) > 0).all()
        ours[rows.repeat(counts), columns] = shares
    expected = np.where((plan >= np.sort(plan)[:, [-count]]) & (plan >= 1e-11), plan, 0)
    np.testing.assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.skipif(not INSTRUCTION_SETS, reason="the C extension was not built")
class TestSkipping:
    def test_few_entries_are_found_among_few_pairs(self, rng):
        x, y = (Measure.uniform(rng.random((20_000, 2))) for _ in range(2))
        reducer = NativeReducer(y, 0.05, COSTS["sqeuclidean"], "float64")
        rows = reducer.reduce(x, y.log_weights).rows
        assert reducer.visited > 0.9 * 20_000**2
        assert sum(len(part.shares) for part in reducer.largest(x, y.log_weights, rows, 10, 1e-12)) == 200_000
        assert reducer.visited < 0.1 * 20_000**2

    @pytest.mark.parametrize("engine", INSTRUCTION_SETS)
    @pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
    def test_clusters_are_skipped_until_the_logits_could_lift_them(self, rng, monkeypatch, engine, cost):
        monkeypatch.setenv("UOT_SIMD", engine)
        x, y = clustered(rng, 1500, 40, clusters=5)
        costs = cdist(x, y, cost)
        eps, h, shares = costs.mean() / 200, np.zeros(1500), []
        source, reducer = Measure.uniform(x), NativeReducer(Measure.uniform(y), eps, COSTS[cost], "float32")
        side, few = y[:, 0] > np.median(y[:, 0]), rng.random(1500) < 0.01
        for change in (0, rng.normal(size=1500), 70, 30 * side, 60 * side, 0, -400 * side, 0, 900 * few, -900 * few, 0):
            h = h + change
            ours, logits = reducer.reduce(source, h, KL(1e9)), h - costs / eps
            np.testing.assert_allclose(ours.rows, logsumexp(logits, 1), atol=3e-4)
            np.testing.assert_allclose(ours.received, softmax(logits, 1).mean(0), rtol=1e-3, atol=1e-10)
            shares.append(reducer.visited / 1500**2)
        assert shares[1] < 0.6 * shares[0] and shares[2] < 0.6 * shares[0]


@pytest.mark.parametrize("engine", INSTRUCTION_SETS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_float32_serves_a_sharp_plan_between_far_clouds(rng, monkeypatch, engine, dim):
    """Rows visit little more than they need, and the error that a pass declares is small and holds."""
    monkeypatch.setenv("UOT_SIMD", engine)
    x, y = rng.random((2, 20_000, dim))
    eps, rows = 20_000 ** (-2 / dim) * (100 if dim == 1 else 1), slice(None, None, 200)
    source, target, h = Measure.uniform(x), Measure.uniform(y + 3), 6 * y.sum(1) / eps
    reducer = NativeReducer(target, eps, COSTS["sqeuclidean"], "float32")
    beforehand, sums = reducer.error(source), reducer.reduce(source, h).rows
    exact = logsumexp(h - cdist(x[rows], y + 3, "sqeuclidean") / eps, 1)
    assert abs(sums[rows] - exact).mean() <= reducer.error(source) <= beforehand
    assert dim == 3 or (reducer.error(source) < beforehand / 3 and reducer.visited < 450 * len(x))
