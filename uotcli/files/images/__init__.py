"""Image files, read and written with their alpha, bit depth, colour profile and metadata."""

# ruff: noqa: F401
import logging

from uotcli.files.images.formats import IMAGE_SUFFIXES, output_suffix
from uotcli.files.images.hdr import Hdr, excess, peak_of, rolled_off
from uotcli.files.images.picture import Picture
from uotcli.files.images.profiles import convert_colors, named_profile
from uotcli.files.images.raw import raw_notes
from uotcli.files.images.read import format_of, read_image, read_mask, read_painted, read_samples
from uotcli.files.images.write import check_image_output, write_image

# With no handler at all, Python prints these libraries' remarks on odd files to stderr.
for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
