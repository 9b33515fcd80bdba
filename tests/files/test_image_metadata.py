"""Orientation, metadata and colour profiles, checked against Pillow and the colour spaces' formulas."""

import dataclasses
import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image, ImageCms, ImageOps, IptcImagePlugin, PngImagePlugin

from uotcli.files.images import Picture, convert_colors, read_image, read_mask, write_image

SUFFIXES = [".png", ".jpg", ".tif", ".webp", ".avif", ".heic"]
RGB = np.random.default_rng(0).integers(0, 256, (16, 24, 3), np.uint8)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = (
    b'<x:xmpmeta><rdf:Description tiff:Orientation="6" hdrgm:Version="1.0" xmp:Rating="5">'
    b"<xmp:Thumbnails><rdf:Alt>old</rdf:Alt></xmp:Thumbnails></rdf:Description></x:xmpmeta>"
)
NEW_XMP = b'<x:xmpmeta><rdf:Description tiff:Orientation="1" xmp:Rating="5"></rdf:Description></x:xmpmeta>'
# Linear RGB to linear sRGB.
ADOBE = np.array([[1.39835574, -0.39835574, 0], [0, 1, 0], [0, -0.04292899, 1.04292899]])
P3 = np.array([[1.22494018, -0.22494018, 0], [-0.04205695, 1.04205695, 0], [-0.01963755, -0.07863605, 1.0982736]])


def srgb_encoded(linear):
    linear = linear.clip(0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def opened(path):
    if path.suffix == ".heic":
        return pillow_heif.open_heif(path).to_pillow()
    return Image.open(io.BytesIO(path.read_bytes()))


def save(path, image, exif=None, **options):
    if path.suffix == ".heic":
        pillow_heif.encode(image.mode, image.size, image.tobytes(), path, exif=exif, quality=-1, **options)
    else:
        image.save(path, exif=exif or b"", **options)
    return path


def with_segment(path, marker, body):
    path.write_bytes(b"\xff\xd8\xff" + struct.pack(">BH", marker, len(body) + 2) + body + path.read_bytes()[2:])
    return path


@pytest.fixture
def adobe(public_data):
    return opened(public_data / "formats" / "rocket_adobergb.jpg").info["icc_profile"]


@pytest.fixture
def photo(tmp_path):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6, 315: "Zoë".encode()})
    exif[ExifTags.IFD.Exif] = {36867: "2020:01:02 03:04:05", 37500: b"maker note", 40962: 24, 40963: 16}
    exif[ExifTags.IFD.GPSInfo] = {1: "N", 2: (48.0, 51.0, 30.5)}
    return save(tmp_path / "photo.jpg", Image.fromarray(RGB), exif.tobytes(), xmp=XMP, dpi=(300, 150))


def test_the_orientation_set(public_data):
    paths = sorted((public_data / "formats" / "exif_orientation").glob("*.jpg"))
    assert len(paths) == 18
    for path in paths:
        assert np.array_equal(read_image(path).rgb, ImageOps.exif_transpose(opened(path))), path.name


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_orientation_is_applied_once(tmp_path, suffix):
    turns = [None, "FLIP_LEFT_RIGHT", "ROTATE_180", "FLIP_TOP_BOTTOM", "TRANSPOSE", "ROTATE_270", "TRANSVERSE"]
    grey = Image.fromarray(np.uint8([[10, 50, 90], [130, 170, 210]]).repeat(32, 0).repeat(32, 1))
    for orientation, turn in enumerate([*turns, "ROTATE_90"], 1):
        exif = Image.Exif()
        exif[274] = orientation
        path = save(tmp_path / f"a{suffix}", grey.convert("RGB"), exif.tobytes())
        expected = np.asarray(grey.transpose(Image.Transpose[turn]) if turn else grey, int)
        assert np.abs(read_mask(path) * 255 - expected).mean() < 2
        write_image(path, read_image(path))
        assert np.abs(np.asarray(ImageOps.exif_transpose(opened(path)))[..., 0] - expected).mean() < 2


def test_xmp_orientation_stands_in_for_exif(tmp_path):
    assert read_image(save(tmp_path / "a.jpg", Image.fromarray(RGB), xmp=XMP)).rgb.shape == (24, 16, 3)


