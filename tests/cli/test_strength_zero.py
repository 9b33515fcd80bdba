"""At strength 0 every format gives back its input: exactly, or as nearly as one more lossy coding does."""

from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image
from support import levels_apart

from uotcli.files.images import Picture, read_image, write_image
from uotcli.files.images.formats import FORMATS
from uotcli.files.images.linear import retyped

# Mean 8-bit levels that a second coding may cost. The formats that are not named lose nothing.
LOSS = {"JPEG": 1.5, "WebP": 4, "AVIF": 1.5, "HEIC": 2, "JPEG XL": 2}
EXACT_AT_100 = ("WebP", "JPEG XL")


@pytest.fixture
def at_zero(uot, photos):
    Path("negative.cube").write_text("LUT_1D_SIZE 2\n1 1 1\n0 0 0\n")

    def run(command, source, output, *flags):
        inputs = ("negative.cube", source) if command == "apply" else (source, "tgt.png", "--no-run-dir")
        uot(command, *inputs, "--strength", 0, "-o", output, *flags)
        return read_image(Path(output))

    return run


def check_same(result, source, levels=0):
    assert (result.rgb.dtype, result.icc) == (source.rgb.dtype, source.icc)
    if levels:
        assert 255 * levels_apart(*(retyped(each.rgb, np.dtype("f4")) for each in (result, source))).mean() < levels
    else:
        np.testing.assert_allclose(result.rgb, source.rgb, rtol=0, atol=1e-5)  # float32 rounds in the sRGB curve
        assert (result.alpha is None) == (source.alpha is None)
        assert source.alpha is None or levels_apart(result.alpha, source.alpha).max() < 1e-5


@pytest.mark.parametrize("format", FORMATS, ids=lambda format: format.name)
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_every_format_at_every_depth(at_zero, photos, rng, format, dtype):
    if format.missing():
        pytest.skip(format.missing())
    values = (photos[0] + rng.random(photos[0].shape, np.float32)) / (100 if dtype == "f4" else 256)
    rgb = retyped(values.astype(np.float32), np.dtype(dtype))
    alpha = retyped(
        rng.choice(np.float32([0, 1, 1] if format.name == "GIF" else [0, 0.01, 0.5, 1]), (32, 48)), rgb.dtype
    )
    source, output = (Path(name + format.suffixes.split()[0]) for name in "ab")
    write_image(source, Picture(rgb, alpha if format.can_hold("alpha") and format.name not in LOSS else None))
    for command in ("apply", "transfer", "match") if format.name == "TIFF" else ("apply",):  # which holds every depth
        check_same(at_zero(command, source, output), read_image(source), LOSS.get(format.name, 0))
    if format.name in EXACT_AT_100:
        write_image(source, Picture(rgb, alpha), 100)
        check_same(at_zero("apply", source, output, "--quality", 100), read_image(source))


def test_public_files(at_zero, public_data):
    """A lossy file also goes to a TIFF, which shows that the coding is all that it loses."""
    folder = public_data / "formats"
    turned = set(folder.glob("exif_orientation/*")) - {folder / "exif_orientation/Landscape_6.jpg"}  # one scene
    paths = sorted(set(folder.rglob("*.*")) - turned - set(folder.glob("exr/*")))
    assert len(paths) > 170
    for path in paths:
        format = next(format for format in FORMATS if path.suffix in format.suffixes.split())
        if format.missing():
            continue
        source = read_image(path)
        check_same(at_zero("apply", path, "out" + path.suffix), source, LOSS.get(format.name, 0))
        if format.name in LOSS:
            check_same(at_zero("apply", path, "out.tif"), source)


@pytest.mark.parametrize("name", ["CandleGlass", "Carrots"])
def test_public_exr_files_come_back_bit_for_bit(at_zero, public_data, name):
    at_zero(
        "transfer" if name == "CandleGlass" else "apply", path := public_data / f"formats/exr/{name}.exr", "out.exr"
    )
    before, after = (OpenEXR.File(str(each)).channels()["RGBA"].pixels for each in (path, "out.exr"))
    assert after.dtype == before.dtype and np.array_equal(after, before)


def test_a_palette_comes_back(at_zero, photos):
    Image.fromarray(photos[0]).quantize(256).save("a.gif")
    at_zero("apply", "a.gif", "b.gif")
    np.testing.assert_array_equal(*(np.array(Image.open(name).convert("RGB")) for name in ("a.gif", "b.gif")))


def test_a_premultiplied_tiff_keeps_its_light_or_says_what_went(at_zero, photos):
    light = np.dstack([photos[0] / 9, np.resize([0, 1e-7, 0.5, 1], (32, 48))]).astype(np.float16)
    tifffile.imwrite("a.tif", light, photometric="rgb", extrasamples=["assocalpha"])
    at_zero("apply", "a.tif", "b.tif")
    straight = tifffile.imread("b.tif").astype(np.float32)
    np.testing.assert_allclose(
        straight[..., :3] * np.where(light[..., 3:] > 0, straight[..., 3:], 1), light[..., :3], rtol=1e-3, atol=1e-5
    )
    for glowing, samples in ((True, light), (True, np.uint8([[[90, 0, 0, 9]]])), (False, np.uint8([[[9, 0, 0, 9]]]))):
        tifffile.imwrite("a.tif", samples, photometric="rgb", extrasamples=["assocalpha"])
        assert ("glows" in "".join(read_image(Path("a.tif")).notes)) == glowing
