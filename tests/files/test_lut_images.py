"""HaldCLUTs, tiled squares and strips, each laid out here from its definition."""

import numpy as np
import pytest
from PIL import Image
from support import levels_apart, photo

import uotcli
from uotcli.color.render.lut import Look
from uotcli.color.render.table import even_grid
from uotcli.errors import InputError
from uotcli.files.luts import read_lut, write_hald


def grey(colors, weights=(0.2126, 0.7152, 0.0722)):
    return (colors @ weights)[..., None].repeat(3, -1)


LOOKS = {
    "turned": lambda colors: colors[..., [1, 2, 0]] ** 0.7,
    "negative": lambda colors: 1 - colors,
    "grey": grey,
    "red alone": lambda colors: grey(colors, (1, 0, 0)),
    "green alone": lambda colors: grey(colors, (0, 1, 0)),
    "blue alone": lambda colors: grey(colors, (0, 0, 1)),
    "constant": lambda colors: 0 * colors + 0.4,
    "faint": lambda colors: 0.4 + 0.03 * colors,
    "posterised": lambda colors: np.rint(3 * colors) / 3,
}


def hald(table):
    side = round(len(table) ** 1.5)
    return table.transpose(2, 1, 0, 3).reshape(side, side, 3)


def tiles(table, across):
    rows = range(0, len(table), across)
    return np.vstack([np.hstack([table[:, :, first + k].swapaxes(0, 1) for k in range(across)]) for first in rows])


@pytest.fixture
def read(tmp_path):
    def table_of(image, name="a.bmp"):
        Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(tmp_path / name, quality=90)
        return read_lut(tmp_path / name).table

    return table_of


@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize(("size", "across"), [(64, 8), (16, 4), (32, 32), (16, 16), (16, 1), (32, 8)])
def test_tiles_give_their_table(read, look, size, across):
    table = LOOKS[look](even_grid(size))
    np.testing.assert_allclose(read(tiles(table, across)), table, atol=0.002)


@pytest.mark.parametrize("look", ["turned", "grey", "green alone", "posterised"])
@pytest.mark.parametrize("across", [16, 4])
def test_a_texture_stored_bottom_row_first_is_turned(read, look, across):
    table = LOOKS[look](even_grid(16))
    np.testing.assert_allclose(read(tiles(table, across)[::-1]), table, atol=0.002)


@pytest.mark.parametrize("look", LOOKS)
def test_haldcluts_stay_haldcluts_with_grain_or_as_jpegs(read, rng, tmp_path, look):
    for size in (4, 9, 36):
        image = hald(LOOKS[look](even_grid(size)))
        for name, grain in (("a.bmp", 0), ("a.bmp", 1 / 255), ("a.jpg", 0)):
            if (look, size, name) != ("posterised", 36, "a.jpg"):  # as rough as a photo
                table = read(image + rng.normal(0, grain, image.shape), name)
                assert levels_apart(255 * hald(table), np.array(Image.open(tmp_path / name))).max() < 0.01


@pytest.mark.parametrize("size", [4, 9, 16, 25])
def test_our_own_haldcluts_come_back(tmp_path, photos, size):
    table = uotcli.transfer(*photos).lut(size)
    write_hald(tmp_path / "a.png", table)
    np.testing.assert_allclose(read_lut(tmp_path / "a.png").table, table.clip(0, 1), atol=1e-5)


def test_film_looks_are_read_in_every_layout(read, public_data):
    films = sorted((public_data / "shots/luts").glob("*.cube"))
    assert films
    for film in films:
        table = Look(read_lut(film))(even_grid(16).reshape(16, -1, 3)).reshape(16, 16, 16, 3).clip(0, 1)
        for image in (hald(table), tiles(table, 4), tiles(table, 16), tiles(table, 16)[::-1]):
            np.testing.assert_allclose(read(image), table, atol=0.002)
    np.testing.assert_allclose(read_lut(public_data / "cases/identity_tiled.png").table, even_grid(64), atol=0.004)


def test_what_is_unclear_is_refused(read):
    identity = even_grid(64)
    with pytest.raises(InputError, match="its layout is unclear"):
        read(0.3 * (hald(identity) + tiles(identity, 8)))
    with pytest.raises(InputError, match="unclear whether green runs up or down"):
        read(1 - tiles(even_grid(16), 16)[::-1])


@pytest.mark.parametrize("shape", [(512, 512), (64, 64), (1024, 32), (256, 16), (256, 128)])
@pytest.mark.parametrize("name", ["astronaut.png", "coffee.png", "chelsea.png"])
def test_a_photo_of_a_luts_size_is_refused(read, name, shape):
    with pytest.raises(InputError, match="is a picture"):
        read(photo(name, *shape) / 255)
