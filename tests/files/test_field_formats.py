"""Each format as its own library writes it."""

import gzip
import os
import sys
from pathlib import Path

import anndata
import flowio
import h5py
import laspy
import numpy as np
import pandas as pd
import pypcd4
import pytest
import scipy.io
import scipy.sparse
import torch
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_cloud_pair

from uotcli.errors import InputError
from uotcli.files import npy, text
from uotcli.files.clouds import Side

POINTS = np.array([[0, 0, 0], [1.5, 0, 0], [0, 2.25, 0], [0, 0, -3]])
FRAME = pd.DataFrame(POINTS, columns=list("xyz"), index=list("abcd"))
MESH = trimesh.Trimesh(POINTS, [[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]], vertex_colors=[9, 9, 9], process=False)


def h5ad(path, store):
    anndata.AnnData(store(POINTS), FRAME[[]], FRAME.T[[]]).write_h5ad(path, compression="gzip")


def fcs(path):
    with open(path, "wb") as file:
        flowio.create_fcs(
            file, np.c_[POINTS, range(4)].ravel().tolist(), ["FL1", "FL2", "FL3", "Time"], ["CD3", "CD4", "CD8", ""]
        )


def las(path):
    data = laspy.create(point_format=3)
    data.header.offsets, data.header.scales = np.array([100.0, -7, 3]), np.array([0.25, 0.125, 0.5])
    data.x, data.y, data.z = POINTS.T
    data.classification = [2, 2, 6, 2]
    data.write(path)


