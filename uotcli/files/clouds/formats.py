"""Telling a file's format from its content, and where that says nothing, from its name."""

import re
from pathlib import Path

from uotcli.errors import InputError
from uotcli.files.clouds import anndata, cell_ranger, fcs, meshes
from uotcli.files.clouds.arrays import array_sheet, read_npz
from uotcli.files.clouds.cytometry import read_fcs
from uotcli.files.clouds.foreign import refuse_foreign
from uotcli.files.clouds.frames import read_parquet, read_xlsx
from uotcli.files.clouds.libraries import library, parsing
from uotcli.files.clouds.matrices import read_mat, read_matrix_market, read_torch
from uotcli.files.clouds.ply import read_ascii_ply, read_binary_ply, starts_binary_ply
from uotcli.files.clouds.scans import read_kitti, read_las, read_pcd
from uotcli.files.clouds.sheet import Sheet, Wanted
from uotcli.files.clouds.table import read_table
from uotcli.files.npy import load_npy
from uotcli.files.text import read_text, reading

_HEAD = 4096  # bytes by which a format is told; fewer end within a header's comments
_PCD = re.compile(r"(\s*#.*\n)*\s*(VERSION\b.*\n\s*)?FIELDS[ \t].*\n\s*SIZE[ \t]")
_BINARY_SUFFIXES = ".npy .npz .ply .h5ad .h5 .fcs .lmd .las .laz .parquet .xlsx .pt .pth .pcd .mtx"


def read_sheet(path: Path, wanted: Wanted) -> Sheet:
    with reading(path):
        head, suffix = b"", (path.with_suffix("") if path.suffix.lower() == ".gz" else path).suffix.lower()
        if path.is_file():  # a pipe can be read only once, so it is taken for text
            with open(path, "rb") as file:
                head = file.read(_HEAD)
        if sheet := _keyed(path, head, suffix, wanted):
            sheet.has_keys = True
        else:
            sheet = _binary(path, head, suffix, wanted) or _text(path, head, suffix, wanted)
    sheet.notes.add(*wanted.notes)
    if 0 in sheet.values.shape or (sheet.rows is not None and not sheet.rows.size):
        raise sheet.error("is empty: it holds no values")
    return sheet


def _keyed(path: Path, head: bytes, suffix: str, wanted: Wanted) -> Sheet | None:
    is_zip = head.startswith(b"PK")
    if path.is_dir() and wanted.preferred == "points":
        return cell_ranger.read_counts_folder(path, wanted)
    if is_zip and (suffix == ".npz" or b".npy" in head):
        return read_npz(path, wanted)
    if is_zip and (suffix in (".xlsx", ".xlsm") or b"xl/" in head):
        return read_xlsx(path, wanted)
    if (is_zip and b"data.pkl" in head) or (suffix in (".pt", ".pth") and head.startswith((b"PK", b"\x80"))):
        return read_torch(path, wanted)
    if re.match(rb"MATLAB \d\.\d MAT-file", head) or (suffix == ".mat" and b"\0" in head[:20]):
        return read_mat(path, head, wanted)
    if head.startswith(b"\x89HDF"):
        refuse_foreign(path, suffix, "")
        return _hdf5(path, wanted)
    return None


def _hdf5(path: Path, wanted: Wanted) -> Sheet:
    h5py = library(path, "h5py", "HDF5")
    with parsing(path, f"{anndata.FORMAT} or {cell_ranger.FORMAT}"):
        file = h5py.File(path, "r")  # it closes with the last of the sheet's readers
        if "obs" in file:
            return anndata.read_h5ad(path, file, wanted)
        if cell_ranger.count_groups(file):
            return cell_ranger.read_counts_h5(path, file, wanted)
    raise InputError(f"{path}: is HDF5, but neither AnnData nor Cell Ranger's counts; save the points as .npy")


def _binary(path: Path, head: bytes, suffix: str, wanted: Wanted) -> Sheet | None:
    if head.startswith(b"\x93NUMPY"):
        return array_sheet(path, load_npy(path, mapped=wanted.mapped))
    if starts_binary_ply(head):
        return read_binary_ply(path)
    if re.match(fcs.START, head):
        return read_fcs(path, wanted)
    if suffix == ".mtx" and wanted.preferred == "points" and (sheet := cell_ranger.read_counts_mtx(path, path)):
        sheet.notes.add("took its cells for the points, named by the barcodes beside it")
        return sheet
    if re.match(rb"LASF(?s:.{20})\x01", head):
        return read_las(path)
    if re.match(rb"PAR1[\0-\x1f]", head):
        return read_parquet(path)
    if _PCD.match(head.decode("latin-1")):
        return read_pcd(path, path.read_bytes())
    if head and meshes.is_binary_stl(head, path.stat().st_size):
        return meshes.read_binary_stl(path)
    if head and suffix == ".stl" and b"\0" in head and not head.startswith((b"\xff\xfe", b"\xfe\xff", b"\x1f\x8b")):
        raise InputError(f"{path}: is truncated or damaged: it does not hold as many triangles as it declares")
    return read_kitti(path) if head and path.suffix.lower() == ".bin" and not head.isascii() else None


def _text(path: Path, head: bytes, suffix: str, wanted: Wanted) -> Sheet:
    refuse_foreign(path, suffix, head.decode("latin-1"))
    text = read_text(path, unpack=True, notes=wanted.notes)
    start = text[:_HEAD]
    refuse_foreign(path, "", start)
    word = next((words[0] for line in start.split("\n") if (words := line.partition("#")[0].split())), "")
    if word.lower() == "ply":
        return read_ascii_ply(path, text)
    if _PCD.match(start):
        return read_pcd(path, text.encode() + b"\n")
    if word.lower() == "%%matrixmarket":
        return read_matrix_market(path, text.lstrip(), wanted)
    if suffix == ".off" or re.fullmatch(rf"{meshes.OFF_WORD.pattern}\d*", word):
        return meshes.read_off(path, text)
    if suffix == ".stl" or (word.lower() == "solid" and "facet" in start.lower()):
        return meshes.read_ascii_stl(path, text)
    if suffix == ".obj" or meshes.looks_like_obj(start):
        return meshes.read_obj(path, text)
    if suffix in _BINARY_SUFFIXES.split():
        raise InputError(f"{path}: is truncated or misnamed: it does not start as a {suffix} file does")
    return read_table(path, text, wanted)
