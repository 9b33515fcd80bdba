"""Colour look-up tables: .cube and .vlt, .3dl, and images."""

from pathlib import Path

from uotcli.files.images import format_of
from uotcli.files.luts.cube import read_cube, write_cube
from uotcli.files.luts.image import hald_size, read_lut_image, write_hald
from uotcli.files.luts.lustre import read_3dl
from uotcli.files.luts.lut import Lut

__all__ = ["LUT_SUFFIXES", "Lut", "hald_size", "read_lut", "write_cube", "write_hald"]

LUT_SUFFIXES = (".cube", ".png")  # that can be written


def read_lut(path: Path) -> Lut:
    if path.suffix.lower() == ".3dl":
        return read_3dl(path)
    is_text = path.suffix.lower() in (".cube", ".vlt")
    return read_lut_image(path) if not is_text and format_of(path) else read_cube(path)
