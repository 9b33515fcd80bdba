"""One test that every kernel passes, on each instruction set and in each precision."""

import numpy as np
import pytest
from conformance import assert_conforms, measure
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from support import INSTRUCTION_SETS

from uotcli.backend.arrays import to_numpy
from uotcli.kernels.choose import KernelChoice
from uotcli.kernels.grid.layout import cheapest_layout
from uotcli.kernels.lattice.batches import PaletteBatches
from uotcli.problem.costs import COSTS
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import make_penalty
from uotcli.problem.problem import Geometry

ENGINES = [*INSTRUCTION_SETS, "off"]
QUADRATIC = [
    ("tiles", "off"),
    *(("cached", name) for name in ENGINES),
    *(("native", name) for name in INSTRUCTION_SETS),
]


@pytest.mark.parametrize(("name", "engine"), QUADRATIC)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize(
    ("n", "m", "dim", "eps", "spread"),
    [
        (1, 1, 1, 0.1, 1),
        (9, 33, 2, 0.01, 300),
        (301, 1100, 3, 0.002, 3),
        (700, 530, 17, 0.1, 10),
        (600, 700, 1, 1e-4, 1),
    ],
)
@pytest.mark.slow
def test_quadratic_kernels(rng, put, monkeypatch, name, engine, dtype, cost, n, m, dim, eps, spread):
    monkeypatch.setenv("UOT_SIMD", engine)
    geometry = Geometry(
        measure(rng, put, rng.random((n, dim))), measure(rng, put, rng.random((m, dim)) + 0.1), eps, COSTS[cost]
    )
    kernel = KernelChoice(1e-4, name, dtype).build(geometry)
    tol = 1e-4 + 5e-7 * (1 / eps + spread) if dtype == "float32" else 1e-10
    assert_conforms(kernel, rng, tol, spread)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize(("dim", "eps", "spread"), [(1, 1e-4, 1), (2, 0.002, 300), (2, 5, 1), (3, 0.02, 10)])
def test_the_grid_kernel(rng, put, monkeypatch, engine, tol, dim, eps, spread):
    monkeypatch.setenv("UOT_SIMD", engine)
    source, target = rng.random((150, dim)) * [1, 0.4, 1][:dim], rng.random((110, dim)) + 0.3
    kernel = KernelChoice(tol, "grid").build(Geometry(measure(rng, put, source), measure(rng, put, target), eps))
    assert kernel.error <= tol / 10
    assert_conforms(kernel, rng, kernel.error, spread)


@pytest.mark.parametrize("engine", [ENGINES[0], ENGINES[-1]])
@pytest.mark.parametrize(("tol", "dtype"), [(1e-3, "float32"), (1e-8, "float64")])
@pytest.mark.parametrize(("dim", "eps", "spread"), [(1, 1e-5, 3000), (2, 0.004, 300), (3, 1, 10)])
def test_the_relay_kernel(rng, put, monkeypatch, engine, tol, dtype, dim, eps, spread):
    monkeypatch.setenv("UOT_SIMD", engine)
    sides = measure(rng, put, rng.random((70, dim)) * [1, 0.4, 1][:dim]), measure(rng, put, rng.random((50, dim)) + 0.3)
    kernel = KernelChoice(tol, "relay", dtype).build(Geometry(*sides, eps))
    worst = kernel.error * (3 if dtype == "float32" else 1)  # rounding is bounded on average
    assert_conforms(kernel, rng, worst, spread, penalties=("kl",))


@pytest.mark.parametrize(("name", "engine"), [pair for pair in QUADRATIC if pair[0] != "cached"])
@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("dim", [40, 512])
def test_the_declared_error_covers_the_rounding_of_many_axes(rng, monkeypatch, name, engine, cost, dim):
    monkeypatch.setenv("UOT_SIMD", engine)
    x, y = rng.normal(size=(2, 200, dim))
    along_one_axis = 60 * rng.integers(2, size=(200, 1)) * np.eye(dim)[0]
    for source, target in ((rng.standard_t(2, x.shape), y), (x + along_one_axis, y + along_one_axis)):
        costs = cdist(source, target, cost)
        geometry = Geometry(Measure.uniform(source), Measure.uniform(target), costs.mean() / 1e3, COSTS[cost])
        kernel = KernelChoice(1e-4, name, "float32").build(geometry)
        assert np.abs(kernel.rows(np.zeros(200)) - logsumexp(-costs / geometry.eps, 1)).mean() < kernel.error


def palette(rng, put, levels):
    corners = np.array([[0, 0, 0], [levels - 1] * 3])
    cells = np.unique(np.vstack([rng.integers(levels, size=(60, 3)), corners, rng.integers(3, size=(20, 3))]), axis=0)
    return measure(rng, put, cells / (levels - 1), levels)


@pytest.mark.parametrize("eps", [1, 0.05, 0.005, 0.001, 5e-4, 1e-4])
@pytest.mark.parametrize("spread", [1, 2000])
def test_the_lattice_kernel(rng, put, eps, spread):
    kernel = KernelChoice(1e-3, "lattice").build(Geometry(palette(rng, put, 33), palette(rng, put, 256), eps))
    assert_conforms(kernel, rng, max(kernel.error, 1e-9), spread, penalties=["kl"])


