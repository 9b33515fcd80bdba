"""Pixels, depth and alpha, checked against Pillow, tifffile and a plain PNG decoder."""

import dataclasses
import io
import itertools
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from uotcli.errors import InputError
from uotcli.files.images import IMAGE_SUFFIXES, Picture, output_suffix, read_image, read_mask, write_image

SUFFIXES = [".png", ".jpg", ".tif", ".webp", ".bmp", ".avif", ".heic"]
ADAM7 = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)]


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def ramp(top=255, dtype=np.uint8):
    y, x = np.mgrid[0:1:48j, 0:1:67j]
    return np.rint(np.dstack((x, y, 1 - x)) * top).astype(dtype)


def unfiltered(stream, count, size, step):
    above = [0] * size
    for _ in range(count):
        kind, *line = stream.read(size + 1)
        for i in range(size):
            a, b, c = (line[i - step], above[i], above[i - step]) if i >= step else (0, above[i], 0)
            paeth = min((abs(a + b - c - v), rank, v) for rank, v in enumerate((a, b, c)))[2] if kind == 4 else 0
            line[i] = (line[i] + (0, a, b, (a + b) // 2, paeth)[kind]) % 256
        yield (above := line)


def plain_png(path):
    """RGB and alpha by the letter of the PNG specification."""
    data, at, chunks = path.read_bytes(), 8, {}
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        chunks[kind] = chunks.get(kind, b"") + data[at + 8 : at + 8 + size]
        at += size + 12
    width, height, bits, color, interlaced = struct.unpack(">IIBBxxB", chunks[b"IHDR"])
    channels = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}[color]
    values, stream = np.zeros((height, width, channels), int), io.BytesIO(zlib.decompress(chunks[b"IDAT"]))
    for x, y, dx, dy in ADAM7 if interlaced else [(0, 0, 1, 1)]:
        if (part := values[y::dy, x::dx]).size:
            used = part[0].size * bits
            lines = np.uint8(list(unfiltered(stream, len(part), (used + 7) // 8, (channels * bits + 7) // 8)))
            part[:] = np.unpackbits(lines, axis=1)[:, :used].reshape(*part.shape, bits) @ 2 ** np.arange(bits)[::-1]
    key, white = chunks.get(b"tRNS"), 65535 if bits == 16 else 255
    if color == 3:
        alpha = key and np.array([*key, *[255] * 256])[values[..., 0]]
        return np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)[values[..., 0]], alpha
    alpha = values[..., -1] if color > 3 else key and (values != np.frombuffer(key, ">u2")).any(2) * white
    return values[..., [0, 1, 2] if channels > 2 else [0, 0, 0]] * (white // (2**bits - 1)), alpha


def test_all_of_pngsuite(public_data):
    paths = sorted((public_data / "formats" / "pngsuite").glob("*.png"))
    assert len(paths) == 161
    for path in paths:
        picture, (rgb, alpha) = read_image(path), plain_png(path)
        if picture.linear:  # 16 bits with a gamma of 1
            own = None if picture.alpha is None else np.rint(picture.alpha * 65535)
            picture = Picture(picture.linear.stored(picture.rgb), own)
        assert picture.rgb.dtype == (np.uint16 if path.stem.endswith("16") else np.uint8)
        assert picture.rgb.flags.c_contiguous and picture.rgb.flags.writeable
        assert_array_equal(picture.rgb, rgb, path.name)
        assert_array_equal(picture.alpha, alpha, path.name)


@pytest.mark.parametrize(("dtype", "channels"), list(itertools.product([np.uint8, np.uint16], [3, 4])))
def test_png_and_tiff_are_written_exactly(tmp_path, dtype, channels):
    samples = noise(9, 11, channels, dtype=dtype)
    picture = Picture(samples[..., :3], samples[..., 3] if channels == 4 else None)
    assert write_image(tmp_path / "a.png", picture) == write_image(tmp_path / "a.tif", picture) == ()
    rgb, alpha = plain_png(tmp_path / "a.png")
    assert_array_equal(rgb, picture.rgb)
    assert_array_equal(alpha, picture.alpha)
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), samples)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".webp"])
def test_lossless_output_of_many_strips_and_chunks(tmp_path, suffix):
    rgb = noise(601, 603, 3)
    write_image(tmp_path / f"a{suffix}", Picture(rgb), quality=100)
    with Image.open(tmp_path / f"a{suffix}") as image:
        assert_array_equal(image, rgb)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_is_close_repeatable_and_known_by_content(tmp_path, suffix):
    paths = [tmp_path / f"é [red] {n}{suffix.upper()}" for n in range(2)]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(write_image, paths, [Picture(ramp())] * 2)) == [(), ()]
    assert paths[0].read_bytes() == paths[1].read_bytes()
    picture = read_image(paths[0].rename(tmp_path / "misnamed.gif"))
    assert np.abs(picture.rgb.astype(int) - ramp()).mean() < 2.5
    assert (picture.alpha, picture.icc, picture.notes) == (None, None, ())
    assert suffix in IMAGE_SUFFIXES and output_suffix(paths[1]) == suffix.upper()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_pixel(tmp_path, suffix):
    write_image(tmp_path / f"a{suffix}", Picture(np.uint8([[[200, 100, 50]]])))
    assert read_image(tmp_path / f"a{suffix}").rgb.tolist() == [[pytest.approx([200, 100, 50], abs=3)]]