def pcd(path, coding):
    rows = np.vstack([np.c_[POINTS, range(4)][:2], np.full((60, 4), np.nan), np.c_[POINTS, range(4)][2:]])
    pypcd4.PointCloud.from_xyzi_points(rows).save(path, pypcd4.Encoding(coding))


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["cloud"] = POINTS.T
        file["cloud"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "dense.h5ad": lambda path: h5ad(path, np.array),
    "csr.h5ad": lambda path: h5ad(path, scipy.sparse.csr_matrix),
    "csc.h5ad": lambda path: h5ad(path, scipy.sparse.csc_matrix),
    "a.fcs": fcs,
    "a.las": las,
    "a.laz": las,
    "ascii.pcd": lambda path: pcd(path, "ascii"),
    "binary.pcd": lambda path: pcd(path, "binary"),
    "packed.pcd": lambda path: pcd(path, "binary_compressed"),
    "a.obj": lambda path: MESH.export(path, include_normals=True),
    "a.off": MESH.export,
    "a.stl": MESH.export,
    "ascii.stl": lambda path: MESH.export(path, "stl_ascii"),
    "a.bin": np.c_[POINTS, [0, 0.3, 1, 0.5]].astype("<f4").tofile,
    "a.parquet": FRAME.assign(kind="text", id=range(4)).to_parquet,
    "lists.parquet": pd.DataFrame({"vector": list(POINTS)}).to_parquet,
    "a.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "a.mat": lambda path: scipy.io.savemat(path, {"cloud": POINTS, "note": "text"}, do_compression=True),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"cloud": scipy.sparse.csc_matrix(POINTS)}),
    "hdf5.mat": mat73,
    "a.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(POINTS)),
    "a.pt": lambda path: torch.save(torch.tensor(POINTS, dtype=torch.bfloat16, requires_grad=True), path),
    "dict.pt": lambda path: torch.save({"points": torch.tensor(POINTS), "step": 3, "other": torch.ones(2)}, path),
    "a.csv.gz": FRAME.to_csv,
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


def read(path, columns=None, **options):
    return read_cloud_pair(path, path, columns, **options)[0]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_points(files, tmp_path, name):
    assert read(files / name).points.tolist() == POINTS.tolist()
    if name != "a.bin":  # all others are known by their content
        (tmp_path / "unnamed").write_bytes((files / name).read_bytes())
        assert read(tmp_path / "unnamed", ["3", "1"]).points.tolist() == POINTS[:, [2, 0]].tolist()


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.obj"])  # OBJ declares no length
def test_a_file_cut_short_is_refused_in_one_line(files, tmp_path, name):
    data = (files / name).read_bytes()
    (path := tmp_path / name).write_bytes(data[: len(data) * 5 // 6 | 1])
    with pytest.raises(InputError, match=f"^{path}: [^\n]*$"):
        read(path)


@pytest.mark.parametrize("name", [n for n in WRITERS if not n.endswith(("obj", "off", "ascii.stl", "gz"))])
def test_the_size_limit_holds_for_every_declared_size(files, monkeypatch, name):
    monkeypatch.setattr(npy, "MAX_VALUES", 11)
    with pytest.raises(InputError, match="limit of 11"):
        read(files / name)


def test_the_size_limit_holds_for_what_gzip_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1,2\n" * 9000))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(tmp_path / "a.gz")


@settings(max_examples=300)
@given(
    name=st.sampled_from([n for n in WRITERS if n.endswith(("obj", "off", "stl", "pcd", "bin", "gz", "fcs"))]),
    at=st.integers(0, 999),
    junk=st.binary(max_size=3) | st.text("09- \n,v#", max_size=3).map(str.encode),
    cut=st.integers(0, 3),
)
def test_fuzz(files, tmp_path, name, at, junk, cut):
    data = (files / name).read_bytes()
    (path := tmp_path / name).write_bytes(data[: at % len(data)] + junk + data[at % len(data) + cut :])
    try:
        assert np.isfinite(read(path).points).all()
    except InputError as error:
        assert len(str(error).splitlines()) == 1


def test_what_else_the_formats_know(files):
    assert read(files / "a.fcs", ["CD8", "fl1"]).names == ("FL3", "FL1")
    organised = read(files / "packed.pcd")
    assert organised.rows.tolist() == [0, 1, 62, 63] and "60 of its 64 points" in organised.notes[0]
    ground = read_cloud_pair(Side(files / "a.laz", ["classification=2"]), files / "a.las")[0]
    assert ground.points.tolist() == POINTS[[0, 1, 3]].tolist()
    assert read(files / "dict.pt", key="other").points.tolist() == [[1], [1]]
    for name in ("csr.h5ad", "a.parquet", "a.xlsx", "a.csv.gz"):
        assert read(files / name).row_names.tolist() == list("abcd")
    with pytest.raises(InputError, match="no array 'x'; it holds 'points', 'other'"):
        read(files / "dict.pt", key="x")
    with pytest.raises(InputError, match="--key does not apply"):
        read(files / "a.obj", key="x")


def test_only_what_is_needed_of_an_h5ad_is_read(tmp_path):
    anndata.AnnData(obs=FRAME, var=pd.DataFrame(index=["g"]), obsm={"X_pca": POINTS, "frame": FRAME}).write_h5ad(
        path := tmp_path / "a.h5ad"
    )
    with h5py.File(path, "r+") as file:
        file.create_dataset("X", (4, 10**10), "f4", chunks=(1, 1000))
    for key in ("X_pca", "obsm/X_pca", "frame"):
        assert read(path, key=key).points.tolist() == POINTS.tolist()
    with pytest.raises(InputError, match="limit of"):
        read(path)


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


@pytest.mark.parametrize("zipped", [True, False])
def test_a_torch_file_never_runs_code(tmp_path, monkeypatch, zipped):
    monkeypatch.chdir(tmp_path)
    torch.save({"points": Payload()}, "a.pt", _use_new_zipfile_serialization=zipped)
    with pytest.raises(InputError, match="never loads"):
        read(Path("a.pt"))
    assert not Path("ran").exists()


@pytest.mark.parametrize(("name", "module"), [("dense.h5ad", "h5py"), ("a.laz", "lazrs"), ("a.mtx", "scipy.io")])
def test_a_missing_library_is_named_with_its_extra(files, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"uotcli\[data\]"):
        read(files / name)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "# vtk DataFile Version 3.0\nx\nASCII\nPOINTS 2 float\n0 0 0\n1 1 1\n", "is VTK.*meshio"),
        ("a.txt", "HEADER x\nATOM      1  N   MET A   1      1.0  2.0  3.0  1.00  9.67\n", "molecular"),
        ("a.asc", "ncols 2\nnrows 2\n1 2\n3 4\n", "ESRI grid"),
        ("a.txt", "[[1, 2, 3],\n [4, 5, 6]]", "JSON"),
        ("a.rds", "anything", "R data"),
        ("a.ptx", "2\n1\n0 0 0\n", "PTX"),
        ("a.txt", "NODES 2\nCELLS 1\n0 0 0\n1 1 1\n0 1 1\n", "not a plain table"),
        ("a.bin", np.random.default_rng(0).normal(size=(8, 3)).tobytes(), "no KITTI scan"),
        ("a.bin", np.random.default_rng(0).normal(size=(8, 3)).astype("f4").tobytes(), "no KITTI scan"),
    ],
    ids=range(9),
)
def test_other_formats_are_refused_by_name(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_third_party_files(public_data):
    folder = public_data / "clouds/formats"
    expected = sorted(np.loadtxt(folder / "diamond.xyz")[:, :3].tolist())
    for path in (path for path in folder.glob("diamond*") if path.suffix != ".xyz"):
        np.testing.assert_allclose(sorted(read(path).points.tolist()), expected, atol=1e-6, err_msg=path.name)
    np.testing.assert_array_equal(read(folder / "has_offsets.las").points, laspy.read(folder / "has_offsets.las").xyz)
    for name in ("tet.obj", "normals.obj", "points.off", "rgb.pcd"):
        np.testing.assert_array_equal(
            read(public_data / "cases" / name).points, np.loadtxt(public_data / "cases/tet.xyz")
        )
    assert read(public_data / "cases/counts.mtx").points.shape == (5, 4)


def test_a_pcd_of_equal_packed_and_raw_sizes_may_be_either(tmp_path):
    raw = bytes(range(1, 21)) + bytes(range(1, 5))
    packed = b"\x00" + raw[:1] + b"\x12" + raw[1:20] + b"\x40\x13"  # 1 and 19 bytes as they are, then 4 from 20 back
    header = b"FIELDS x y z\nSIZE 4 4 4\nTYPE U U U\nPOINTS 2\nDATA binary_compressed\n"
    for body in (packed, raw):
        (path := tmp_path / "a.pcd").write_bytes(header + np.array([len(body), 24], "<u4").tobytes() + body)
        assert len(body) == 24 and read(path).points.tolist() == np.frombuffer(raw, "<u4").reshape(3, 2).T.tolist()


def test_wide_tables_keep_their_names_and_order(tmp_path, rng):
    frame = pd.DataFrame(rng.integers(9, size=(3, 150)) / 2, list("abc"), [f"{'g' * 900},{n}" for n in range(150)])
    frame.to_csv(tmp_path / "a.csv")  # its quoted header is longer than any cell may be
    frame.iloc[:, rng.permutation(150)].to_parquet(tmp_path / "a.parquet")
    for cloud in read_cloud_pair(tmp_path / "a.csv", tmp_path / "a.parquet"):
        assert cloud.names == tuple(frame) and cloud.points.tolist() == frame.to_numpy().tolist()
