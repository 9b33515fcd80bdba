"""OpenEXR's own ways: light without alpha, luminance and chroma, layers and parts."""

from pathlib import Path

import numpy as np
import OpenEXR
import pytest
from support import pixels

from uotcli.files.images import read_image, read_mask
from uotcli.files.images.linear import srgb_decoded

REC2020 = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290)


def write(name, *parts):
    OpenEXR.File([OpenEXR.Part(dict(header), dict(planes), header.get("name", "")) for header, planes in parts]).write(
        name
    )


def read(name):
    parts = OpenEXR.File(str(name), separate_channels=True).parts
    return [(dict(part.header), {key: channel.pixels for key, channel in part.channels.items()}) for part in parts]


def planes_of(samples, layer=""):
    return {layer + name: plane.copy() for name, plane in zip("RGBA", np.moveaxis(samples, 2, 0), strict=False)}


def light_of(planes):
    return np.dstack([planes[name] for name in "RGB"]).astype(np.float32)


@pytest.fixture
def light(photos):
    return srgb_decoded(photos[0] / 255).astype(np.float16)


@pytest.fixture
def lift(tmp_path):
    (tmp_path / "lift.cube").write_text("LUT_1D_SIZE 2\n.1 .1 .1\n.6 .6 .6\n")
    return "apply", "lift.cube"


@pytest.fixture
def glow(light):
    """glow.exr: the same light under every alpha, beside a column of nothing."""
    alpha = np.resize(np.float16([0, 6e-8, 1e-5, 1e-3, 0.3, 1, 1.5, -0.1]), (32, 48))
    samples = np.dstack([light * np.float16([0.01, 1, 1, 400] * 8)[:, None, None], alpha])
    samples[:, 0] = 0
    write("glow.exr", ({}, planes_of(samples)))
    return samples


def test_light_comes_back_exactly_under_any_alpha(uot, glow):
    assert "glows" in uot("transfer", "glow.exr", "tgt.png", "--strength", 0, "-o", "out.exr").err
    np.testing.assert_equal(read("out.exr")[0][1], planes_of(glow))


def test_a_glow_is_graded_as_it_looks_and_nothing_stays_nothing(uot, lift, glow):
    uot(*lift, "glow.exr", "--linear-lut", "-o", "out.exr")
    ((_, planes),) = read("out.exr")
    brightest = glow[..., :3].max(2)
    shining = (glow[..., 3] <= 1e-3) & (brightest > 0.05) & (brightest < 1)
    assert shining.sum() > 100
    np.testing.assert_allclose(light_of(planes)[shining], 0.1 + 0.5 * glow[shining, :3], rtol=2e-3)
    np.testing.assert_array_equal(planes["A"], glow[..., 3])
    assert not light_of(planes)[:, 0].any()


def test_a_glow_shows_in_a_png_and_counts_for_nothing_in_a_mask(uot, lift, glow):
    uot(*lift, "glow.exr", "--strength", 0, "-o", "out.png")
    picture = read_image(Path("out.png"))
    over_black = srgb_decoded(picture.rgb / 65535) * picture.alpha[..., None] / 65535
    unclipped = (glow[..., 3] <= 1e-3) & (glow[..., :3].max(2) < 1)
    np.testing.assert_allclose(over_black[unclipped], glow[unclipped, :3], atol=1e-4)
    assert not read_mask(Path("glow.exr"))[glow[..., 3] == 0].any()


def test_an_alpha_of_all_zeros_is_kept_and_not_believed(uot, lift, light):
    write("zero.exr", ({}, planes_of(np.dstack([light, 0 * light[..., 0]]))))
    write("none.exr", ({}, planes_of(light)))
    assert "taken as opaque" in uot(*lift, "zero.exr", "none.exr").err
    expected = read("none_lift.exr")[0][1] | {"A": np.zeros((32, 48))}
    np.testing.assert_equal(read("zero_lift.exr")[0][1], expected)


