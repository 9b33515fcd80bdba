"""The bracket holds the exact value: POT's when balanced, and a general optimiser's with KL."""

import numpy as np
import ot
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from plyfile import PlyData
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import kl_div

import uotcli
from uotcli.clouds.distance import bracket


def exact(x, y, a=None, b=None, p=2):
    costs = cdist(x, y) ** p
    unit = costs.min(1).mean() or 1  # POT's own tolerance is absolute
    return (unit * ot.emd2(*([] if w is None else w for w in (a, b)), costs / unit, numItermax=10**8)) ** (1 / p)


def assert_holds(found, truth, tol=0.01, slack=1e-11):
    assert found.lower <= truth * (1 + slack) and truth * (1 - slack) <= found.upper
    assert found.converged and found.lower <= found.value <= found.upper <= (1 + tol) * found.lower


@pytest.fixture(params=["simplex", "blurred", "portable"])
def route(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setenv("UOT_SIMD", "off")
    elif request.param == "blurred":
        monkeypatch.setattr(bracket.Bracket, "_has_simplex", False)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([1, 2]), st.sampled_from([0.01, 1e-6]), st.booleans(), st.booleans())
def test_random_problems(seed, p, tol, weighted, on_a_grid):
    rng = np.random.default_rng(seed)
    dim, (n, m) = rng.choice([1, 2, 3, 20]), rng.integers(1, 120, 2)
    x, y = rng.standard_t(3, (n, dim)), rng.normal(0.3, 1, (m, dim))
    x, y = (x.round() / 10, y.round() / 10) if on_a_grid else (x + 1e4, y + 1e4)  # ties and copies; or far out
    a, b = (rng.dirichlet(np.full(count, 0.3)) if weighted else None for count in (n, m))
    assert_holds(uotcli.distance(x, y, a, b, p=p, tol=tol), exact(x, y, a, b, p), tol)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("dim", [2, 30])
def test_every_route(rng, route, p, dim):
    x, y, a, b = rng.random((70, dim)), rng.beta(3, 1, (50, dim)), *(3 * rng.dirichlet(np.ones(n)) for n in (70, 50))
    assert_holds(uotcli.distance(x, y, a, b, p=p), exact(x, y, a, b, p))


@pytest.mark.parametrize("shift", [0, 0.7])
def test_clouds_too_large_for_the_simplex_alone(rng, shift):
    x, y = rng.random((1100, 2)), rng.random((1000, 2)) ** (1 + shift) + shift
    assert_holds(uotcli.distance(x, y), exact(x, y))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("noise", "weighted"), [(1e-3, True), (1e-6, True), (1e-11, False)])
def test_nearly_equal_points(rng, p, noise, weighted):
    x, order = rng.random((200, 3)), rng.permutation(200)
    y, a = x + noise * rng.normal(size=x.shape), rng.dirichlet(np.ones(200)) if weighted else np.full(200, 1 / 200)
    truth = (a @ np.linalg.norm(x - y, axis=1) ** p) ** (1 / p)
    assert_holds(uotcli.distance(x, y[order], a, a[order], p=p), truth)


def test_a_large_cloud_and_its_float32_copy(rng):
    x = rng.random((3000, 3))
    assert_holds(uotcli.distance(x, y := x.astype("float32")), np.sqrt(((x - y) ** 2).sum(1).mean()))


def test_nearly_equal_weights(rng):
    x, a = rng.random((150, 2)), rng.dirichlet(np.ones(150))
    b = a * (1 + 1e-5 * rng.normal(size=150))
    assert_holds(uotcli.distance(x, x, a, b / b.sum()), exact(x, x, a, b / b.sum()), slack=1e-8)


@pytest.mark.parametrize("rho", [np.inf, 1.0])
def test_equal_clouds_in_any_order_and_with_copies(rng, rho):
    x = rng.random((300, 3))
    assert uotcli.distance(x, rng.permutation(np.tile(x, (3, 1))), rho=rho) == uotcli.Distance(0, 0, 0, True)


