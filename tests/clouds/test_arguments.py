"""Data frames, totals and keywords."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch

import uotcli


@pytest.fixture
def frames(rng):
    return [pd.DataFrame(rng.normal(size=(count, 3)) + np.array([0, 5, 9]), columns=list("uvw")) for count in (30, 20)]


@pytest.mark.parametrize("convert", [lambda frame: frame, lambda frame: frame.rename(columns=str.upper), pa.table])
def test_data_frames_are_paired_by_name(frames, convert):
    x, y = frames
    plain, ours = uotcli.solve(x.to_numpy(), y.to_numpy()), uotcli.solve(x, convert(y[list("wuv")]))
    assert ours.objective == plain.objective
    np.testing.assert_allclose(ours.map(convert(x[list("vwu")])), plain.map())


def test_streamed_frames_follow_the_targets_columns(frames):
    x, y = frames
    ours, plain = (uotcli.solve(iter([batch] * 40), y) for batch in (x[list("wuv")], x.to_numpy()))
    np.testing.assert_array_equal(ours.g, plain.g)


def test_frames_whose_names_half_agree_are_refused_and_unrelated_names_pair_by_position(frames):
    x, y = frames
    with pytest.raises(uotcli.InputError, match="column 'u' in another place"):
        uotcli.solve(x, y.set_axis(list("vuz"), axis=1))
    assert uotcli.solve(x, y.set_axis(list("abc"), axis=1)).objective == uotcli.solve(x, y).objective


def test_totals_far_apart_get_a_warning_and_normalize_evens_them(rng):
    x, y = rng.normal(size=(2, 60, 2))
    with pytest.warns(uotcli.UotWarning, match="total 60 in the source but 1 in the target.*--normalize"):
        assert uotcli.solve(x, y, np.ones(60)).mass > 2
    for inputs in ({"x": x, "y": y}, {"cost_matrix": rng.random((60, 60))}):
        evened = uotcli.solve(**inputs, a=np.ones(60), b=np.full(60, 1e307), normalize=True)
        assert evened.objective == pytest.approx(uotcli.solve(**inputs).objective, rel=1e-12)
        assert evened.summary()["normalize"]


@pytest.mark.parametrize(
    ("function", "given", "meant"),
    [("solve", "max_iters", "max_iter"), ("loss", "epsilon", "eps"), ("transfer", "source_masks", "source_mask")],
)
def test_an_unknown_keyword_gets_the_nearest(function, given, meant):
    with pytest.raises(TypeError, match=rf"^{function}\(\) has no keyword '{given}'; the nearest is '{meant}'$"):
        getattr(uotcli, function)(torch.ones(2, 2), torch.ones(2, 2), eps=1, rho=1, **{given: 1})
