"""Camera raw files, which are recognised only to be refused: what a reader of TIFF finds in them is a preview."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from uotcli.errors import InputError

if TYPE_CHECKING:
    from tifffile import TiffFile

_ADVICE = "in a program such as darktable or Lightroom, and export as TIFF or JPEG"
RAW_REFUSAL = f"is a camera raw file; develop it first, {_ADVICE}"

_SUFFIXES = re.compile(
    r"\.(3fr|ari|arq|arw|bay|cr2|cr3|crw|cs1|dcr|dcs|dng|drf|eip|erf|fff|gpr|iiq|k25|kdc|mdc|mef|mos|mrw|nef|nrw"
    r"|orf|ori|pef|ptx|raf|raw|rw2|rwl|sr2|srf|srw|x3f)",
    re.I,
)
_SIGNATURES = re.compile(
    rb"(II\*\0|MM\0\*)....(CR\x02|\xba\xb0\xac\xbb|IIII.waR|MMMMRaw)"  # Canon's and Phase One's TIFF shells
    rb"|II....HEAPCCDR|....ftypcrx |IIR[OS]|MMOR|IIU\0|FUJIFILM|\0MRM|FOVb",
    re.S,
)
_SENSOR_MODELS = (32803, 34892)  # a colour filter array, and linear raw
_MAKERS_CODINGS = (32767, 32769, 32770, 32772, 34713, 65000, 65535)  # Sony, Epson, Samsung, Nikon, Kodak, Pentax


def is_raw_name(path: Path) -> bool:
    return bool(_SUFFIXES.fullmatch(path.suffix))


def starts_as_raw(head: bytes) -> bool:
    return bool(_SIGNATURES.match(head))


def check_developed(tiff: "TiffFile") -> None:
    """The sensor's data is on the first page, or on one below it with a preview in front."""
    from tifffile import TiffPage

    pages = [page.aspage() for page in islice(tiff.pages, 1)]
    for offset in (pages and pages[0].subifds) or ():
        with suppress(Exception):  # editors copy this pointer into their exports, where it leads nowhere
            tiff.filehandle.seek(offset)
            pages.append(TiffPage(tiff, 0))
    if any(page.photometric in _SENSOR_MODELS or page.compression in _MAKERS_CODINGS for page in pages):
        raise InputError(RAW_REFUSAL)


def raw_notes(paths: Iterable[Path]) -> tuple[str, ...]:
    """What to say of a folder with these files."""
    names = [path.name for path in paths if is_raw_name(path)]
    listed = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
    return (f"camera raw files are left out ({listed}); develop them first, {_ADVICE}",) if names else ()
