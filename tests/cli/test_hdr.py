"""Grading HDR. FFmpeg's zscale makes the files from known light, and tells the light of the results."""

import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from support import ffmpeg, levels_apart, needs_ffmpeg, photo, pixels

from uotcli.files.images import read_image

pytestmark = needs_ffmpeg

PQ, HLG = "smpte2084", "arib-std-b67"
WIDTH, HEIGHT = 128, 96
PICTURE = photo("astronaut.png", WIDTH, HEIGHT)
LIGHT = np.where(PICTURE <= 10, PICTURE / 255 / 12.92, ((PICTURE / 255 + 0.055) / 1.055) ** 2.4)
RAW = "-f rawvideo -pix_fmt gbrpf32le"
LAMPS = np.s_[4:8, 8:24]


def write_clip(name, light, curve):
    """One lossless frame in BT.2020, from linear sRGB."""
    tags = "setparams=color_trc=linear:color_primaries=bt709:colorspace=gbr:range=pc"
    coding = f"zscale=t={curve}:p=2020:m=2020_ncl:r=tv:npl=203,format=yuv444p10le"
    planes = np.moveaxis(light, 2, 0)[[1, 2, 0]].astype(np.float32)
    ffmpeg(f"{RAW} -s {WIDTH}x{HEIGHT} -i - -vf {tags},{coding} -c:v ffv1 {name}", planes.tobytes())


def frame_of(name, filters):
    planes = np.frombuffer(ffmpeg(f"-i {name} -frames:v 1 -vf {filters} {RAW} -"), np.float32)
    return np.moveaxis(planes.reshape(3, HEIGHT, WIDTH)[[2, 0, 1]], 0, 2)


def coded(name):
    return frame_of(name, "zscale,format=gbrpf32le").clip(0, 1)


def light_of(name):
    return frame_of(name, "zscale=t=linear:p=709:npl=203,format=gbrpf32le")


def with_lamps():
    light = LIGHT.copy()
    light[LAMPS] = np.repeat([2, 4], 8)[:, None]
    return light


@pytest.fixture(autouse=True)
def twin(tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "sdr.png")


@pytest.mark.parametrize(("command", "curve"), [("match", PQ), ("transfer", HLG)])
def test_twins_leave_each_other_alone_and_highlights_survive(uot, command, curve):
    write_clip("lamps.mkv", with_lamps(), curve)
    assert "note" not in uot(command, "lamps.mkv", "sdr.png", "-o", "out.mkv").err
    assert np.abs(coded("out.mkv") - coded("lamps.mkv")).mean() < 0.005
    np.testing.assert_allclose(light_of("out.mkv")[LAMPS], with_lamps()[LAMPS], rtol=0.08)
    write_clip("twin.mkv", LIGHT, curve)
    uot(command, "sdr.png", "twin.mkv", "-o", "out.png")
    assert np.quantile(levels_apart(pixels("out.png"), PICTURE), 0.98) < 2.55


def test_the_public_twins(uot, public_data):
    clip = shutil.copy(public_data / "cases/hlg_twin.mp4", "a.mp4")
    uot("match", clip, public_data / "cases/sdr_twin.png", "-o", "b.mp4")
    old, new = (np.frombuffer(ffmpeg(f"-i {name} -f rawvideo -"), np.uint16) for name in (clip, "b.mp4"))
    assert levels_apart(old, new).mean() < 0.005 * 876


def test_two_hdr_shots_are_matched_above_white_too(uot):
    write_clip("a.mkv", 4 * LIGHT, HLG)
    write_clip("b.mkv", 2 * LIGHT * [1, 0.9, 0.8], PQ)
    write_clip("right.mkv", 2 * LIGHT * [1, 0.9, 0.8], HLG)
    uot("match", "a.mkv", "b.mkv", "-o", "out.mkv")
    error = np.abs(coded("out.mkv") - coded("right.mkv"))
    assert error.mean() < 0.01 and error[LIGHT.min(2) > 0.5].mean() < 0.01


