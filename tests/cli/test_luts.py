from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import ffmpeg, levels_apart, needs_ffmpeg, pixels

from uotcli.color.render.table import even_grid


def rows(table, scale):
    return "".join("{} {} {}\n".format(*row) for row in np.rint(table.reshape(-1, 3) * scale).astype(int))


def turned(size):
    return even_grid(size)[..., [1, 2, 0]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.vlt", "# panasonic vlt file version 1.0\nLUT_3D_SIZE 17\n\n" + rows(turned(17).swapaxes(0, 2), 4095)),
        ("a.cube", "LUT_3D_SIZE 2\n" + rows(turned(2).swapaxes(0, 2), 1023)),
        ("a.3dl", " ".join(map(str, [*range(0, 1023, 64), 1023])) + "\n" + rows(turned(17), 4095)),
        ("a.3dl", "3DMESH\nMesh 1 10\n0 512 1023\n" + rows(turned(3), 1023) + "\nLUT8\ngamma 1.0\n"),
        ("a.3dl", "0 256 1023\n" + rows(turned(3) ** 2, 65535)),
        ("a.3dl", "# no levels\n" + rows(turned(3), 4095)),
        ("a.cube", "LUT_3D_SIZE 2\nLUT_IN_VIDEO_RANGE\nLUT_OUT_VIDEO_RANGE\n" + rows(turned(2).swapaxes(0, 2), 1)),
    ],
    ids=["vlt", "integer cube", "3dl", "Lustre", "uneven levels", "bare", "video range"],
)
def test_every_dialect_gives_the_same_picture(uot, photos, name, text):
    Path(name).write_text(text)
    uot("apply", name, "src.png")
    np.testing.assert_array_equal(pixels("src_a.png"), photos[0][..., [1, 2, 0]])


def test_a_video_range_input_is_given_video_levels(uot, photos):
    Path("a.cube").write_text("LUT_3D_SIZE 2\nLUT_IN_VIDEO_RANGE\n" + rows(even_grid(2).swapaxes(0, 2), 1))
    uot("apply", "a.cube", "src.png")
    assert levels_apart(pixels("src_a.png"), (64 + photos[0] / 255 * 876) / 1023 * 255).max() <= 0.51


def test_a_white_picture_is_never_silent(uot, photos):
    Path("a.cube").write_text("LUT_3D_SIZE 2\n" + rows(even_grid(2).swapaxes(0, 2), 100))
    assert "nearly every colour white" in uot("apply", "a.cube", "src.png").err


@needs_ffmpeg
def test_haldcluts_are_those_of_ffmpeg(uot, photos):
    uot("transfer", "src.png", "tgt.png", "--smooth", 0, "--lut", "hald.png")
    assert Image.open("hald.png").size == (512, 512)
    uot("apply", "hald.png", "src.png")
    ffmpeg("-i src.png -i hald.png -filter_complex haldclut -pix_fmt rgb24 f.png")
    assert levels_apart(pixels("src_hald.png"), pixels("src_to_tgt.png")).max() <= 1
    assert levels_apart(pixels("src_hald.png"), pixels("f.png")).max() <= 2
    ffmpeg("-f lavfi -i haldclutsrc=4 -vf negate -frames:v 1 n.png")
    uot("apply", "n.png", "src.png", "--strength", 0.25)
    assert levels_apart(pixels("src_n.png"), 0.5 * photos[0] + 63.75).max() <= 1


def test_what_is_no_lut_is_refused(refused, photos, samples):
    assert "is a picture, not a HaldCLUT" in refused("apply", samples / "astronaut.png", "src.png")
    assert "no LUT image: it is 40×40" in refused("apply", "tgt.png", "src.png")
    for text, cause in (
        ("0 512 1023\n" + rows(turned(3), 1023)[:-30], "line|truncated"),
        ("0 1023\n0 0 0.5\n", "line 2"),
    ):
        Path("a.3dl").write_text(text)
        assert any(word in refused("apply", "a.3dl", "src.png") for word in cause.split("|"))
