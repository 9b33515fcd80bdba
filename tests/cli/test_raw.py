"""Camera raw files, built here as their makers lay them out."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from uotcli.files.images import read_image

ADVICE = "is a camera raw file; develop it first"
DNG_VERSION = (50706, "B", 4, (1, 4, 0, 0))
MOSAIC = np.zeros((64, 96), np.uint16)


def write_shell(name, preview, mark=b""):
    """A TIFF of the preview alone, with a maker's mark between the header and the directory."""
    tifffile.imwrite(name, preview, metadata=None)
    data = Path(name).read_bytes()
    directory = data[8 : 14 + 12 * data[8]]
    Path(name).write_bytes(data[:4] + len(data).to_bytes(4, "little") + mark + data[8 + len(mark) :] + directory)


@pytest.mark.parametrize("name", ["a.iiq", "a.CR2", "a.nef", "a.dng"])
def test_a_tiff_shell_is_refused_by_its_name_in_every_role(refused, photos, name):
    write_shell(name, photos[0])
    for command in (
        ("transfer", name, "tgt.png"),
        ("match", "src.png", name),
        ("transfer", "src.png", "tgt.png", "--source-mask", name),
        ("apply", name, "src.png"),
    ):
        assert f"{name}: {ADVICE}" in refused(*command)


@pytest.mark.parametrize("mark", [b"CR\2\0", b"IIIICwaR"])
def test_a_makers_mark_is_refused_under_any_name(refused, photos, mark):
    write_shell("a.tif", photos[0], mark)
    np.testing.assert_array_equal(tifffile.imread("a.tif"), photos[0])
    assert ADVICE in refused("transfer", "a.tif", "tgt.png")


@pytest.mark.parametrize("start", [b"\0\0\0\x18ftypcrx ", b"FUJIFILMCCD-RAW ", b"IIRO\x08", b"IIU\0\x18"])
def test_raw_files_that_are_no_tiffs_are_known_by_their_start(refused, photos, start):
    Path("a.jpg").write_bytes(start + bytes(200))
    assert ADVICE in refused("transfer", "a.jpg", "tgt.png")


@pytest.mark.parametrize("reduced", [0, 1])
def test_sensor_data_is_found_in_front_of_a_preview_or_below_it(refused, photos, reduced):
    tifffile.imwrite("front.tif", MOSAIC, photometric="cfa", extratags=[DNG_VERSION])
    with tifffile.TiffWriter("below.tif") as tiff:
        tiff.write(photos[0], subfiletype=reduced, subifds=1)
        tiff.write(np.dstack([MOSAIC] * 3) if reduced else MOSAIC, photometric="linear_raw" if reduced else "cfa")
    for name in ("front.tif", "below.tif"):
        assert f"{name}: {ADVICE}" in refused("transfer", name, "tgt.png")


def test_developed_pictures_with_traces_of_their_raw_file_are_read(tmp_path, monkeypatch, photos):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("tagged.tif", photos[0], extratags=[DNG_VERSION])
    with tifffile.TiffWriter("pyramid.tif") as tiff:
        tiff.write(photos[0], subifds=1)
        tiff.write(photos[0][::2, ::2], subfiletype=1)
    shutil.copy("pyramid.tif", "stale.tif")
    with tifffile.TiffFile("stale.tif", mode="r+") as tiff:
        tiff.pages[0].tags["SubIFDs"].overwrite(10**8)
    shutil.copy("src.png", "png.raw")
    shutil.copy("tagged.tif", "a.cr2.tif")
    for name in ("tagged.tif", "pyramid.tif", "stale.tif", "png.raw", "a.cr2.tif"):
        np.testing.assert_array_equal(read_image(Path(name)).rgb, photos[0])


def test_batches_and_folders_name_their_raw_files(uot, refused, photos):
    Path("card").mkdir()
    write_shell("card/a.NEF", photos[0])
    assert "(a.NEF); develop them first" in refused("transfer", "card", "tgt.png")
    assert f"a.NEF: {ADVICE}" in uot("transfer", "card/a.NEF", "src.png", "tgt.png", "-o", "both", status=1).err
    shutil.copy("src.png", "card")
    assert "(a.NEF); develop them first" in uot("transfer", "card", "tgt.png", "-o", "out").err
    assert "(a.NEF); develop them first" in uot("transfer", "tgt.png", "card").err
    assert [path.name for path in Path().glob("*/*_to_*.png")] == ["src_to_tgt.png"] * 2
