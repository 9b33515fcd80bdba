"""Barycentres against the closed forms for Gaussians, for a line, and for two clouds."""

import numpy as np
import ot
import pandas as pd
import pytest
import torch

import uotcli


def test_gaussians_keep_their_spread(rng):
    shapes, shares = rng.normal(size=(3, 2, 2)) * [1, 0.5], np.array([0.2, 0.3, 0.5])
    clouds = [
        rng.normal(size=(count, 2)) @ shape + 5 * shape[0] for count, shape in zip((500, 400, 450), shapes, strict=True)
    ]
    means, covariances = np.array([x.mean(0) for x in clouds]), np.array([np.cov(x.T) for x in clouds])
    mean, covariance = ot.gaussian.bures_wasserstein_barycenter(means, covariances, shares)
    found = uotcli.barycenter(clouds, shares=10 * shares)
    assert found.shape == (500, 2)
    np.testing.assert_allclose(found.mean(0), mean, atol=1e-12)
    np.testing.assert_allclose(*(np.linalg.eigvalsh(each) ** 0.5 for each in (np.cov(found.T), covariance)), rtol=0.03)


def test_on_a_line_it_averages_the_quantiles(rng):
    x, y = rng.gamma(2, size=200), rng.random(200)
    truth = 0.3 * np.sort(x) + 0.7 * np.sort(y)
    found = np.sort(uotcli.barycenter([x, y], shares=[0.3, 0.7])[:, 0])
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.03 * truth.std()


@pytest.mark.parametrize(("dim", "points"), [(2, 60), (2, 400), (30, None)])
def test_between_two_it_lies_on_their_geodesic(rng, dim, points):
    x, y = rng.normal(size=(120, dim)), 3 * rng.random((120, dim)) ** 3
    found = uotcli.barycenter([x, y], shares=[0.25, 0.75], points=points)
    xz, yz, xy = (ot.emd2([], [], ot.dist(*pair)) for pair in ((x, found), (y, found), (x, y)))
    assert len(found) == (points or 120) and 0.25 * xz + 0.75 * yz < 1.08 * 0.25 * 0.75 * xy


def test_weights_padding_frames_and_tensors(rng):
    x = rng.random((50, 2))
    padded, weights = np.concatenate([x + 2, [[np.nan, 0]]]), np.r_[np.full(50, 3.0), 0]
    frames = pd.DataFrame(x, columns=["u", "v"]), pd.DataFrame(padded[:, ::-1], columns=["v", "u"])
    np.testing.assert_allclose(np.sort(uotcli.barycenter(frames, [None, weights]), 0), np.sort(x + 1, 0), atol=5e-3)
    found = uotcli.barycenter([torch.tensor(x), [[4, 4]], x + 9], shares=[1, 1, 0])
    torch.testing.assert_close(found, torch.tensor(x / 2 + 2), atol=1e-3, rtol=0)
    heavy = uotcli.barycenter([[0, 1]], [[1, 3]], points=40)
    assert (heavy > 0.9).sum() == 30 and (heavy < 0.1).sum() == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": [1]}, "one number for each of the 2 clouds"),
        ({"shares": [2, -1]}, "not negative"),
        ({"shares": [0, 0]}, "not all zero"),
        ({"points": 0}, "points must be"),
        ({"clouds": []}, "list of one or more"),
        ({"clouds": np.eye(3)}, "list of one or more"),
        ({"clouds": [np.eye(2), np.eye(3)]}, r"clouds\[1\] has 3 dimensions"),
        ({"weights": [None]}, "for each of the 2 clouds"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(uotcli.InputError, match=message):
        uotcli.barycenter(**{"clouds": [np.eye(2), np.eye(2)]} | change)