def test_an_unknown_source_suffix_gives_png():
    assert output_suffix(Path("scan.dat")) == output_suffix(Path("scan")) == ".png"


@pytest.mark.parametrize("suffix", [suffix for suffix in SUFFIXES if suffix != ".jpg"])
def test_alpha_is_exact(tmp_path, suffix):
    path, alpha = tmp_path / f"a{suffix}", noise(48, 67)
    assert write_image(path, Picture(ramp(), alpha)) == ()
    assert_array_equal(read_image(path).alpha, alpha)
    other = pillow_heif.open_heif(path) if suffix == ".heic" else Image.open(io.BytesIO(path.read_bytes()))
    assert_array_equal(np.asarray(other)[..., 3], alpha)


def test_jpeg_is_quality_95_without_subsampling(tmp_path):
    for quality in (None, 60):
        write_image(tmp_path / "a.jpg", Picture(ramp()), quality)
        Image.fromarray(ramp()).save(tmp_path / "b.jpg", quality=quality or 95, subsampling=0)
        with Image.open(tmp_path / "a.jpg") as ours, Image.open(tmp_path / "b.jpg") as theirs:
            assert (ours.quantization, ours.layer) == (theirs.quantization, theirs.layer)


def test_reductions_are_rounded_and_noted(tmp_path):
    picture = Picture(noise(5, 7, 3, dtype=np.uint16))
    assert "reduced to 8 bits" in write_image(tmp_path / "a.bmp", picture)[0]
    assert_array_equal(read_image(tmp_path / "a.bmp").rgb, np.rint(picture.rgb / 257))
    opaque = dataclasses.replace(picture, alpha=np.full((5, 7), 65535, np.uint16))
    assert "fully opaque" in write_image(tmp_path / "a.jpg", opaque)[0]


@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [
        *itertools.product(["1", "L", "P", "RGB"], ["a.bmp", "a.tif"], [{}]),
        *itertools.product(["L", "RGB", "CMYK"], ["a.jpg"], [{}, {"progressive": True}]),
        ("RGB", "a.jpg", {"keep_rgb": True}),
        ("1", "a.tif", {"compression": "group4"}),
        ("LA", "a.tif", {"compression": "tiff_lzw"}),
        ("PA", "a.tif", {}),
        ("CMYK", "a.tif", {"compression": "packbits"}),
        ("YCbCr", "a.tif", {"compression": "jpeg"}),
        ("RGBA", "a.webp", {"lossless": True}),
        ("L", "a.avif", {"speed": 10}),
        ("L", "a.avif", {"speed": 10, "range": "limited"}),
    ],
)
def test_colour_modes_match_pillow(tmp_path, mode, name, options):
    Image.fromarray(ramp()).convert(mode).save(tmp_path / name, **options)
    picture = read_image(tmp_path / name)
    with Image.open(tmp_path / name) as image:
        expected = np.asarray(image.convert("RGB"))
    assert picture.rgb.dtype == np.uint8 and picture.rgb.shape == expected.shape and picture.rgb.flags.carray
    assert np.abs(picture.rgb.astype(int) - expected).max() <= 1