@pytest.mark.parametrize(("apart", "name"), [(0, {"lattice"}), (200, {"native", "cached"})])
def test_the_lattice_serves_a_small_eps_while_its_sums_are_in_range(rng, put, apart, name):
    cells = np.unique(rng.integers(50, size=(90, 3)), axis=0)
    sides = (measure(rng, put, (cells + shift) / 255, 256) for shift in (0, apart))
    kernel = KernelChoice(1e-3, "lattice").build(Geometry(*sides, 7e-4))
    assert_conforms(kernel, rng, kernel.error, penalties=["kl"])
    assert kernel.name in name


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("eps", [0.005, 0.0015])
def test_the_lattice_kernel_is_as_fine_as_the_tolerance_needs(rng, put, monkeypatch, engine, eps):
    monkeypatch.setenv("UOT_SIMD", engine)
    assert_conforms(KernelChoice(1e-9).build(Geometry(palette(rng, put, 256), palette(rng, put, 256), eps)), rng, 1e-10)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("eps", [10, 0.1, 0.02, 0.01, 0.0052, 0.005, 0.0048])
def test_the_lattices_error_holds_for_every_pair_of_greys(tol, eps):
    """Their three axes err alike, which is the worst case."""
    ramp = np.linspace(0, 1, 256)
    greys = Measure.uniform(np.stack([ramp] * 3, 1), 256)
    kernel = KernelChoice(tol, "lattice").build(Geometry(greys, greys, eps))
    for level in (0, 1, 254, 255):  # with these, every midpoint occurs
        logs = kernel.rows(np.where(np.arange(256) == level, 0, -np.inf))
        assert np.abs(logs + 3 * (ramp - ramp[level]) ** 2 / eps).max() <= kernel.error


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("levels", [(3, 256), (256, 22), (37, 37), (32, 16)])
def test_a_palette_of_few_levels_is_summed_exactly(rng, put, monkeypatch, engine, levels):
    monkeypatch.setenv("UOT_SIMD", engine)
    geometry = Geometry(*(palette(rng, put, count) for count in levels), 0.005)
    assert_conforms(KernelChoice(1e-3).build(geometry), rng, 1e-11, spread=300)


@pytest.mark.parametrize(("name", "engine"), QUADRATIC)
@pytest.mark.parametrize(("dim", "fraction"), [(2, 1e-4), (3, 1e-2), (30, 1e-3)])
def test_float32_stays_within_the_error_that_it_declares(rng, put, monkeypatch, name, engine, dim, fraction):
    monkeypatch.setenv("UOT_SIMD", engine)
    x, y = (Measure.uniform(put(rng.normal(size=(500, dim)))) for _ in range(2))
    geometry, penalty = Geometry(x, y, fraction * 2 * dim), make_penalty("balanced", np.inf)
    h = put(rng.normal(size=500))
    narrow, wide = (KernelChoice(1e-4, name, dtype).build(geometry) for dtype in ("float32", "float64"))
    ours, exact = narrow.sweep(h, penalty), wide.sweep(h, penalty)
    assert 0 < np.abs(np.exp(to_numpy(ours.columns)) - np.exp(to_numpy(exact.columns))).sum() <= narrow.error
    assert abs(ours.rows - exact.rows).mean() <= narrow.error


@pytest.mark.parametrize("engine", INSTRUCTION_SETS)
@pytest.mark.parametrize(
    ("count", "eps", "spread"), [(32, 0.005, 3), (5, 0.1, 100), (70, 0.0015, 3), (9, 0.0015, 3000)]
)
def test_a_batch_against_a_palette(rng, put, monkeypatch, engine, count, eps, spread):
    monkeypatch.setenv("UOT_SIMD", engine)
    batch, colors = (
        Measure.uniform(put(np.unique(rng.integers(200, size=(count, 3)), axis=0) / 199), 200),
        palette(rng, put, 256),
    )
    h = spread * rng.normal(size=len(colors))
    logits = h - cdist(batch.points, colors.points, "sqeuclidean") / eps
    expected = np.exp(logsumexp(logits, 1) / (1 + 0.7 / eps)) / count @ softmax(logits, 1)
    ours = PaletteBatches(Geometry(batch, colors, eps)).received(batch, put(h), make_penalty("kl", 0.7))
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_grid_leaves_a_few_far_points_to_sums_over_pairs(rng, put, monkeypatch, engine):
    monkeypatch.setenv("UOT_SIMD", engine)
    monkeypatch.setattr("uotcli.kernels.grid.layout.TRIMMED_FROM", 1)
    x, y = rng.random((2, 400, 2))
    x[:2], y[5:7] = [[60, 0.5], [1.5, -0.3]], [[61, 0], [-0.4, 1]]
    geometry = Geometry(measure(rng, put, x), measure(rng, put, y), 0.02)
    kernel, h = KernelChoice(1e-6, "grid").build(geometry), rng.normal(size=400)
    assert cheapest_layout(geometry, 1e-7).high[0] < 2
    assert_conforms(kernel, rng, kernel.error)
    costs = cdist(x, y, "sqeuclidean")
    np.testing.assert_allclose(kernel.mean_costs(put(h)), (softmax(h - costs / 0.02, 1) * costs).sum(1), rtol=1e-5)