@pytest.mark.parametrize(
    ("suffix", "deep"), [*((suffix, False) for suffix in SUFFIXES), (".png", True), (".tif", True)]
)
def test_metadata_survives_every_format(tmp_path, photo, suffix, deep):
    picture, path = read_image(photo), tmp_path / f"a{suffix}"
    rgb = picture.rgb * np.uint16(251) if deep else picture.rgb
    assert write_image(path, dataclasses.replace(picture, rgb=rgb)) == ()
    again = read_image(path)
    assert not deep or np.array_equal(again.rgb, rgb)
    write_image(tmp_path / "again.jpg", again)
    for image in (opened(path), opened(tmp_path / "again.jpg")):
        exif = image.getexif()
        assert (exif[271], exif.get(274, 1), exif[315].encode("latin-1").decode()) == ("Maker", 1, "Zoë")
        assert (exif[282], exif[283]) == pytest.approx((150, 300), abs=0.02)
        assert exif.get_ifd(ExifTags.IFD.GPSInfo) == {1: "N", 2: (48, 51, 30.5)}
        assert exif.get_ifd(34665) == {36867: "2020:01:02 03:04:05", 37500: b"maker note", 40962: 16, 40963: 24}
        assert image.info["xmp"] == NEW_XMP
    assert 256 not in exif


def test_the_maker_note_stays_in_place(tmp_path, photo):
    write_image(tmp_path / "a.jpg", read_image(photo))
    before, after = (opened(path).info["exif"].index(b"maker note") for path in (photo, tmp_path / "a.jpg"))
    assert before == after


def test_no_stale_thumbnail(public_data, tmp_path):
    source = public_data / "formats" / "rgb-to-gbr-test.jpg"
    write_image(tmp_path / "a.jpg", read_image(source))
    assert b"\xff\xd8\xff" in opened(source).info["exif"]
    assert (tmp_path / "a.jpg").read_bytes().count(b"\xff\xd8\xff") == 1


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp"])
def test_dpi(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", Image.fromarray(RGB), dpi=(300, 600))
    assert write_image(path, read_image(path)) == ()
    assert opened(path).info["dpi"] == pytest.approx((300, 600), abs=0.02)


def test_png_text(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "café")
    info.add_text("Comment", "long " * 50, zip=True)
    info.add_itxt("Author", "写真", zip=True)
    info.add_text("Raw profile type exif", "\nexif\n26\n" + "49492a000800000001001201030001000000060000000000\n0000")
    picture = read_image(save(tmp_path / "a.png", Image.fromarray(RGB), pnginfo=info))
    assert_array_equal(picture.rgb, np.rot90(RGB, -1))
    assert write_image(tmp_path / "b.png", picture) == ()
    assert opened(tmp_path / "b.png").text == {"Title": "café", "Comment": "long " * 50, "Author": "写真"}
    assert write_image(tmp_path / "b.jpg", picture) == ("the PNG text metadata was left out: JPEG cannot hold it",)


def test_jpeg_comment_and_iptc(tmp_path):
    record = b"\x1c\x02\x78\x00\x04lake"
    resources = b"Photoshop 3.0\0" + b"8BIM\x04\x0c\2ab\0\0\0\0\3old\0" + b"8BIM\x04\x04\0\0\0\0\0\x09" + record + b"\0"
    picture = read_image(with_segment(save(tmp_path / "a.jpg", Image.fromarray(RGB), comment="hi"), 0xED, resources))
    assert write_image(tmp_path / "b.jpg", picture) == ()
    image = opened(tmp_path / "b.jpg")
    assert (image.info["comment"], image.info["photoshop"]) == (b"hi", {0x404: record})
    assert len(write_image(tmp_path / "b.tif", picture)) == 1
    assert IptcImagePlugin.getiptcinfo(opened(tmp_path / "b.tif")) == {(2, 120): b"lake"}
    assert len(write_image(tmp_path / "b.webp", picture)) == 2


def test_metadata_that_does_not_fit_is_noted(tmp_path, photo):
    assert [note.split()[1] for note in write_image(tmp_path / "a.bmp", read_image(photo))] == ["EXIF", "XMP"]
    picture = read_image(save(tmp_path / "a.webp", Image.fromarray(RGB), xmp=b"x" * 70_000))
    assert write_image(tmp_path / "a.jpg", picture) == ("the XMP metadata was left out: JPEG cannot hold so much",)


@pytest.mark.parametrize("exif", [b"nonsense", b"II*\0\x08\0\0\0\xff\xff", b"MM\0*\xff\xff\xff\xff"])
def test_damaged_exif_is_only_a_note(tmp_path, exif):
    path = with_segment(save(tmp_path / "a.jpg", Image.fromarray(RGB)), 0xE1, b"Exif\0\0" + exif)
    assert read_image(path).notes == ("damaged EXIF data was left out",)


def test_a_profile_that_swaps_channels(public_data):
    path = public_data / "formats" / "rgb-to-gbr-test.jpg"
    picture, image = read_image(path), opened(path)
    assert picture.icc == image.info["icc_profile"]
    expected = ImageCms.profileToProfile(image, io.BytesIO(picture.icc), io.BytesIO(SRGB))
    converted = convert_colors(picture.rgb, picture.icc, None).astype(int)
    assert np.abs(converted - expected).max() <= 1 and np.abs(converted - picture.rgb).max() > 200


def test_conversion_keeps_16_bits(adobe):
    colors = np.random.default_rng(0).integers(28_000, 45_000, (4, 5, 50, 3), np.uint16)[:, :, ::2]
    converted = convert_colors(colors, adobe, None)
    assert converted.dtype == np.uint16
    # The profile's own rounding of its primaries sets the bound: a tenth of an 8-bit level.
    assert np.abs(converted - 65535 * srgb_encoded((colors / 65535) ** (563 / 256) @ ADOBE.T)).max() < 26
    assert np.abs(convert_colors(converted, None, adobe).astype(int) - colors).max() <= 1
    assert convert_colors(colors[0, 0, 0], adobe, None).tolist() == converted[0, 0, 0].tolist()


def test_equal_spaces_are_not_converted(public_data, adobe):
    common = read_image(public_data / "formats" / "tiff_16bit_RGBa.tiff").icc
    assert b"IEC61966-2.1" in common
    for pair in ((None, None), (adobe, adobe), (SRGB, None), (None, common), (common, SRGB)):
        assert convert_colors(RGB, *pair) is RGB


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_profile_is_carried(tmp_path, adobe, suffix):
    path, icc = tmp_path / f"a{suffix}", struct.pack(">I", len(adobe) + 80_000) + adobe[4:] + bytes(80_000)
    assert write_image(path, Picture(RGB, icc=icc)) == ()
    assert opened(path).info["icc_profile"] == read_image(path).icc == icc


def test_bmp_is_converted_to_srgb(tmp_path, adobe):
    assert "sRGB" in write_image(tmp_path / "a.bmp", Picture(RGB, icc=adobe))[0]
    expected = 255 * srgb_encoded((RGB / 255) ** (563 / 256) @ ADOBE.T)
    assert np.abs(np.asarray(opened(tmp_path / "a.bmp")) - expected).max() < 1.5


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535)])
def test_a_grey_profile_is_applied_and_dropped(tmp_path, white):
    grey = np.linspace(0, white, 256).astype(white.dtype).reshape(16, 16)
    tifffile.imwrite(tmp_path / "a.tif", grey, iccprofile=imagecodecs.cms_profile("gray", gamma=1.5))
    picture = read_image(tmp_path / "a.tif")
    assert picture.icc is None and picture.notes == ()
    assert np.abs(picture.rgb - white * srgb_encoded((grey / white) ** 1.5)[..., None]).max() <= 1


