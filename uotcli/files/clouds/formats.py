"""Telling a file's format from its content."""

from pathlib import Path

from uotcli.errors import InputError
from uotcli.files.clouds.arrays import read_npy, read_npz
from uotcli.files.clouds.ply import read_ascii_ply, read_binary_ply, starts_binary_ply
from uotcli.files.clouds.sheet import Sheet
from uotcli.files.clouds.table import read_table
from uotcli.files.text import read_text, reading


def read_sheet(path: Path, *, mapped: bool = False, weights: int | None = None) -> Sheet:
    """Read any supported file. `weights` says that it should hold that many weights, which settles some doubts."""
    with reading(path):
        head, suffix = b"", path.suffix.lower()
        if path.is_file():  # a pipe can be read only once, so it is taken for text
            with open(path, "rb") as file:
                head = file.read(4096)
        if head.startswith(b"\x93NUMPY"):
            sheet = read_npy(path, mapped=mapped)
        elif head.startswith(b"PK") and (suffix == ".npz" or b".npy" in head):
            sheet = read_npz(path, "points" if weights is None else "weights")
        elif starts_binary_ply(head):
            sheet = read_binary_ply(path)
        elif (text := read_text(path))[:100].lower().split()[:1] == ["ply"]:
            sheet = read_ascii_ply(path, text)
        elif suffix in (".npy", ".npz", ".ply"):
            raise InputError(f"{path}: is truncated or misnamed: it does not start as a {suffix} file does")
        else:
            sheet = read_table(path, text, weights)
    if not sheet.values.size:
        raise sheet.error("is empty: it holds no values")
    return sheet
