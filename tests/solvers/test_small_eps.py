"""Few dimensions and a small ε: the work stays small, and the answer is the definition's."""

import itertools

import numpy as np
import pytest
from conformance import dense_sample
from dense import Dense
from support import needs_native

import uotcli
from uotcli.kernels.base import Sweep
from uotcli.kernels.pairs.arguments import spatial_places
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.sketch import NativeSketch
from uotcli.kernels.pairs.streamed import StreamedKernel
from uotcli.problem.costs import SQUARED
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Geometry
from uotcli.solvers.anag import Anag

pytestmark = needs_native


def solved(x, y, share, **settings):
    eps = share * (x.var(0) + y.var(0) + (x.mean(0) - y.mean(0)) ** 2).sum()
    solution = uotcli.solve(x, y, eps=eps, **settings)
    dense = Dense.of(solution, x, y)
    assert dense.residual(solution.f, solution.g) <= 1e-4
    return solution, dense


@pytest.mark.parametrize("settings", [{}, {"rho": np.inf}, {"source_penalty": "chi2"}])
def test_multigrid_spares_most_sweeps_of_a_sketch(rng, monkeypatch, settings):
    x, y, sweeps, sweep = rng.random((2200, 2)), rng.beta(3, 2, (1900, 2)), [], NativeSketch.sweep
    monkeypatch.setattr(NativeSketch, "sweep", lambda *args: sweeps.append(1) or sweep(*args))
    solved(x, y, 3e-4, **settings)
    with_multigrid = len(sweeps)
    monkeypatch.setattr(NativeSketch, "can_settle", False)
    solved(x, y, 3e-4, **settings)
    assert 2 * with_multigrid < len(sweeps) - with_multigrid


def test_a_nearly_exact_assignment_takes_few_passes(rng):
    assert solved(*rng.random((2, 2200, 2)), 1e-5, rho=np.inf)[0].iterations <= 12


@pytest.mark.parametrize("kernel", ["relay", "grid"])
def test_potentials_beyond_the_grids_range(rng, kernel):
    x, y = rng.normal(size=(1500, 1)), rng.gamma(2, size=(1400, 1))
    solution, dense = solved(x, y, 3e-4, kernel=kernel, rho=np.inf)
    assert solution.kernel == {"grid": "native"}.get(kernel, kernel)
    assert solution.transport_cost == pytest.approx((dense.plan(solution.f, solution.g) * dense.C).sum(), rel=1e-5)
    np.testing.assert_allclose(solution.map(), dense.map(solution.g), atol=1e-4)


def test_once_the_time_is_up_no_further_stage_or_model_is_solved(rng, monkeypatch):
    clock, stages = itertools.count(), []
    monkeypatch.setattr("uotcli.solvers.driver.Driver.elapsed", lambda self: next(clock))
    x, y = rng.random((2, 3000, 2))
    with pytest.warns(uotcli.UotWarning, match="raise max_time"):
        solution = uotcli.solve(x, y, eps=1e-6, max_time=20, callback=lambda progress: stages.append(progress.stage))
    assert stages.count("solve") == 1 and solution.seconds < 40
    assert solution.residual == pytest.approx(Dense.of(solution, x, y).residual(solution.f, solution.g), rel=1e-2)


@pytest.mark.parametrize(("dim", "share"), [(1, 1e-4), (7, 1e-3)])
def test_far_outliers_that_must_move_take_few_passes(rng, dim, share):
    assert solved(*rng.standard_t(3, (2, 1500, dim)), share, rho=np.inf)[0].iterations <= 8


@pytest.mark.parametrize("shape", ["heavy tails", "even"])
def test_total_variation_does_not_creep_along_its_bounds(rng, monkeypatch, shape):
    x, y = rng.standard_t(3, (2, 900, 1)) if shape == "heavy tails" else rng.random((2, 900, 7))
    steps, step = [], Anag.step
    monkeypatch.setattr(Anag, "step", lambda *args: steps.append(1) or step(*args))
    solved(x, y, 1e-4, source_penalty="tv", target_penalty="tv")
    assert len(steps) < 400  # thousands without the drift, or without centring


@pytest.mark.parametrize("settings", [{}, {"rho": np.inf}, {"cost": "euclidean"}, {"target_penalty": "tv"}])
def test_a_small_problem_is_left_to_the_loop_only_to_certify(rng, settings):
    x, y = rng.normal(size=(2, 256, 8))
    solution = uotcli.solve(x, y + 0.5, eps=0.015, **settings)
    assert solution.iterations == 1 and Dense.of(solution, x, y + 0.5).residual(solution.f, solution.g) <= 1e-4
    with pytest.warns(uotcli.UotWarning, match="raise max_iter"):
        uotcli.solve(x, y + 0.5, eps=0.015, max_iter=3, **settings)


def test_the_start_leaves_time_for_a_pass_at_full_size(rng, monkeypatch):
    """On a clock that only passes move, by their rows."""
    clock, sweep = [0.0], StreamedKernel._pass

    def timed(kernel, *args):
        clock[0] += len(kernel.geometry.source)
        return sweep(kernel, *args)

    monkeypatch.setattr(StreamedKernel, "_pass", timed)
    monkeypatch.setattr("uotcli.solvers.driver.Driver.elapsed", lambda self: clock[0])
    with pytest.warns(uotcli.UotWarning, match="raise max_time"):
        solution = uotcli.solve(*rng.random((2, 12_000, 2)), eps=1e-5, max_time=30_000, kernel="native")
    assert solution.iterations and solution.seconds <= 30_000


def test_newtons_step_on_a_sketch_is_the_dense_one(rng, monkeypatch):
    monkeypatch.setattr("uotcli.kernels.pairs.sketch.CG_STEPS", 60)
    monkeypatch.setattr("uotcli.kernels.pairs.sketch.CG_SHARE", 1e-9)
    x, y, zero = *map(Measure.uniform, rng.random((2, 700, 2))), np.zeros(700)
    geometry, step, stiffness = Geometry(x, y, 2e-3), 1e-7 * rng.normal(size=700), 10 ** rng.uniform(-3, 0, (2, 700))
    sample = NativeReducer(y, 2e-3, SQUARED, "float32").reduce(x, zero, draws=32).sample
    plan = dense_sample(sample, 700)[spatial_places(x)][:, spatial_places(y)]
    sketch = NativeSketch(geometry, sample, zero, Sweep(zero, zero, np.log(plan.sum(0))))
    to_rows, to_columns = plan / (1 + stiffness[0])[:, None], (plan / (plan.sum(0) + 1e-300)).T
    whole = np.linalg.solve(np.eye(700) - (to_columns / (1 + stiffness[1])[:, None]) @ to_rows, step)
    change = sketch.settled(zero, step, zero, tuple(stiffness))
    np.testing.assert_allclose(change, -to_columns @ to_rows @ whole, atol=1e-11)


def test_a_few_points_with_most_of_the_mass_do_not_mislead_the_sketch(rng):
    x, y, a = *rng.random((2, 2500, 2)), rng.pareto(0.7, 2500) + 1
    solution = uotcli.solve(x, y, a, eps=1e-3, rho=np.inf, normalize=True, kernel="native")
    assert solution.iterations <= 6
    assert Dense.of(solution, x, y, a / a.sum()).residual(solution.f, solution.g) <= 1e-4


def test_an_eps_beyond_the_arithmetic_is_reported(rng):
    x, y = rng.random((2, 601, 2))
    with pytest.warns(uotcli.UotWarning, match="not converged"):
        solution = uotcli.solve(x, y, eps=1e-60, max_iter=3)
    assert not solution.converged