def test_a_cmyk_profile_is_applied_and_dropped(tmp_path):
    # A press on which only black prints: Lab white without it, Lab black with it.
    curves = bytes(range(256))
    table = b"mft1" + bytes(4) + bytes((4, 3, 2, 0)) + (np.eye(3) * 65536).astype(">i4").tobytes()
    table += curves * 4 + bytes((255, 128, 128, 0, 128, 128)) * 8 + curves * 3
    header = struct.pack(">I4xI", 144 + len(table), 0x02100000) + b"prtrCMYKLab " + SRGB[24:128]
    icc = header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    Image.frombytes("CMYK", (2, 1), bytes((255, 0, 0, 0, 0, 0, 0, 255))).save(tmp_path / "a.tif", icc_profile=icc)
    picture = read_image(tmp_path / "a.tif")
    assert picture.icc is None and picture.rgb.tolist() == [[[255] * 3, [0] * 3]]


@pytest.mark.parametrize("icc", [b"nonsense", SRGB[:200], imagecodecs.cms_profile("gray")], ids=len)
def test_an_unusable_profile_is_only_a_note(tmp_path, icc):
    picture = read_image(save(tmp_path / "a.png", Image.fromarray(RGB), icc_profile=icc))
    assert picture.icc is None and "profile is damaged" in picture.notes[0]
    assert_array_equal(picture.rgb, RGB)


def test_colour_spaces_that_are_only_named(tmp_path):
    colors = RGB // 2 + 100
    path = tmp_path / "a.avif"
    path.write_bytes(imagecodecs.avif_encode(colors, 100, primaries=12, transfer=13))
    expected = srgb_encoded(((colors / 255 + 0.055) / 1.055) ** 2.4 @ P3.T)
    assert np.abs(convert_colors(colors, read_image(path).icc, None) - 255 * expected).max() < 1
    path.write_bytes(imagecodecs.avif_encode(colors, 100, primaries=9, transfer=17))
    assert "unusual colour space" in read_image(path).notes[0]

    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.IFD.Interop: {1: "R03"}}
    camera = read_image(save(tmp_path / "a.jpg", Image.fromarray(colors), exif.tobytes()))
    expected = srgb_encoded((colors / 255) ** (563 / 256) @ ADOBE.T)
    assert np.abs(convert_colors(colors, camera.icc, None) - 255 * expected).max() < 1
