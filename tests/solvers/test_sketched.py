"""Sketches and Newton steps: they must save passes, and can never change what is certified."""

import numpy as np
import pytest
from dense import Dense
from support import clustered, needs_native, summary_of

import uotcli
from uotcli.backend.arrays import to_numpy
from uotcli.kernels.pairs import sketch
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.solvers.anag import Anag

pytestmark = pytest.mark.usefixtures("backend")
SIZE = 1200


@pytest.fixture(autouse=True)
def sketch_small_problems(monkeypatch):
    for name in ("SKETCH_STEP", "SKETCH_POINT", "SKETCH_ENTRY"):
        monkeypatch.setattr(f"uotcli.kernels.timings.{name}", 0)


@pytest.fixture(params=[pytest.param("native", marks=needs_native), "tiles"])
def kernel(request, monkeypatch):
    if request.param == "tiles":
        monkeypatch.setenv("UOT_SIMD", "off")
    return request.param


def decades(rng):
    weights = 10 ** rng.uniform(-8, 0, SIZE)
    return weights / weights.sum()


def with_outliers(rng):
    clouds = rng.random((2, SIZE, 6))
    clouds[:, :10] += 10 * rng.normal(size=(2, 10, 6))
    return clouds


def far_clusters(rng, sizes, dim):
    centres = 30 * rng.normal(size=(5, dim))
    return [centres[rng.choice(5, n, p=rng.dirichlet([3] * 5))] + rng.normal(size=(n, dim)) for n in sizes]


