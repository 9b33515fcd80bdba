"""Linear-light and floating-point files, and the formats that came with them."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image
from support import levels_apart, photo, pixels

import uotcli
from uotcli.files.images import Picture, convert_colors, read_image, write_image

REC2020 = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, 0.3127, 0.3290)
TO_REC2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]])  # ITU-R BT.2087
IDENTITY = "LUT_1D_SIZE 2\n0 0 0\n1 1 1\n"


def light(image):
    values = image / 255
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def levels(values):
    return 255 * np.where(values <= 0.0031308, 12.92 * values, 1.055 * values.clip(0) ** (1 / 2.4) - 0.055)


def write_exr(name, channels, **header):
    OpenEXR.File(
        {"type": OpenEXR.scanlineimage, **header}, {key: value.copy() for key, value in channels.items()}
    ).write(name)


def read_exr(name):
    return {key: channel.pixels for key, channel in OpenEXR.File(name).channels().items()}


def with_chunk(png, kind, body):
    return png[:33] + struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body)) + png[33:]


def linear_profile(chromaticities):
    primaries = [value for at in (0, 2, 4) for value in (*chromaticities[at : at + 2], 1)]
    return imagecodecs.cms_profile("rgb", whitepoint=(*chromaticities[6:], 1), primaries=primaries, gamma=1.0)


@pytest.mark.parametrize("name", ["a.exr", "a.tif", "float.tif", "cicp.png"])
@pytest.mark.slow
def test_linear_light_is_graded_like_its_srgb_twin_and_stored_as_it_came(uot, photos, name):
    wide = light(photos[0]) @ TO_REC2020.T
    deep = np.rint(65535 * wide.clip(0, 1)).astype(np.uint16)
    write_exr("a.exr", {"RGB": wide.astype(np.float16)}, chromaticities=REC2020)
    tifffile.imwrite("a.tif", deep, photometric="rgb", iccprofile=linear_profile(REC2020))
    tifffile.imwrite("float.tif", wide.astype(np.float32), photometric="rgb", iccprofile=linear_profile(REC2020))
    Path("cicp.png").write_bytes(with_chunk(bytes(imagecodecs.png_encode(deep)), b"cICP", bytes([9, 8, 0, 1])))
    expected, output = uotcli.transfer(*photos).image, "out" + Path(name).suffix
    uot("transfer", name, "tgt.png", "-o", output)
    stored = read_exr(output)["RGB"] if name == "a.exr" else imagecodecs.imread(output)
    assert stored.dtype == {"a.exr": np.float16, "float.tif": np.float32}.get(name, np.uint16)
    values = stored / (65535 if stored.dtype == np.uint16 else 1)
    assert levels_apart(levels(values @ np.linalg.inv(TO_REC2020).T), expected).mean() < 0.6
    assert levels_apart(255 * read_image(Path(output)).rgb, expected).mean() < 0.6
    assert "encoded as sRGB" in uot("transfer", name, "tgt.png", "-o", "out.bmp").err
    assert levels_apart(pixels("out.bmp"), expected).mean() < 0.6
    uot("transfer", "tgt.png", name, "-o", "back.png")
    assert levels_apart(pixels("back.png"), uotcli.transfer(*photos[::-1]).image).mean() < 0.6


@pytest.mark.parametrize("camera", ["Google", "Nikon"])
def test_real_linear_files_match_their_twins(uot, photos, public_data, camera):
    linear, twin = sorted((public_data / "formats/linear").glob(f"{camera}*"))
    uot("transfer", linear, "tgt.png", "-o", "linear.png")
    uot("transfer", twin, "tgt.png", "-o", "twin.png")
    result = read_image(Path("linear.png"))
    assert result.linear.icc == read_image(linear).linear.icc
    assert levels_apart(255 * result.rgb.clip(0, 1), pixels("twin.png")).mean() < 2


@pytest.mark.parametrize(
    "command", [("transfer", "a.exr", "a.exr"), ("match", "a.exr", "a.exr"), ("apply", "i.cube", "a.exr")]
)
def test_an_exr_comes_back_whole(uot, photos, rng, command):
    alpha = rng.choice(np.float32([0, 0.5, 1]), (32, 48, 1))
    rgba, depth = (
        np.dstack([(8 * light(photos[0]) - 0.05) * alpha, alpha]).astype(np.float32),
        rng.random((32, 48), np.float32),
    )
    window = np.int32([10, 5]), np.int32([57, 36])
    write_exr(
        "a.exr",
        {"RGBA": rgba, "Z": depth},
        owner="me",
        dataWindow=window,
        displayWindow=(np.int32([0, 0]), np.int32([99, 49])),
    )
    Path("i.cube").write_text(IDENTITY)
    uot(*command, "-o", "out.exr")
    result, header = read_exr("out.exr"), (file := OpenEXR.File("out.exr")).header()
    np.testing.assert_allclose(result["RGBA"], rgba, rtol=2e-3, atol=2e-4)
    np.testing.assert_array_equal(result["Z"], depth)
    assert file and header["owner"] == "me" and np.array_equal(header["dataWindow"], window)


def test_highlights_keep_their_ratios_and_a_neutral_look(uot, photos):
    scene = light(photos[0]).astype(np.float32)
    scene[0, :3] = np.outer([2, 8, 32], [1, 0.9, 0.7])
    scene[1, 0] = (0.5, 0.2, -0.02)
    write_exr("a.exr", {"RGB": scene})
    Image.open("tgt.png").convert("L").save("grey.png")
    uot("transfer", "a.exr", "grey.png", "--smooth", 0)
    result = read_exr("a_to_grey.exr")["RGB"]
    np.testing.assert_allclose(result, result[..., :1].repeat(3, 2), rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(result[0, 1:3, 0] / result[0, :2, 0], 4, rtol=0.1)
    assert "clipped" in uot("transfer", "a.exr", "grey.png", "-o", "out.png").err


def test_a_float_tiff_keeps_its_range(uot, photos):
    values = (photos[0] / 100 - 0.1).astype(np.float32)
    values[0, 0] = np.nan
    tifffile.imwrite("a.tif", values, photometric="rgb")
    Path("i.cube").write_text(IDENTITY)
    assert "3 NaN or infinite" in uot("apply", "i.cube", "a.tif").err
    np.testing.assert_allclose(tifffile.imread("a_i.tif"), np.nan_to_num(values), atol=2e-4)


@pytest.mark.parametrize(("text", "flags"), [(".5 .5 .5", ["--linear-lut"]), ("4 4 4\nDOMAIN_MAX 8 8 8", [])])
def test_a_lut_for_light_gets_the_files_own_values(uot, photos, text, flags):
    write_exr("a.exr", {"RGB": light(photos[0]).astype(np.float32)})
    Path("half.cube").write_text("LUT_1D_SIZE 2\n0 0 0\n" + text)
    uot("apply", "half.cube", "a.exr", *flags)
    np.testing.assert_allclose(read_exr("a_half.exr")["RGB"], light(photos[0]) / 2, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("quality", "most"), [(100, 0), (None, 2)])
def test_jpeg_xl_keeps_depth_alpha_and_metadata(tmp_path, samples, dtype, quality, most):
    scale = np.iinfo(dtype).max // 255
    rgb, metadata = photo("chelsea.png", 200, 130).astype(dtype) * scale, read_image(samples / "rocket.jpg").metadata
    write_image(tmp_path / "a.jxl", Picture(rgb, rgb[..., 0].copy(), metadata=metadata), quality)
    plain, picture = imagecodecs.jpegxl_decode((tmp_path / "a.jxl").read_bytes()), read_image(tmp_path / "a.jxl")
    assert levels_apart(plain[..., :3], rgb).mean() <= most * scale and picture.linear is None
    np.testing.assert_array_equal(np.dstack([picture.rgb, picture.alpha]), plain)
    assert picture.metadata.dpi == metadata.dpi


def test_jpeg_xl_says_which_colour_space_it_is_in(tmp_path, samples, photos):
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(light(photos[0]).astype(np.float32), lossless=True))
    assert levels_apart(255 * read_image(tmp_path / "a.jxl").rgb, photos[0]).max() < 0.01
    (tmp_path / "b.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg((samples / "rocket.jpg").read_bytes()))
    assert read_image(tmp_path / "b.jxl").icc == read_image(samples / "rocket.jpg").icc


@pytest.mark.parametrize("suffix", [".jxl", ".exr", ".gif"])
def test_a_file_cut_short_gets_one_line(uot, refused, photos, suffix):
    write_image(Path(f"a{suffix}"), Picture(photos[0]))
    for length in (20, 700):
        Path(f"cut{suffix}").write_bytes(Path(f"a{suffix}").read_bytes()[:length])
        assert f"cut{suffix}: truncated or corrupt" in refused("transfer", f"cut{suffix}", "tgt.png")


def test_a_still_gif_is_read_and_becomes_a_png(uot, refused, photos):
    Image.fromarray(photos[0]).quantize(60).save("a.gif", transparency=3)
    uot("transfer", "a.gif", "tgt.png")
    rgba = np.array(Image.open("a.gif").convert("RGBA"))
    np.testing.assert_array_equal(pixels("a_to_tgt.png"), uotcli.transfer(rgba, photos[1]).image)
    uot("transfer", "a.gif", "tgt.png", "-o", "b.gif")
    np.testing.assert_array_equal(np.array(Image.open("b.gif").convert("RGBA"))[..., 3], rgba[..., 3])
    Image.fromarray(photos[0]).save("c.gif", save_all=True, append_images=[Image.fromarray(~photos[0])])
    assert "animated" in refused("transfer", "c.gif", "tgt.png")


def test_code_points_outrank_a_profile(tmp_path, samples):
    Image.new("RGB", (2, 2), (200, 90, 40)).save(
        file := io.BytesIO(), "PNG", icc_profile=read_image(samples / "rocket.jpg").icc
    )
    for primaries, expected in ((1, (200, 90, 40)), (12, (215, 81, 15))):
        (tmp_path / "a.png").write_bytes(with_chunk(file.getvalue(), b"cICP", bytes([primaries, 13, 0, 1])))
        picture = read_image(tmp_path / "a.png")
        assert levels_apart(convert_colors(picture.rgb, picture.icc, None), np.array(expected)).max() <= 2


def test_cmyk_without_adobes_mark_is_not_inverted(tmp_path, photos):
    inks = np.dstack([~photos[0], np.zeros_like(photos[0][..., 0])])
    Image.frombytes("CMYK", (48, 32), (~inks).tobytes()).save(file := io.BytesIO(), "JPEG", quality=98)
    (tmp_path / "a.jpg").write_bytes(file.getvalue().replace(b"Adobe", b"Other"))
    assert levels_apart(read_image(tmp_path / "a.jpg").rgb, photos[0]).mean() < 2
