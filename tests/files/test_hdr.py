"""PQ and HLG: their curves, and the stills that hold them."""

import io
import struct
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import ffmpeg, needs_ffmpeg, photo

from uotcli.files.images import Hdr, Picture, convert_colors, named_profile, read_image, rolled_off, write_image
from uotcli.files.images.linear import srgb_decoded

PQ, HLG = Hdr(9, 16), Hdr(9, 18)
FROM_REC2020 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])  # BT.2407


def nits(encoded):
    return 203 * srgb_decoded(encoded)


def signal_of(picture):
    return picture.hdr.stored(picture.rgb, np.dtype("f4"))


def still(hdr, **fields):
    """Up to about 900 cd/m², with colours beyond sRGB's."""
    rgb = 1.9 * photo("chelsea.png", 96, 64).astype(np.float32) / 255
    rgb[:16, :16] = 0.3, 1.2, 0.3
    return Picture(rgb, icc=named_profile((hdr.primaries, hdr.curve), []), hdr=hdr, **fields)


def png_with(kind, body, samples):
    png, chunk = bytes(imagecodecs.png_encode(samples)), kind + body
    return png[:33] + struct.pack(">I", len(body)) + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:]


@pytest.mark.parametrize(
    ("hdr", "percents"), [(PQ, {0: 0, 26: 38, 162: 56, 203: 58, 1000: 75, 10_000: 100}),
                          (HLG, {0: 0, 26: 38, 162: 71, 203: 75, 1000: 100})], ids=["PQ", "HLG"]
)  # fmt: skip
def test_the_levels_of_bt2408(hdr, percents):
    signal = np.linspace(0, 1, 2001)
    found = np.interp(list(percents), nits(hdr.encoded(signal)), 100 * signal)
    assert found.round().tolist() == list(percents.values())


