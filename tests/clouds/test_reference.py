"""Answers against a conic solver's, POT's and GeomLoss's."""

import json
import math
from pathlib import Path

import numpy as np
import ot
import pytest
import torch
from dense import Dense
from support import CLOUD_KERNELS

import uotcli

pytestmark = pytest.mark.usefixtures("backend")
PROBLEMS = json.loads(Path(__file__).with_name("reference.json").read_text())


def split(problem):
    inputs = {key: value for key, value in problem.items() if key not in ("objective", "plan")}
    return inputs, problem["objective"], np.array(problem["plan"])


@pytest.mark.parametrize("kernel", CLOUD_KERNELS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_anag_matches_the_conic_solver(problem, kernel):
    inputs, objective, plan = split(problem)
    solution = uotcli.solve(**inputs, tol=1e-9, kernel=kernel)
    assert solution.converged and solution.kernel == kernel
    assert solution.objective == pytest.approx(objective, abs=1e-7)
    np.testing.assert_allclose(Dense(**inputs).plan(solution.f, solution.g), plan, atol=1e-5)
    np.testing.assert_allclose(solution.plan().toarray(), plan, atol=1e-5)


@pytest.mark.parametrize("problem", [p for p in PROBLEMS if p["target_penalty"] == "chi2"])
def test_the_papers_algorithm_matches_the_conic_solver(problem):
    inputs, objective, plan = split(problem)
    solution = uotcli.solve(**inputs, tol=1e-7, solver="anag-paper")
    assert solution.objective == pytest.approx(objective, abs=1e-7)
    np.testing.assert_allclose(solution.plan().toarray(), plan, atol=1e-5)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_early_certificate_is_the_definitions_and_brackets_the_optimum(problem):
    inputs, objective, _ = split(problem)
    with pytest.warns(uotcli.UotWarning, match="not converged"):
        solution = uotcli.solve(**inputs, max_iter=2)
    dense, f, g = Dense(**inputs), solution.f, solution.g
    assert solution.objective == pytest.approx(dense.dual(f, g), abs=1e-11)
    assert solution.residual == pytest.approx(dense.residual(f, g), rel=1e-9)
    assert solution.objective < objective
    if inputs["target_penalty"] == "balanced":
        assert solution.gap is None
    else:
        assert solution.objective + solution.gap == pytest.approx(dense.primal(dense.plan(f, g)), abs=1e-11)


@pytest.mark.parametrize(("method", "rho"), [("sinkhorn", 2), ("sinkhorn_translation_invariant", 0.5)])
def test_kl_plans_match_pot(rng, method, rho):
    x, y, a, b = rng.random((40, 3)), rng.random((30, 3)), rng.random(40), rng.random(30)
    theirs = ot.unbalanced.sinkhorn_unbalanced(
        a, b, ot.dist(x, y), 0.05, (0.5, rho), method, numItermax=5000, stopThr=1e-13
    )
    ours = uotcli.solve(x, y, a, b, eps=0.05, rho_source=0.5, rho_target=rho, target_penalty="kl", tol=1e-10)
    np.testing.assert_allclose(ours.plan().toarray(), theirs, atol=1e-8)


@pytest.mark.slow
def test_the_divergence_matches_geomloss(rng):
    from geomloss import SamplesLoss

    x, y = torch.tensor(rng.random((40, 3))), torch.tensor(rng.random((30, 3)) + 0.3)
    a, b = torch.tensor(rng.random(40) / 20), torch.tensor(rng.random(30) / 10)
    theirs = SamplesLoss(blur=math.sqrt(0.2 / 2), reach=math.sqrt(0.5 / 2), scaling=0.999, backend="tensorized")
    f, g = SamplesLoss(blur=math.sqrt(0.1), reach=0.5, scaling=0.999, debias=False, potentials=True)(a, x, b, y)
    ours = uotcli.solve(x, y, a, b, eps=0.2, rho=0.5, target_penalty="kl", divergence=True, tol=1e-9)
    plain = SamplesLoss(blur=math.sqrt(0.1), reach=0.5, scaling=0.999, debias=False)(a, x, b, y)
    constant = 0.2 * (a.sum() * b.sum() - (a.sum() + b.sum()) / 2)
    assert ours.objective == pytest.approx(float(2 * plain + constant), rel=2e-3)
    torch.testing.assert_close((ours.f, ours.g), (2 * f[0], 2 * g[0]), atol=2e-3, rtol=0)
    assert ours.divergence == pytest.approx(2 * float(theirs(a, x, b, y)), rel=2e-3)
