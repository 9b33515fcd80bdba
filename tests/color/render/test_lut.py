import numpy as np
import pytest
from support import INSTRUCTION_SETS

from uotcli.color.render.lut import Look
from uotcli.color.render.table import Coding, Table, even_grid
from uotcli.files.luts import Lut

UNIT = np.array([[0.0] * 3, [1.0] * 3])


@pytest.fixture(autouse=True, params=[*INSTRUCTION_SETS, "off"])
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("UOT_SIMD", request.param)


def apply_lut(image, lut, strength=1):
    return Look(lut, strength)(image)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("size", [2, 17])
def test_a_channel_swap_is_exact(rng, dtype, size):
    image = rng.integers(np.iinfo(dtype).max, size=(40, 50, 3), dtype=dtype, endpoint=True)
    image[0, :3] = [[0], [77], [np.iinfo(dtype).max]]
    np.testing.assert_array_equal(
        apply_lut(image, Lut(even_grid(size)[..., [2, 0, 1]], UNIT, None, UNIT)), image[..., [2, 0, 1]]
    )


def test_interpolation_is_tetrahedral(rng):
    """Only the lightest corner is white, and its tetrahedral weight is the smallest coordinate."""
    table, image = np.zeros((2, 2, 2, 3), np.float32), rng.integers(256, size=(30, 30, 3), dtype=np.uint8)
    table[1, 1, 1] = 1
    np.testing.assert_array_equal(apply_lut(image, Lut(table, UNIT, None, UNIT))[..., 0], image.min(2))


def test_a_shaper_comes_first_and_each_part_has_its_range(rng):
    image, shaper = rng.integers(256, size=(9, 9, 3), dtype=np.uint8), np.array([[0] * 3, [8] * 3], np.float32)
    np.testing.assert_array_equal(apply_lut(image, Lut(1 - even_grid(3), 4 * UNIT, shaper, 2 * UNIT)), 255 - image)


@pytest.mark.parametrize("domain", [UNIT, 2 * UNIT])
def test_strength_blends_with_the_picture(rng, domain):
    image, lut = rng.integers(256, size=(9, 9, 3), dtype=np.uint8), Lut(1 - even_grid(3), domain, None, UNIT)
    expected = 0.75 * image + 0.25 * (255 - image / domain[1])
    assert np.abs(apply_lut(image, lut, 0.25) - expected).max() <= 0.501
    assert np.abs(Look(lut, 0.25).baked(image) - expected).max() <= 0.501


def tetrahedral(entries, color):
    position = np.clip(color, 0, 1) * (len(entries) - 1)
    corner = np.minimum(position.astype(int), len(entries) - 2)
    fractions, result = position - corner, entries[tuple(corner)].copy()
    for axis in np.argsort(-fractions):
        before = entries[tuple(corner)]
        corner[axis] += 1
        result += fractions[axis] * (entries[tuple(corner)] - before)
    return result


@pytest.mark.parametrize(("dtype", "top"), [(np.uint8, 255), (np.uint16, 1023)])
@pytest.mark.parametrize(("tall", "wide"), [(1, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize(("height", "width"), [(3, 259), (4, 2)])
def test_subsampled_planes_follow_the_definition(rng, dtype, top, tall, wide, height, width):
    entries, matrix = rng.random((4, 4, 4, 3)), (np.eye(3) + 0.2 * rng.normal(size=(3, 3))) / top
    shapes = [(height, width), *[(-(-height // tall), -(-width // wide))] * 2]
    old = [rng.integers(top, size=(rows, columns + 5), dtype=dtype)[:, :columns] for rows, columns in shapes]
    new = [np.zeros(shape, dtype) for shape in shapes]
    Table(entries).on_planes(old, new, Coding(np.column_stack([matrix, [0.1, 0, -0.1]]), top))
    full = np.empty((height, width, 3))
    for y, x in np.ndindex(height, width):
        color = matrix @ [old[0][y, x], *(plane[y // tall, x // wide] for plane in old[1:])] + [0.1, 0, -0.1]
        full[y, x] = np.linalg.solve(matrix, tetrahedral(entries, color) - [0.1, 0, -0.1]).clip(-0.5, top)
    assert np.abs(new[0] - full[..., 0]).max() <= 0.51
    for y, x in np.ndindex(shapes[1]):
        expected = full[y * tall : (y + 1) * tall, x * wide : (x + 1) * wide, 1:].mean((0, 1))
        assert np.abs([new[1][y, x], new[2][y, x]] - expected).max() <= 0.51
