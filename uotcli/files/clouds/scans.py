"""Laser and depth scans: LAS and LAZ through laspy, PCL's PCD, and KITTI's raw floats."""

import io
import math
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from uotcli.errors import InputError
from uotcli.files.clouds.arrays import vertex_sheet
from uotcli.files.clouds.libraries import library, parsing
from uotcli.files.clouds.sheet import Sheet, column_sheet
from uotcli.files.npy import check_size

_PCD_END = re.compile(r"(?im)^[ \t]*DATA[ \t]+(\w+)[ \t]*\r?\n")
_PCD_KINDS = {"F": "f", "I": "i", "U": "u"}


def read_las(path: Path) -> Sheet:
    """x, y and z have the file's scale and offset applied."""
    laspy = library(path, "laspy", "LAS")
    with parsing(path, "a LAS file"), laspy.open(path) as reader:
        count = reader.header.point_count
        check_size(path, count * max(3, reader.header.point_format.size // 8))
        if reader.header.are_points_compressed:
            library(path, "lazrs", "LAZ")
        elif reader.header.offset_to_point_data + count * reader.header.point_format.size > path.stat().st_size:
            raise InputError(f"{path}: is truncated: it holds fewer than the {count:,} points that it declares")
        points = reader.read_points(count)
    names = [part.name for part in points.point_format.dimensions if part.num_elements == 1]
    names = [name.lower() if name in "XYZ" else name for name in names]
    columns = [(name, partial(lambda name: np.asarray(points[name]), name)) for name in names]
    sheet = column_sheet(path, len(points), columns)
    sheet.coordinates = [0, 1, 2]
    return sheet


def read_kitti(path: Path) -> Sheet:
    """Such a file has no header, so its values must show that it is one. nuScenes adds a fifth column."""
    names = ("x", "y", "z", "reflectance", "ring")[: 5 if path.name.lower().endswith(".pcd.bin") else 4]
    check_size(path, (size := path.stat().st_size) // 4)
    if size % (4 * len(names)) == 0:
        values = np.fromfile(path, "<f4").reshape(-1, len(names))
        sizes, reflectance = np.abs(values[:, :3]), values[:, 3]
        are_lengths = (sizes < 1e5) & ((sizes > 1e-25) | (sizes == 0))
        if are_lengths.all() and ((reflectance >= 0) & (reflectance < 65536)).all():
            return Sheet(path, values, names, coordinates=[0, 1, 2])
    raise InputError(
        f"{path}: is no KITTI scan, which has float32 {', '.join(names)} for each point; save other data as .npy"
    )


def read_pcd(path: Path, data: bytes) -> Sheet:
    with parsing(path, "a PCD file"):
        if not (end := _PCD_END.search(data[: 1 << 16].decode("latin-1"))):
            raise ValueError("its header has no DATA line")
        lines = [line.partition("#")[0].split() for line in data[: end.start()].decode("latin-1").splitlines()]
        header = {words[0].upper(): words[1:] for words in lines if words}
        names = [f"_{n}" if name == "_" else name for n, name in enumerate(header["FIELDS"])]  # _ is padding
        types = zip(header["TYPE"], header["SIZE"], strict=True)
        kinds = [f"<{_PCD_KINDS[kind.upper()]}{size}" for kind, size in types]
        shapes = [(count,) * (count > 1) for count in map(int, header.get("COUNT", [1] * len(names)))]
        dtype = np.dtype(list(zip(names, kinds, shapes, strict=True)))
        count = int(header["POINTS"][0]) if "POINTS" in header else int(header["WIDTH"][0]) * int(header["HEIGHT"][0])
        check_size(path, count * sum(map(math.prod, shapes)))
        records = _pcd_records(end[1].lower(), data[end.end() :], dtype, count)
    sheet = vertex_sheet(path, records[[name for name in names if not name.startswith("_")]])
    assert sheet.cells
    if (missing := np.any([np.isnan(sheet.cells(axis)) for axis in sheet.coordinates or ()], axis=0)).any():
        sheet.keep(~missing)
        lost = f"{missing.sum():,} of its {count:,} points"
        sheet.notes.add(f"left out {lost}, which are NaN: the sensor saw nothing there")
    return sheet


def _pcd_records(coding: str, body: bytes, dtype: np.dtype, count: int) -> np.ndarray:
    if coding == "ascii":
        text = io.StringIO(body.decode("ascii"))
        records = np.loadtxt(text, [(name, float, dtype[name].shape) for name in dtype.names or ()], ndmin=1)
        if len(records) != count:
            raise ValueError(f"it declares {count:,} points and holds {len(records):,}")
        return records
    if coding == "binary":
        return np.frombuffer(body, dtype, count)
    if coding != "binary_compressed":
        raise ValueError(f"its coding {coding} is unknown")
    packed, size = np.frombuffer(body, "<u4", 2).tolist()
    if size != count * dtype.itemsize or packed > len(body) - 8:
        raise ValueError("its data do not have the size that it declares")
    raw, records, start = _unpacked(body[8 : 8 + packed], size), np.empty(count, dtype), 0
    for name in dtype.names or ():  # one field after another
        records[name] = np.frombuffer(raw, dtype[name], count, start)
        start += count * dtype[name].itemsize
    return records


def _unpacked(data: bytes, size: int) -> bytes:
    """pypcd stores data as they are where packing gains nothing, but packed data can be of just that size too."""
    import imagecodecs

    with suppress(imagecodecs.LzfError):
        if len(raw := imagecodecs.lzf_decode(data, out=size)) == size:
            return bytes(raw)
    if len(data) != size:
        raise ValueError("its data cannot be unpacked")
    return data