CASES = {
    "clusters": lambda rng: (clustered(rng, SIZE, 50), {}),
    "cosine": lambda rng: (clustered(rng, SIZE, 20), {"cost": "cosine"}),
    "euclidean": lambda rng: (rng.random((2, SIZE, 2)), {"cost": "euclidean"}),
    "chi2 source": lambda rng: (clustered(rng, SIZE, 20), {"source_penalty": "chi2", "target_penalty": "kl"}),
    "balanced": lambda rng: (clustered(rng, SIZE, 20), {"rho": np.inf}),
    "balanced source": lambda rng: (clustered(rng, SIZE, 20), {"rho_source": np.inf}),
    "balanced target": lambda rng: (clustered(rng, SIZE, 20), {"rho_target": np.inf}),
    "weights over decades": lambda rng: ((*rng.random((2, SIZE, 6)), decades(rng), decades(rng)), {}),
    "few sources": lambda rng: ((rng.random((300, 6)), rng.random((6000, 6))), {}),
    "few targets": lambda rng: ((rng.random((6000, 6)), rng.random((300, 6))), {}),
    "outliers": lambda rng: (with_outliers(rng), {"eps": 0.02, "rho": 1}),
    "far clusters": lambda rng: (far_clusters(rng, (SIZE, SIZE), 10), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_handful_of_passes_reach_the_definitions_residual(rng, kernel, case):
    inputs, settings = CASES[case](rng)
    solution = uotcli.solve(*inputs, kernel=kernel, **settings)
    dense = Dense.of(solution, *inputs)
    assert dense.residual(solution.f, solution.g) <= 1e-4 and solution.summary()["passes"] <= 12
    assert solution.transport_cost == pytest.approx((dense.plan(solution.f, solution.g) * dense.C).sum(), rel=1e-5)


def test_a_fine_tolerance_and_the_seed(rng, kernel):
    x, y = clustered(rng, SIZE, 10)
    first, again, other = (uotcli.solve(x, y, kernel=kernel, tol=1e-9, seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.g, again.g) and not np.array_equal(first.g, other.g)
    assert Dense.of(first, x, y).residual(first.f, first.g) <= 1e-9 and first.iterations <= 12


@pytest.mark.parametrize("wreck", ["shuffled", "nan", "one column"])
def test_a_sketch_that_misleads_costs_passes_but_not_the_answer(rng, kernel, monkeypatch, wreck):
    x, y, build = *clustered(rng, 400, 8, clusters=4), sketch.Sketch.__init__

    def misleading(self, geometry, sample, *more):
        columns, shares = to_numpy(sample.columns), to_numpy(sample.shares)
        if wreck == "nan":
            shares[...] = np.nan
        else:
            columns[...] = rng.integers(400 if wreck == "shuffled" else 1, size=columns.shape)
        build(self, geometry, sample, *more)

    honest = uotcli.solve(x, y, kernel=kernel)
    monkeypatch.setattr(sketch.Sketch, "__init__", misleading)
    monkeypatch.setattr("uotcli.solvers.proposals.sketch.MODEL_BUDGET", 20)
    misled = uotcli.solve(x, y, kernel=kernel)
    assert honest.iterations < misled.iterations < 150 and Dense.of(misled, x, y).residual(misled.f, misled.g) <= 1e-4


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean", "cosine"])
def test_the_cost_the_map_and_the_summary_take_no_further_pass(uot, rng, backend, kernel, monkeypatch, cost):
    x, y = clustered(rng, SIZE, 20)
    np.save("a.npy", x)
    np.save("b.npy", y)
    kind, events = NativeReducer if kernel == "native" else TileReducer, []
    for owner, name in ((kind, "reduce"), (TileReducer, "over_rows"), (Anag, "step")):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *args, call=original, name=name, **more: (call(*args, **more), events.append(name))[0]
        )
    uot("solve", "a.npy", "b.npy", "--map", "--cost", cost, "--kernel", kernel, "--backend", backend.backend)
    summary = summary_of("a_to_b.uot")
    dense = Dense(x, y, summary["eps"], summary["rho_source"], summary["rho_target"], cost=cost)
    assert events[-1] == "step" and summary["iterations"] <= summary["passes"] <= events.count("reduce")
    np.testing.assert_allclose(np.load("a_to_b.uot/map.npy"), dense.map(np.load("a_to_b.uot/g.npy")), atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("eps", [1e3, 1e14])
def test_the_cost_survives_an_eps_that_dwarfs_it(rng, kernel, dtype, eps):
    x, y, b = *rng.random((2, 60, 3)), rng.dirichlet(np.ones(60))
    solution = uotcli.solve(x, y, None, b, eps=eps, rho=np.inf, kernel=kernel, dtype=dtype)
    dense = Dense.of(solution, x, y, None, b)
    assert solution.transport_cost == pytest.approx((dense.plan(solution.f, solution.g) * dense.C).sum(), rel=1e-5)


@pytest.mark.parametrize("sizes", [(120, 150), (150, 120)])
@pytest.mark.parametrize("settings", [{}, {"rho": np.inf}, {"source_penalty": "chi2", "target_penalty": "kl"}])
@pytest.mark.slow
def test_small_problems_with_a_tiny_eps_take_newton_steps(rng, monkeypatch, sizes, settings):
    monkeypatch.setattr("uotcli.solvers.head_start.suits", lambda *_: False)
    monkeypatch.setattr("uotcli.kernels.timings.SKETCH_STEP", np.inf)
    x, y = far_clusters(rng, sizes, 2)
    solution = uotcli.solve(x, y, eps=1e-6 * np.square(x[:, None] - y).sum(2).mean(), tol=1e-7, **settings)
    assert Dense.of(solution, x, y).residual(solution.f, solution.g) <= 1e-7
    assert solution.iterations + solution.summary()["start_iterations"] <= 600


@needs_native
@pytest.mark.parametrize("settings", [{}, {"rho": np.inf}, {"source_penalty": "chi2"}])
def test_the_grid_sketches_between_cells(rng, monkeypatch, settings):
    x, y = rng.normal(size=(2, 2000, 2)) + np.array([[[0]], [[0.5]]])
    settings = {"kernel": "grid", "init": uotcli.solve(x, y, eps=0.1, **settings), **settings}
    monkeypatch.setattr("uotcli.solvers.proposals.newton.MOST_PAIRS", 0)
    plain = uotcli.solve(x, y, **settings)
    monkeypatch.setattr("uotcli.kernels.grid.layout.GridLayout.repays_sketch", lambda layout, geometry: True)
    sketched = uotcli.solve(x, y, **settings)
    assert Dense.of(sketched, x, y).residual(sketched.f, sketched.g) <= 1e-4
    assert sketched.iterations < plain.iterations / 2