def test_an_hdr_targets_highlights_are_rolled_off_for_an_ordinary_picture(uot):
    write_clip("a.mkv", 4 * LIGHT, PQ)
    uot("transfer", "sdr.png", "a.mkv", "-o", "out.png", "--rho", 50)
    old, new = PICTURE.max(2), pixels("out.png").max(2)
    tones = [np.median(new[np.abs(old.astype(int) - level) < 5]) for level in (150, 190, 230)]  # all above white
    assert (np.diff(tones) > 4).all() and tones[0] > 200


def test_a_bright_sky_is_not_heaped_at_white(uot):
    """That would make the map steep just below white, and draw an edge around every cloud."""
    ramp = np.tile(np.linspace(0, 1, WIDTH)[:, None] ** 2.2, (HEIGHT, 1, 3))
    write_clip("a.mkv", 4.5 * ramp, HLG)
    Image.fromarray(np.uint8(255 * ramp ** (1 / 2.2) * [0.8, 0.7, 0.6])).save("b.png")
    uot("transfer", "a.mkv", "b.png", "-o", "out.mkv", "--rho", 50)
    steps = np.diff(light_of("out.mkv")[0, 8::8, 0] ** (1 / 2.2))
    assert steps.min() > 0 and steps[:7].max() < 1.5 * steps[8:].mean()


def test_the_lut_works_on_coded_values_and_the_preview_on_a_screen(uot, samples):
    write_clip("a.mkv", with_lamps(), PQ)
    uot("transfer", "a.mkv", samples / "chelsea.png", "-o", "out.mkv", "--lut", "a.cube", "--preview", "p.png")
    graded = coded("out.mkv")
    assert np.abs(graded - coded("a.mkv")).mean() > 0.03
    assert "coded values" in uot("apply", "a.cube", "a.mkv", "-o", "applied.mkv").err
    for result in (coded("applied.mkv"), frame_of("a.mkv", "zscale,format=gbrpf32le,lut3d=a.cube")):
        assert np.abs(result - graded).mean() < 0.002 and np.quantile(np.abs(result - graded), 0.99) < 0.01
    shown = Image.open("p.png").crop((16, 44, 528, 428)).resize((WIDTH, HEIGHT), Image.BOX)
    assert "icc_profile" not in Image.open("p.png").info and np.median(levels_apart(np.array(shown), PICTURE)) < 3


def test_a_still_takes_the_same_path_as_a_clip(uot, samples):
    write_clip("a.mkv", 3 * LIGHT, PQ)
    ten_bits = np.rint(1023 * coded("a.mkv")).astype(np.uint16, order="C")
    Path("a.avif").write_bytes(imagecodecs.avif_encode(ten_bits, 100, bitspersample=10, primaries=9, transfer=16))
    uot("transfer", "a.mkv", samples / "coffee.png", "-o", "out.mkv")
    uot("transfer", "a.avif", samples / "coffee.png", "-o", "out.png", "--smooth", 0, "--lut", "a.cube")
    uot("apply", "a.cube", "a.avif", "-o", "applied.png")
    for name in ("out.png", "applied.png"):
        assert str(read_image(Path(name)).hdr) == "PQ"
        assert np.abs(imagecodecs.imread(name) / 65535 - coded("out.mkv")).mean() < 0.003


def test_one_map_serves_both_curves(uot, samples):
    write_clip("hlg.mkv", 2 * LIGHT, HLG)
    write_clip("pq.mkv", 2 * LIGHT, PQ)
    uot("transfer", "hlg.mkv", "pq.mkv", samples / "coffee.png", "--joint", "-o", "out")
    first, second = (light_of(path) for path in Path("out").glob("*.mkv"))
    assert np.abs(first - second).mean() < 0.01 < np.abs(first - 2 * LIGHT).mean() / 5
