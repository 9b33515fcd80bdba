import numpy as np
import pytest

from uotcli.color.lut import apply_lut
from uotcli.files.cube import Cube

UNIT = np.array([[0.0] * 3, [1.0] * 3])


def grid(size):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, size, dtype=np.float32)] * 3, indexing="ij"), -1)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("size", [2, 17])
def test_a_channel_swap_is_exact(rng, dtype, size):
    image = rng.integers(np.iinfo(dtype).max, size=(40, 50, 3), dtype=dtype, endpoint=True)
    image[0, :3] = [[0], [77], [np.iinfo(dtype).max]]
    np.testing.assert_array_equal(
        apply_lut(image, Cube(grid(size)[..., [2, 0, 1]], UNIT, None, UNIT)), image[..., [2, 0, 1]]
    )


def test_interpolation_is_tetrahedral(rng):
    """Only the lightest corner is white, and its tetrahedral weight is the smallest coordinate."""
    table, image = np.zeros((2, 2, 2, 3), np.float32), rng.integers(256, size=(30, 30, 3), dtype=np.uint8)
    table[1, 1, 1] = 1
    np.testing.assert_array_equal(apply_lut(image, Cube(table, UNIT, None, UNIT))[..., 0], image.min(2))


def test_a_shaper_comes_first_and_each_part_has_its_range(rng):
    image, shaper = rng.integers(256, size=(9, 9, 3), dtype=np.uint8), np.array([[0] * 3, [8] * 3], np.float32)
    np.testing.assert_array_equal(apply_lut(image, Cube(1 - grid(3), 4 * UNIT, shaper, 2 * UNIT)), 255 - image)