@pytest.mark.parametrize("p", [1, 2])
def test_cytometry(public_data, route, p):
    x, y = (pd.read_csv(path, index_col=0, nrows=150) for path in sorted(public_data.glob("clouds/cyto_*.csv")))
    assert_holds(uotcli.distance(x, y[y.columns[::-1]], p=p), exact(x, y, p=p))


def test_scans_with_lone_far_returns_need_no_simplex(public_data, monkeypatch):
    scans = (PlyData.read(path)["vertex"][:66_000:60] for path in sorted(public_data.glob("clouds/lidar_*.ply")))
    x, y = (np.column_stack([scan[axis] for axis in "xyz"]).astype(float) for scan in scans)
    monkeypatch.delattr("uotcli.clouds.distance.bracket.Simplex")
    assert_holds(uotcli.distance(x, y), exact(x, y))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("rho", [0.02, 0.5, 10])
def test_unbalanced(rng, p, rho):
    x, y, a, b = rng.random((9, 2)), rng.random((7, 2)) + 0.2, rng.random(9) + 0.1, rng.random(7) + 0.1
    costs = cdist(x, y) ** p

    def objective(entries):
        rows, columns = entries.reshape(9, 7).sum(1), entries.reshape(9, 7).sum(0)
        slopes = costs + rho * (np.log(rows / a)[:, None] + np.log(columns / b))
        return entries @ costs.ravel() + rho * (kl_div(rows, a).sum() + kl_div(columns, b).sum()), slopes.ravel()

    best = minimize(
        objective,
        np.full(63, 0.05),
        jac=True,
        bounds=[(1e-30, None)] * 63,
        tol=1e-15,
        method="TNC",
        options={"maxfun": 10**5},
    )
    assert_holds(uotcli.distance(x, y, a, b, p=p, rho=rho), best.fun ** (1 / p), slack=1e-6)


def test_a_dense_core_with_lone_points_and_a_heavy_one(rng):
    x, y = rng.standard_t(1.5, (2, 1100, 3))
    x[:80], y[:50] = 0, 0
    assert_holds(uotcli.distance(x, y), exact(x, y))


def test_a_large_rho_gives_the_balanced_distance(rng):
    x, y = rng.random((2, 60, 2))
    assert_holds(uotcli.distance(x, y, rho=1e6), exact(x, y), slack=1e-6)


@pytest.mark.parametrize("limit", [{"tol": 1e-17}, {"max_time": 1e-9}])
def test_bounds_that_stay_wide_are_flagged_and_still_hold(rng, limit):
    x, y = rng.random((2, 80, 2))
    with pytest.warns(uotcli.UotWarning, match="wider than tol"):
        found = uotcli.distance(x, y, **limit)
    assert not found.converged and found.lower <= exact(x, y) <= found.upper < np.inf


def test_padding_tensors_and_matrices(rng):
    clouds = rng.random((3, 40, 2))
    padded, weights = np.concatenate([clouds[0], [[np.nan, np.inf]]]), np.r_[np.full(40, 7.0), 0]
    found = uotcli.distances([padded, torch.tensor(clouds[1]), clouds[2]], [weights, None, None], normalize=True, p=1)
    truth = np.array([[exact(x, y, p=1) for y in clouds] for x in clouds])
    assert (found.lower <= truth).all() and (truth <= found.upper).all() and found.converged.all()
    np.testing.assert_allclose(found.value, truth, rtol=0.005)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.ones((4, 3))}, "the target has 3 dimensions but the source has 2"),
        ({"x": [[0, 1], [np.nan, 0]]}, "the source has NaN or infinity in row 2"),
        ({"a": [1, 1, 1]}, "total masses differ"),
        ({"x": 1e200 * np.eye(2)}, "too large"),
        ({"p": 3}, "p must be"),
        ({"tol": 0}, "tol must be"),
        ({"rho": None}, "rho must be"),
        ({"eps": 0.1}, "no keyword 'eps'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.distance(**{"x": np.ones((3, 2)), "y": np.zeros((4, 2))} | change)
