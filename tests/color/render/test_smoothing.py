from types import SimpleNamespace

import numpy as np
import pytest
from support import INSTRUCTION_SETS

from uotcli.color.render.pixels import to_unit
from uotcli.color.render.smoothing import LocalModel
from uotcli.options import ColorOptions

MIXING = np.array([[0.7, 0.1, 0], [0.2, 0.6, 0.1], [0, 0.1, 0.8]], np.float32)


def filtered(rgb, function, rho=1):
    options = ColorOptions(rho=rho)
    color_map = SimpleNamespace(options=options, detail=MIXING, for_pixels=lambda _: lambda x: function(to_unit(x)))
    model = LocalModel(rgb, None, color_map)
    return np.concatenate(
        [model.recolor(to_unit(rgb[rows]), rows) for rows in (np.s_[:1], np.s_[1:]) if len(rgb[rows])]
    )


@pytest.mark.parametrize("engine", [*INSTRUCTION_SETS, "off"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 90), (203, 217)])
def test_an_affine_map_passes_the_filter_unchanged(rng, monkeypatch, engine, shape):
    monkeypatch.setenv("UOT_SIMD", engine)
    rgb = rng.integers(256, size=(3, *shape), dtype=np.uint8).transpose(1, 2, 0)
    np.testing.assert_allclose(filtered(rgb, lambda x: x @ MIXING + 0.05), rgb / 255 @ MIXING + 0.05, atol=1e-5)


@pytest.mark.parametrize("engine", INSTRUCTION_SETS)
@pytest.mark.parametrize("rho", [1, 50])
def test_the_native_code_interpolates_as_the_arrays_do(rng, monkeypatch, engine, rho):
    rgb, results = rng.integers(256, size=(203, 217, 3), dtype=np.uint8), []
    for name in (engine, "off"):
        monkeypatch.setenv("UOT_SIMD", name)
        results.append(filtered(rgb, np.square, rho))
    np.testing.assert_allclose(*results, atol=1e-5)
