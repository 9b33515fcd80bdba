import numpy as np
import pytest
from support import INSTRUCTION_SETS

from uotcli.color.palette import Palette


@pytest.mark.parametrize("engine", [*INSTRUCTION_SETS, "off"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(1, 1), (37, 29)])
@pytest.mark.parametrize("weighted", [False, True])
def test_each_colour_weighs_as_much_as_its_pixels(rng, monkeypatch, engine, dtype, shape, weighted):
    monkeypatch.setenv("UOT_SIMD", engine)
    levels = rng.choice([0, 1, 63, 64, 200, 255], (3, *shape)).transpose(1, 2, 0)
    weights = rng.integers(3, size=shape).astype(np.float32) / 4 if weighted else np.ones(shape)
    weights[0, 0] = 1
    colors, places = np.unique(levels[weights > 0], axis=0, return_inverse=True)
    palette = Palette.of((levels * (np.iinfo(dtype).max // 255)).astype(dtype), weights if weighted else None)
    np.testing.assert_array_equal(palette.codes, colors @ [65536, 256, 1])
    np.testing.assert_array_equal(palette.weights, np.bincount(places, weights[weights > 0]))
