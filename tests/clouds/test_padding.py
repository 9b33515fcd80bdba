"""Nothing about a row without weight may matter."""

import numpy as np
import pytest
from dense import Dense

import uotcli

FILLS = [1e16, 1e20, -1e300, np.nan, np.inf, 0.0]


def padded(points, fill, count):
    weights = np.r_[np.zeros(count), np.full(len(points), 1 / len(points))]
    return np.vstack([np.full((count, points.shape[1]), fill), points]), weights


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean", "cosine"])
@pytest.mark.parametrize("fill", FILLS)
def test_padding_changes_nothing(rng, backend, fill, cost):
    x, y = rng.normal(size=(30, 3)), rng.normal(size=(20, 3))
    (long_x, a), (long_y, b) = padded(x, fill, 50), padded(y, fill, 40)
    plain, ours = uotcli.solve(x, y, cost=cost), uotcli.solve(long_x, long_y, a, b, cost=cost)
    assert ours.converged and (ours.objective, ours.eps) == (plain.objective, plain.eps)
    for found, expected in ((ours.f[50:], plain.f), (ours.g[40:], plain.g), (ours.map()[50:], plain.map())):
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(ours.apply(long_y), np.vstack([np.zeros((50, 3)), plain.apply(y)]))
    assert uotcli.solve(long_x, long_y, a, b, cost=cost, init=ours).iterations == 1


@pytest.mark.parametrize("fill", [1e8, 1e20, np.nan])
def test_a_weightless_point_gets_its_own_answer_whatever_the_others_hold(rng, fill):
    x, y, near = rng.normal(size=(200, 2)), rng.normal(size=(150, 2)), rng.normal(size=(300, 2))
    long_x, a = padded(x, fill, 900)
    long_x[:900:3] = near
    solution = uotcli.solve(long_x, y, a)
    dense = Dense.of(solution, near, y)
    np.testing.assert_allclose(solution.f[:900:3], dense.best_f(solution.g), atol=1e-9)
    np.testing.assert_allclose(solution.map()[:900:3], dense.map(solution.g), atol=1e-9)
    assert np.isnan(solution.f[1]) if np.isnan(fill) else solution.f[1] == pytest.approx(2 * fill**2 / 1.01)


@pytest.mark.parametrize("fill", [np.nan, -np.inf, -1e300, 1e300])
def test_a_padded_cost_matrix(rng, fill):
    costs, a, b = np.full((12, 10), fill), np.r_[np.full(8, 1 / 8), np.zeros(4)], np.r_[np.full(5, 0.2), np.zeros(5)]
    costs[:8, :5] = rng.random((8, 5))
    plain, ours = uotcli.solve(cost_matrix=costs[:8, :5]), uotcli.solve(cost_matrix=costs, a=a, b=b)
    assert ours.objective == pytest.approx(plain.objective, rel=1e-12)
    np.testing.assert_allclose(ours.g[:5], plain.g)


def test_a_bad_row_with_weight_is_still_named(rng):
    x, a = padded(rng.normal(size=(5, 2)), np.nan, 3)
    x[6, 1] = np.nan
    with pytest.raises(uotcli.InputError, match="the source has NaN or infinity in row 7"):
        uotcli.solve(x, np.ones((2, 2)), a)
