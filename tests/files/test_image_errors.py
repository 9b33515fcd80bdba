"""Bad input and impossible output end in one line, quickly and quietly."""

import contextlib
import re
import struct
import subprocess
import sys
import tracemalloc
import zlib

import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms

from uotcli.errors import InputError
from uotcli.files.images import Picture, check_image_output, heic, output_suffix, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error")
SUFFIXES = [".png", ".jpg", ".tif", ".webp", ".bmp", ".avif", ".heic"]
RGB = np.random.default_rng(0).integers(0, 256, (16, 24, 3), np.uint8)


def refusal(function, path, *arguments):
    with pytest.raises(InputError) as caught:
        function(path, *arguments)
    assert re.fullmatch(re.escape(f"{path}: ") + ".+", str(caught.value))
    return str(caught.value).removeprefix(f"{path}: ")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A small file of each format, with a profile and metadata."""
    folder, exif = tmp_path_factory.mktemp("images"), Image.Exif()
    exif.update({274: 6, 315: "Someone", 34665: {40962: 24}})
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    icc = icc[:24] + bytes(12) + icc[36:]  # no date, so that every run damages the same bytes
    Image.fromarray(RGB).save(folder / "source.jpg", exif=exif, icc_profile=icc, xmp=b"<x/>", dpi=(72, 72))
    for suffix in SUFFIXES:
        write_image(folder / f"a{suffix}", read_image(folder / "source.jpg"))
    return {suffix: (folder / f"a{suffix}").read_bytes() for suffix in SUFFIXES}


def test_what_is_not_an_image(tmp_path):
    path = tmp_path / "é [red].png"
    assert "No such file" in refusal(read_image, path)
    assert "folder" in refusal(read_image, tmp_path)
    path.touch()
    assert "empty" in refusal(read_image, path)
    path.write_text("BMW, Audi, Mercedes and others")
    assert "not an image" in refusal(read_image, path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_files_are_refused(tmp_path, files, suffix, capfd):
    data, path = files[suffix], tmp_path / "a"
    for size in [*range(1, len(data), 53), len(data) - 1]:
        path.write_bytes(data[:size])
        refusal(read_image, path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=60)
@given(damage=st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 255)), min_size=1, max_size=4))
def test_corrupt_files_are_usable_or_refused(tmp_path, files, capfd, suffix, damage):
    data = bytearray(files[suffix])
    for position, value in damage:
        data[position % len(data)] = value
    (tmp_path / "a").write_bytes(data)
    with contextlib.suppress(InputError):
        picture = read_image(tmp_path / "a")
        assert picture.rgb.shape[2] == 3 and picture.rgb.size and picture.rgb.flags.carray
        if picture.rgb.size < 10**5:
            write_image(tmp_path / "b.tif", picture)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".avif", ".heic"])
def test_several_frames_are_refused(tmp_path, suffix):
    path, frames = tmp_path / f"a{suffix}", [Image.fromarray(RGB), Image.fromarray(~RGB)]
    if suffix == ".heic":
        file = pillow_heif.from_pillow(frames[0])
        file.add_from_pillow(frames[1])
        file.save(path)
    else:
        frames[0].save(path, save_all=True, append_images=frames[1:])
    assert "animated or multi-page" in refusal(read_image, path)


def test_previews_and_gain_maps_are_not_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(RGB[::2, ::2], subfiletype=1)
        tiff.write(RGB)
        tiff.write(RGB[::4, ::4], subfiletype=1)
    assert np.array_equal(read_image(tmp_path / "a.tif").rgb, RGB)
    Image.fromarray(RGB).save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[Image.new("L", (4, 4))])
    picture = read_image(tmp_path / "a.jpg")
    assert picture.rgb.shape == RGB.shape and "gain map" in picture.notes[0]


@pytest.mark.parametrize(
    ("samples", "photometric", "cause"),
    [
        (np.full((2, 2), np.nan), "minisblack", "floating-point"),
        (RGB.astype(np.int16), "rgb", "int16"),
        (RGB, "cielab", "CIELAB"),
    ],
)
def test_unsupported_tiffs(tmp_path, samples, photometric, cause):
    tifffile.imwrite(tmp_path / "a.tif", samples, photometric=photometric)
    assert cause in refusal(read_image, tmp_path / "a.tif")


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
def test_the_pixel_limit_is_applied_to_the_header(tmp_path, files, suffix):
    data, side = bytearray(files[suffix]), 30_000
    if suffix == ".tif":
        for tag, old in ((256, 16), (257, 24)):
            data = data.replace(struct.pack(">HHII", tag, 4, 1, old), struct.pack(">HHII", tag, 4, 1, side))
    else:
        mark, skip, size = {
            ".png": (b"IHDR", 4, struct.pack(">II", side, side)),
            ".jpg": (b"\xff\xc0", 5, struct.pack(">HH", side, side)),
            ".webp": (b"VP8X", 12, (side - 1).to_bytes(3, "little") * 2),
            ".bmp": (b"BM", 18, struct.pack("<II", side, side)),
            ".avif": (b"ispe", 8, struct.pack(">II", side, side)),
        }[suffix]
        start = data.index(mark) + skip
        data[start : start + len(size)] = size
    if suffix == ".png":
        data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    (tmp_path / "a").write_bytes(data)
    tracemalloc.start()
    try:
        assert refusal(read_image, tmp_path / "a") == "30000×30000 pixels is beyond the limit of 500 megapixels"
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_pillows_own_limit_is_neither_applied_nor_changed(tmp_path, files, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    for suffix, data in files.items():
        (tmp_path / "a").write_bytes(data)
        write_image(tmp_path / f"b{suffix}", read_image(tmp_path / "a"))
    assert Image.MAX_IMAGE_PIXELS == 10


def test_impossible_outputs_are_found_in_advance(tmp_path):
    assert "unknown output format" in refusal(check_image_output, tmp_path / "a.psd")
    (tmp_path / "file").touch()
    assert "cannot write" in refusal(check_image_output, tmp_path / "file" / "a.png")
    wide = Picture(np.zeros((1, 16_384, 3), np.uint8))
    for function in (check_image_output, write_image):
        assert "16383 pixels" in refusal(function, tmp_path / "a.webp", wide)
        assert "PNG, TIFF, WebP" in refusal(function, tmp_path / "a.jpg", Picture(RGB, RGB[..., 0]))
    with pytest.raises(InputError, match="quality"):
        write_image(tmp_path / "a.jpg", wide, quality=0)
    check_image_output(tmp_path / "new" / "a.png", wide)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_heic_without_its_extra(tmp_path, files, monkeypatch):
    monkeypatch.setattr(heic, "find_spec", lambda name: None)
    path = tmp_path / "a.heic"
    path.write_bytes(files[".heic"])
    assert "uotcli[heic]" in refusal(read_image, path) == refusal(check_image_output, path)
    assert output_suffix(path) == ".png"


def test_a_fresh_process_imports_little_and_prints_nothing(tmp_path, samples):
    Image.fromarray(RGB).save(tmp_path / "a.png", icc_profile=b"libpng remarks on this")
    (tmp_path / "a.tif").write_bytes(b"II*\0\xff\xff\0\0")
    script = """
import contextlib, pathlib, sys
from uotcli.files.images import read_image
assert not {"torch", "imagecodecs", "tifffile", "pillow_heif", "PIL"} & sys.modules.keys()
for path in pathlib.Path(sys.argv[1]).iterdir():
    with contextlib.suppress(ValueError):
        read_image(path)
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=samples.parent, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