@pytest.mark.parametrize(
    ("header", "weights"), [({}, (0.2126, 0.7152, 0.0722)), ({"chromaticities": REC2020}, (0.2627, 0.678, 0.0593))]
)
def test_luminance_and_chroma_follow_the_primaries(uot, lift, light, header, weights):
    light = light.astype(np.float32) + 0.01
    y = light @ np.float32(weights)
    write("a.exr", (header, {"Y": y, "RY": light[..., 0] / y - 1, "BY": light[..., 2] / y - 1}))
    uot(*lift, "a.exr", "--strength", 0, "-o", "out.exr")
    ((_, planes),) = read("out.exr")
    assert planes.keys() == set("RGB")
    np.testing.assert_allclose(light_of(planes), light, atol=2e-4)


def test_subsampled_chroma_is_read_as_the_c_library_reads_it(public_data):
    """The figures are those of OpenEXR 3.1's RgbaInputFile."""
    light = srgb_decoded(read_image(public_data / "formats/exr/Flowers.exr").rgb)
    expected = [[1.7646, 1.6934, 3.6738], [0.3650, 0.3960, 1.0342], [0.7480, 0.7231, 1.7822]]
    np.testing.assert_allclose(light[[100, 300, 500], [100, 400, 600]], expected, rtol=0.01)
    np.testing.assert_allclose(light.mean((0, 1), np.float64), [0.7045, 0.7214, 1.7442], rtol=0.003)


@pytest.mark.parametrize("layer", ["", "View.Combined."])
def test_one_part_is_graded_and_the_others_are_copied(uot, lift, light, rng, layer):
    deep = np.empty((32, 48), object)
    for index in np.ndindex(32, 48):
        deep[index] = rng.random(2, np.float32)
    shared = {"chromaticities": REC2020, "displayWindow": (np.int32([0, 0]), np.int32([47, 31]))}
    corner = {"dataWindow": (np.int32([4, 2]), np.int32([11, 7])), "compression": OpenEXR.PIZ_COMPRESSION}
    parts = [
        ({"name": "ids", **shared, **corner}, {"id": rng.integers(0, 2**32, (6, 8), np.uint32)}),
        ({"name": "left", "view": "left", **shared}, planes_of(light, layer) | {"Z": rng.random((32, 48), np.float32)}),
        ({"name": "right", "view": "right", **shared}, planes_of(light[::-1], layer)),
        ({"name": "fog", "type": OpenEXR.deepscanline, "compression": OpenEXR.ZIPS_COMPRESSION, **shared}, {"Z": deep}),
    ]
    write("a.exr", *parts)
    write("alone.exr", (shared, planes_of(light)))
    assert "only the part left is used, not ids, right, fog" in uot(*lift, "a.exr", "alone.exr").err
    parts[1][1].update({layer + name: plane for name, plane in read("alone_lift.exr")[0][1].items()})
    for (header, planes), (old_header, _), (_, expected) in zip(read("a_lift.exr"), read("a.exr"), parts, strict=True):
        assert planes.keys() == expected.keys()
        for name, plane in planes.items():
            np.testing.assert_array_equal(np.hstack(plane.ravel()), np.hstack(expected[name].ravel()))
        for name in old_header.keys() - {"compression", "chunkCount", "channels"}:
            np.testing.assert_equal(header[name], old_header[name])
    assert "left out: PNG cannot hold it" in uot(*lift, "a.exr", "-o", "a.png").err
    assert pixels("a.png").shape == (32, 48, 3)


def test_a_file_that_lacks_its_last_part_is_refused(refused, light):
    write("a.exr", ({"name": "one"}, planes_of(light)), ({"name": "two"}, planes_of(light)))
    Path("a.exr").write_bytes(Path("a.exr").read_bytes()[:-500])
    assert "a.exr: truncated or corrupt" in refused("transfer", "a.exr", "tgt.png")


def test_colour_layers_that_are_not_graded_are_named(uot, lift, light):
    write("a.exr", ({}, planes_of(light) | planes_of(light, "diffuse.")))
    assert "not diffuse" in uot(*lift, "a.exr").err
    np.testing.assert_array_equal(read("a_lift.exr")[0][1]["diffuse.G"], light[..., 1])


def test_mipmaps_go_with_a_note(uot, lift, light):
    tiles = OpenEXR.TileDescription()
    tiles.mode = OpenEXR.MIPMAP_LEVELS
    write("a.exr", ({"type": OpenEXR.tiledimage, "tiles": tiles}, planes_of(light[:1, :1])))
    assert "mipmap levels are left out" in uot(*lift, "a.exr").err
