import re

import numpy as np
import pytest

import uotcli


def test_heavy_tails_get_a_warning_whose_values_keep_the_maps_spread(rng):
    x, y = rng.standard_cauchy((2, 400, 2))
    with pytest.warns(uotcli.UotWarning, match="heavy tails") as caught:
        blurred = uotcli.solve(x, y)
    eps, rho = map(float, re.search(r"try eps (\S+) and rho (\S+)", str(caught[0].message)).groups())
    spreads = [
        np.ptp(np.percentile(points, [25, 75]))
        for points in (blurred.map(), uotcli.solve(x, y, eps=eps, rho=rho).map(), y)
    ]
    assert spreads[0] < 0.5 * spreads[2] < 0.7 * spreads[1]


def test_a_divergence_reports_the_part_that_fell_short(rng):
    x, y = rng.random((2, 50, 2))
    settings = {"eps": 0.01, "target_penalty": "kl", "tol": 1e-6}
    with pytest.warns(uotcli.UotWarning, match=r"source's problem with itself did not converge \(residual 0.0"):
        solution = uotcli.solve(x, y, init=uotcli.solve(x, y, **settings), divergence=True, max_iter=2, **settings)
    assert solution.residual > 1e-3 and solution.summary()["failed_part"] == "the source's problem with itself"