@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">"}, {"bigtiff": True}, {"tile": (16, 16)}, {"planarconfig": "separate"}]
)
def test_16_bit_tiff_layouts(tmp_path, options):
    samples = noise(20, 21, 4, dtype=np.uint16)
    stored = np.moveaxis(samples, 2, 0) if "planarconfig" in options else samples
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", extrasamples=["unassalpha"], **options)
    picture = read_image(tmp_path / "a.tif")
    assert picture.rgb.dtype == np.uint16 and picture.rgb.flags.c_contiguous and picture.notes == ()
    assert_array_equal(np.dstack((picture.rgb, picture.alpha)), samples)


@pytest.mark.parametrize(
    ("stored", "options", "rgb", "note"),
    [
        (np.uint16([[1000]]), {"photometric": "miniswhite"}, [64535] * 3, ""),
        (np.uint16([[1000]]), {"photometric": "minisblack"}, [1000] * 3, ""),
        (np.uint16([[4095]]), {"bitspersample": 12}, [65535] * 3, ""),
        (np.float32([[[-1, 0.25, 3]]]), {"photometric": "rgb"}, [-1, 0.25, 3], ""),
        (np.uint8([[[0, 17, 51, 51]]]), {"photometric": "rgb", "extrasamples": [1]}, [0, 85, 255], ""),
        (np.uint8([[[1, 2, 3, 0]]]), {"photometric": "rgb", "extrasamples": [0]}, [1, 2, 3], "extra channels"),
        (np.uint8([[[255, 0, 0, 51]]]), {"photometric": "separated"}, [0, 204, 204], "without a profile"),
    ],
)
def test_tiff_sample_meanings(tmp_path, stored, options, rgb, note):
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    picture = read_image(tmp_path / "a.tif")
    assert picture.rgb.tolist() == [[rgb]]
    assert len(picture.notes) == bool(note) and note in "".join(picture.notes)


@pytest.mark.parametrize("name", ["tiff_16bit_RGB.tiff", "tiff_16bit_RGBa.tiff", "pil_sample_cmyk.jpg"])
def test_public_files_match_pillow(public_data, name):
    picture = read_image(public_data / "formats" / name)
    with Image.open(public_data / "formats" / name) as image:
        expected = np.asarray(image.convert("RGBA"))
    scale = 257 if "16bit" in name else 1
    assert np.abs(picture.rgb / scale - expected[..., :3])[expected[..., 3] > 128].max() < 3


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_is_not_cut(tmp_path, bits):
    samples = ramp(2**bits - 1, np.uint16)
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(samples, 100, bitspersample=bits, speed=10))
    assert_array_equal(read_image(tmp_path / "a.avif").rgb, np.rint(samples / (2**bits - 1) * 65535))


def test_deep_heic_is_not_cut(tmp_path):
    grey = np.arange(1024).reshape(32, 32)
    wide = np.rint(grey / 1023 * 65535).astype(np.uint16)
    assert "10 bits" in write_image(tmp_path / "a.heic", Picture(np.dstack([wide] * 3), wide))[0]
    picture = read_image(tmp_path / "a.heic")
    assert np.abs(picture.rgb[..., 1].astype(int) - wide).max() <= 65
    assert_array_equal(picture.alpha, wide)


def test_a_mask_is_grey_times_alpha(tmp_path):
    Image.fromarray(np.uint8([[[255, 255], [51, 255], [255, 51], [255, 0]]])).save(tmp_path / "a.png")
    mask = read_mask(tmp_path / "a.png")
    assert mask.dtype == np.float32 and mask.tolist() == [pytest.approx([1, 0.2, 0.2, 0])]
    write_image(tmp_path / "b.png", Picture(np.uint16([[[65535] * 3, [65535, 0, 0]]])))
    mask = read_mask(tmp_path / "b.png")
    assert mask.dtype == np.float32 and mask.tolist() == [[1, pytest.approx(0.3, abs=0.01)]]


@pytest.mark.parametrize("color", [(0, 0, 0, 255), (255, 255, 255, 0)])
def test_an_empty_mask_is_refused(tmp_path, color):
    Image.new("RGBA", (3, 2), color).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="mask is empty"):
        read_mask(tmp_path / "a.png")
