import io
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plyfile import PlyData, PlyElement
from support import read_cloud_pair

from uotcli.errors import InputError
from uotcli.files.clouds import read_weights

POINTS = np.array([[1.0, 2, 3], [4, 5, 6]])
RECORDS = np.rec.fromarrays(POINTS.T, names="x,y,z")


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def npy(array):
    return saved(np.save, array)


def npy_header(shape):
    return saved(np.lib.format.write_array_header_1_0, {"descr": "<f4", "fortran_order": False, "shape": shape})


def ply(*, faces_first=False, **options):
    vertices = np.array([(9, 2, 1, 3), (9, 5, 4, 6)], [("red", "u1"), ("y", "f4"), ("x", "f8"), ("z", "i2")])
    faces = np.array([([0, 1, 0],)], [("vertex_indices", "i4", 3)])
    elements = [PlyElement.describe(vertices, "vertex"), PlyElement.describe(faces, "face")]
    return saved(PlyData(elements[:: -1 if faces_first else 1], **options).write)


@pytest.fixture
def put(tmp_path):
    def put(data, name="a"):
        (path := tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return put


def read(path, columns=None, **options):
    return read_cloud_pair(path, path, columns, **options)[0]


SAME = {
    **{kind: npy(POINTS.astype(kind)) for kind in ("f2", ">f4", ">f8", "g", "u1", ">i8")},
    "Fortran order": npy(np.asfortranarray(POINTS)),
    "records": npy(RECORDS),
    "records with text": npy(np.rec.fromarrays([["a", "b"], *POINTS.T])),
    "records with vectors": npy(np.array([(row,) for row in POINTS], [("position", "f4", 3)])),
    "npz": saved(np.savez_compressed, POINTS),
    "npz with others": saved(np.savez, labels=[1, 2], points=POINTS),
    "ASCII PLY": ply(text=True),
    "ASCII PLY, faces first": ply(text=True, faces_first=True),
    "ASCII PLY from Windows": ply(text=True).decode().replace("\n", "\r\n").encode("utf-16"),
    "little-endian PLY": ply(byte_order="<").replace(b"element", "comment é\nelement".encode(), 1),
    "big-endian PLY": ply(byte_order=">"),
    "binary PLY, faces first": ply(faces_first=True),
}


@pytest.mark.parametrize("case", SAME)
def test_formats(put, case):
    points = read(put(SAME[case])).points
    assert points.tolist() == POINTS.tolist()
    assert points.dtype == np.float64 and points.flags.c_contiguous and points.flags.writeable


def test_columns_of_each_format(put):
    assert read(put(npy([1, 2]))).points.tolist() == [[1], [2]]
    assert read(put(npy(POINTS)), ["3", "1"]).points.tolist() == [[3, 1], [6, 4]]
    assert read(put(ply()), ["red", "x"]).points.tolist() == [[9, 1], [9, 4]]
    assert read(put(saved(np.savez, x=[1, 2], y=[3, 4])), ["y", "x"]).points.tolist() == [[3, 1], [4, 2]]


BAD = {
    "row 2, column 1: the value is NaN": npy([1, np.nan]),
    "complex128 values": npy([1j]),
    "shape \\(2, 2, 2\\)": npy(np.ones((2, 2, 2))),
    "is empty": npy(np.ones((0, 3))),
    "pickled": npy(np.array([{}])),
    "pickle, which": pickle.dumps(POINTS),
    "truncated: .* 48 bytes .* holds 47": npy(POINTS)[:-1],
    "truncated: its header": npy_header((10**12, 3)),
    "header cannot be read": npy(POINTS)[:30],
    "several arrays saved": npy(POINTS) * 2,
    "several arrays \\('a', 'b'\\)": saved(np.savez, a=POINTS, b=POINTS),
    "with --columns": saved(np.savez, x=[1, 2], y=[3, 4]),
    "archive cannot be read": saved(np.savez, POINTS)[:-30],
    "truncated: .* rows": ply(text=True).replace(b"vertex 2", b"vertex 2000"),
    "too many rows": ply(text=True).replace(b"vertex 2", b"vertex 1"),
    "limit of": ply(text=True).replace(b"vertex 2", b"vertex 9999999999"),
    "vertex row 2: malformed": ply(text=True).replace(b"9 5", b"9 five"),
    "row 2, column 'y'": ply(text=True).replace(b"9 5", b"9 nan"),
    "truncated: .* bytes of data": ply().replace(b"vertex 2", b"vertex 9999999999"),
    "no end_header": ply()[:60],
    "no vertices": ply().replace(b"vertex 2", b"vertex 0"),
    "no x and y": ply().replace(b" x\n", b" u\n"),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_files(put, cause):
    with pytest.raises(InputError, match=f"^{(path := put(BAD[cause]))}: .*{cause}"):
        read(path)


def test_the_limit_holds_without_allocating_and_spares_a_mapped_source(put):
    huge, small = put(npy_header((10**9, 3)), "huge.npy"), put(npy(POINTS))
    os.truncate(huge, huge.stat().st_size + 12 * 10**9)
    with pytest.raises(InputError, match="limit of 1,000,000,000"):
        read_cloud_pair(huge, small)
    assert read_cloud_pair(huge, small, map_source=True)[0].points.shape == (10**9, 3)
    with zipfile.ZipFile(bomb := put(b"", "bomb.npz"), "w") as archive:
        archive.writestr("a.npy", header := npy_header((10**9, 3)))
        archive.getinfo("a.npy").file_size = len(header) + 12 * 10**9
    with pytest.raises(InputError, match="limit of"):
        read(bomb)


@pytest.mark.parametrize("columns", [None, ["2"], ["1", "3"], ["3", "2", "1"]])
@pytest.mark.parametrize("case", [">f4", "Fortran order", "records"])
def test_mapped_source(put, case, columns):
    path = put(SAME[case])
    source, target = read_cloud_pair(path, path, columns, map_source=True)
    assert isinstance(source.points, np.memmap) and not source.points.flags.writeable
    assert type(target.points) is np.ndarray and np.array_equal(source.points, target.points)


def test_what_cannot_be_mapped(put):
    with pytest.raises(InputError, match="not evenly spaced"):
        read(put(npy(POINTS)), ["2", "1", "3"], map_source=True)
    with pytest.raises(InputError, match="mixed types"):
        read(put(SAME["records with text"]), map_source=True)


def test_pairing(put):
    def pair(text, columns=None):
        return read_cloud_pair(put(npy(RECORDS)), put(text, "b.csv"), columns)[1]

    matched = pair("Z,X,Y\n3,1,2\n")
    assert (matched.points.tolist(), matched.names) == ([[1, 2, 3]], ("X", "Y", "Z"))
    assert "by position" in pair("a,b,c\n3,1,2\n").notes[0]
    assert "by position" in pair("x,y,height\n3,1,2\n", ["1", "2", "3"]).notes[0]
    assert pair("y,w,x\n2,9,1\n", ["x", "y"]).points.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="choose the shared ones"):
        pair("y,z,w\n3,1,2\n")
    with pytest.raises(InputError, match=r"has 2 columns but .* has 3 columns"):
        pair("3,1\n")


def test_lidar(public_data):
    source, _ = read_cloud_pair(
        path := public_data / "clouds/lidar_source.ply", public_data / "clouds/lidar_target.ply"
    )
    vertices = PlyData.read(path)["vertex"]
    assert np.array_equal(source.points, np.column_stack([vertices[axis] for axis in "xyz"]))
    assert source.notes == (f"{path}: left out column 'scalar_intensity'",)


@pytest.mark.parametrize(
    "data",
    [
        npy([0, 2.5, 4]),
        npy([[0, 2.5, 4]]),
        saved(np.savez, points=POINTS, weights=[[0], [2.5], [4]]),
        "0\n2.5\n4\n",
        "0\n0.0\n2.5\n4.0\n",
        ",0\n0,0.0\n1,2.5\n2,4.0\n",
        "0,0.0\n1,2.5\n2,4.0\n",
        '"x"\n"1" 0\n"2" 2.5\n"3" 4\n',
        "Gewicht\n0\n2,5\n4\n",
        "name,w\na,0\nb,2.5\nc,4\n",
        "0,2.5,4\n",
    ],
    ids=range(11),
)
def test_weights(put, data):
    assert read_weights(put(data), 3).tolist() == [0, 2.5, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("w\n1\n-2\n3\n", r"row 2 \(line 3\).* -2 is negative"),
        ("1\nnan\n3\n", "row 2 .*NaN"),
        ("0\n0\n0\n", "all the weights are zero"),
        ("1\n2\n", "2 weights for 3 points"),
        ("1.5,2\n3,4\n5,6\n", "2 columns"),
        ("0,5\n1,7\n2,9\n", "decimal comma"),
        ("5,1\n3,2\n8,4\n", "decimal comma"),
    ],
)
def test_bad_weights(put, text, cause):
    with pytest.raises(InputError, match=cause):
        read_weights(put(text), 3)


@settings(max_examples=400)
@given(
    data=st.sampled_from(list(SAME.values())),
    at=st.integers(0, 400),
    junk=st.binary(max_size=3) | st.text("09- \n,()'x", max_size=3).map(str.encode),
    cut=st.sampled_from([0, 1, 2, 3, 999]),
)
def test_fuzz(put, data, at, junk, cut):
    at %= len(data)
    try:
        assert np.isfinite(read(put(data[:at] + junk + data[at + cut :])).points).all()
    except InputError as error:
        assert len(str(error).splitlines()) == 1


def test_imports_stay_light():
    script = "import sys, uotcli.files.clouds, uotcli.files.luts.cube, uotcli.files.runs; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "scipy", "plyfile"} & set(loaded)
