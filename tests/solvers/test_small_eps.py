"""Few dimensions and a small ε: the work stays small, and the answer is the definition's."""

import itertools

import numpy as np
import pytest
from dense import Dense
from support import needs_native

import uotcli
from uotcli.kernels.pairs.sketch import NativeSketch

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