@needs_ffmpeg
@pytest.mark.parametrize(("hdr", "name"), [(PQ, "smpte2084"), (HLG, "arib-std-b67")])
def test_the_curves_are_zscales(rng, hdr, name):
    planes = rng.random((3, 16, 64), np.float32)
    raw = "-f rawvideo -pix_fmt gbrpf32le"
    scale = f"setparams=color_trc={name}:color_primaries=bt2020:colorspace=gbr:range=pc,zscale=t=linear:npl=203"
    light = np.frombuffer(ffmpeg(f"{raw} -s 64x16 -i - -vf {scale} {raw} -", planes.tobytes()), np.float32)
    np.testing.assert_allclose(nits(hdr.encoded(planes)).ravel(), 203 * light, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("hdr", [PQ, HLG], ids=str)
def test_every_sample_comes_back(hdr):
    samples = np.arange(2**16, dtype=np.uint16).reshape(256, 256)
    assert np.abs(hdr.stored(hdr.encoded(samples), samples.dtype).astype(int) - samples).max() <= 2


@given(st.floats(1, 6))
def test_a_roll_off_keeps_order_hue_and_the_lower_tones(peak):
    ramp = np.linspace(0.01, peak, 200, dtype=np.float32)[None, :, None] * np.float32([1, 0.5, 0.2])
    rolled = rolled_off(ramp, peak)
    assert (np.diff(rolled[0, :, 0]) > 0).all() and rolled.max() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(rolled[..., 1] / rolled[..., 0], 0.5, rtol=1e-5)
    np.testing.assert_allclose(rolled[ramp[..., 0] < 0.7], ramp[ramp[..., 0] < 0.7], rtol=1e-6)


@pytest.mark.parametrize("hdr", [PQ, Hdr(12, 18)], ids=repr)
@pytest.mark.parametrize(
    ("suffix", "quality", "most"), [(".png", None, 1e-5), (".avif", None, 3e-3), (".heic", None, 3e-3),
                                    (".jxl", None, 5e-3), (".jxl", 100, 1e-5)]
)  # fmt: skip
def test_a_still_keeps_its_curve_alpha_and_metadata(tmp_path, hdr, suffix, quality, most):
    exif = Image.Exif()
    exif[271] = "Maker"
    Image.new("RGB", (2, 2)).save(tmp_path / "a.jpg", exif=exif, xmp=b"<x:xmpmeta/>")
    alpha = np.tile(np.linspace(0.1, 1, 96, dtype=np.float32), (64, 1)) if hdr == PQ else None
    old = still(hdr, alpha=alpha, metadata=read_image(tmp_path / "a.jpg").metadata)
    path = tmp_path / f"a{suffix}"
    assert write_image(path, old, quality) == ()
    new = read_image(path)
    assert replace(new.hdr, bits=10) == hdr and new.icc == old.icc and new.notes == ()
    error = signal_of(new) - signal_of(old)
    assert np.abs(error.mean((0, 1))).max() < most and np.abs(error).mean() < 4 * most
    assert np.abs(error[:12, :12]).mean() < 4 * most  # beyond sRGB
    assert alpha is None or np.abs(new.alpha - alpha).max() < 1e-3
    assert new.metadata.exif.raw(271).startswith(b"Maker") and new.metadata.xmp == b"<x:xmpmeta/>"
    if suffix == ".avif":
        assert Image.open(path).getexif()[271] == "Maker" and Image.open(path).info["xmp"] == b"<x:xmpmeta/>"


def test_other_programs_stills(tmp_path):
    grey = np.full((64, 64, 3), 0.58069)  # 203 cd/m²
    tagged = imagecodecs.cms_profile("srgb")
    tagged = tagged[:132] + b"cicp" + struct.pack(">II", len(tagged), 12) + tagged[144:] + b"cicp\0\0\0\0\x09\x10\0\1"
    deep = np.rint(65535 * grey).astype(np.uint16)
    space = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9, "full_range_flag": 0}
    pillow_heif.encode("RGB;16", (64, 64), deep.tobytes(), heic := io.BytesIO(), **space)
    for data in (
        png_with(b"cICP", bytes([9, 16, 0, 1]), deep),
        png_with(b"cICP", bytes([9, 16, 0, 0]), np.rint(256 * (16 + 219 * grey)).astype(np.uint16)),
        png_with(b"iCCP", b"PQ\0\0" + zlib.compress(tagged), deep),
        imagecodecs.avif_encode(deep >> 4, 100, bitspersample=12, primaries=9, transfer=16),
        heic.getvalue(),
    ):
        (tmp_path / "a").write_bytes(data)
        np.testing.assert_allclose(read_image(tmp_path / "a").rgb, 1, atol=0.01)


@pytest.mark.parametrize("suffix", [".exr", ".tif"])
def test_formats_with_floats_get_the_light(tmp_path, suffix):
    (note,) = write_image(path := tmp_path / f"a{suffix}", old := still(PQ))
    new = read_image(path)
    assert "linear light" in note and new.linear
    np.testing.assert_allclose(srgb_decoded(new.rgb), srgb_decoded(old.rgb) @ FROM_REC2020.T, atol=3e-3)


def test_other_formats_get_the_highlights_rolled_off(tmp_path):
    ramp = np.linspace(0, 2, 201, dtype=np.float32)[None, :, None].repeat(3, 2)
    (note,) = write_image(tmp_path / "a.bmp", replace(still(HLG), rgb=ramp))
    greys = np.array(Image.open(tmp_path / "a.bmp"))[0, ::10, 1].astype(int)
    assert "rolled off" in note and greys[4] == 102 and greys[-1] == 255 and (np.diff(greys) > 0).all()


def test_highlights_survive_any_profile(samples):
    adobe = read_image(samples / "rocket.jpg").icc
    np.testing.assert_allclose(convert_colors(np.full((1, 1, 3), 2, np.float32), still(PQ).icc, adobe), 2, rtol=0.01)


@pytest.mark.parametrize("cicp", [(1, 11), (1, 12), (7, 7)])
def test_xvycc_and_its_like_are_standard_range(cicp):
    notes = []
    assert named_profile(cicp, notes) is None and Hdr.of(cicp) is None and notes == []
