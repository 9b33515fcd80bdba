import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import read_cloud_pair

from uotcli.errors import InputError

POINTS = [[1.5, -2.25, 1234.5], [4.5, 5.0, 6.75]]
ROWS = "1.5,-2.25,1234.5\n4.5,5.0,6.75\n"
XYZ = ("x", "y", "z")


def prefixed(first, second):
    return first + ROWS.replace("\n", "\n" + second, 1)


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, encoding="utf-8"):
        (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_cloud_pair(path, path, columns)[0]

    return read


SAME = {
    "bare": (ROWS, None),
    "header": ("x,y,z\n" + ROWS, XYZ),
    "spaces after commas": ("x, y, z\n" + ROWS.replace(",", ", "), XYZ),
    "tabs after commas": (ROWS.replace(",", ",\t"), None),
    "tabs": (("x,y,z\n" + ROWS).replace(",", "\t"), XYZ),
    "aligned": ("  x  y  z\n 1.5 -2.25\t1234.5\n 4.5   5.0\t6.75", XYZ),
    "decimal commas": ("x;y;z\n1,5;-2,25;1234,5\n4,5;5;6,75\n", XYZ),
    "decimal commas and spaces": ("1,5 -2,25 1234,5\n4,5 5 6,75\n", None),
    "quoted decimal commas": ('"1,5","-2,25","1234,5"\n"4,5",5,"6,75"\n', None),
    "declared delimiter": ("sep=;\nx;y;z\n" + ROWS.replace(",", ";"), XYZ),
    "thousands": (ROWS.replace("1234.5", '"1,234.5"'), None),
    "German thousands": ("1,5;-2,25;1.234,5\n4,5;5;6,75\n", None),
    "French thousands": ("1,5;−2,25;1\u202f234,5\n4,5;5;6,75\n", None),
    "Fortran": ("1.5D0 -2.25D+00 1.2345D3\n4.5 5. 6.75\n", None),
    "pandas index": (",x,y,z\n" + prefixed("0,", "1,"), XYZ),
    "pandas default header": ("0,1,2\n" + ROWS, None),
    "pandas defaults": (",0,1,2\n" + prefixed("7,", "3,"), None),
    "pandas saved twice": (",Unnamed: 0,x,y,z\n" + prefixed("0,0,", "1,1,"), XYZ),
    "pandas default header and labels": ("name,0,1,2\n" + prefixed("a,", "b,"), ("0", "1", "2")),
    "wavelengths": ("id,400,500,600\n" + prefixed("7,", "3,"), ("400", "500", "600")),
    "named index": ("ID,x,y,z\n" + prefixed("17,", "3,"), XYZ),
    "R csv": ('"","x","y","z"\n' + prefixed('"1",', '"2",'), XYZ),
    "R table": (('"x","y","z"\n' + prefixed('"8",', '"3",')).replace(",", " "), XYZ),
    "R unquoted": ("x,y,z\n" + prefixed("a,", "b,"), XYZ),
    "savetxt": ("# made today\n# x y z\n" + ROWS, XYZ),
    "CloudCompare": ("//x y z\n2\n" + ROWS.replace(",", " "), XYZ),
    "molecule": ("2\nframe 1\n" + prefixed("C,", "H,").replace(",", " "), None),
    "title": ("Scan 12, March\n\nx,y,z\n" + ROWS, XYZ),
    "padded title": ("Scan,,\n,,\nx,y,z\n" + ROWS + ",,\n", XYZ),
    "title without header": ("Point cloud\n" + ROWS.replace(",", " "), None),
    "numbered names": ("400nm,500nm,600nm\n" + ROWS, ("400nm", "500nm", "600nm")),
    "settings above a header": ("rate,1000\ngain,2,\nx,y,z\n" + ROWS, XYZ),
    "units": ("x,y,z\nm,m,m\n" + ROWS, XYZ),
    "comments": ("% a\nx,y,z\n\n" + ROWS.replace("\n", " # b\n\n#1,2,3\n"), XYZ),
    "trailing delimiters": ("x,y,z\n" + ROWS.replace("\n", ",\n"), XYZ),
    "labels": ("name,x,y,z\n" + prefixed('"a, 1\nb",', "#ff8800,"), XYZ),
    "labels like numbers": ("well,x,y,z\n" + prefixed("1_1,", "1_2,"), XYZ),
    "sparse remarks": ("x,y,z,remark\n1.5,-2.25,1234.5,\n4.5,5.0,6.75,odd\n", XYZ),
}


@pytest.mark.parametrize("case", SAME)
def test_gives_the_clean_result(read, case):
    text, names = SAME[case]
    cloud = read(text)
    assert (cloud.points.tolist(), cloud.names) == (POINTS, names)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("0\n1\n", [[0], [1]]),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("3,25\n7,10\n", [[3, 25], [7, 10]]),
        ("3,25\n7,05\n", [[3.25], [7.05]]),
        ("sep=;\nt\n3,25\n7\n", [[3.25], [7]]),
        ("1,234;2,500\n", [[1.234, 2.5]]),
        ("100 200 300\n400 500 600\n", [[100, 200, 300], [400, 500, 600]]),
        ("Na,K\n1,2\n", [[1, 2]]),
        ("no,1.5\nyes,2.5\n", [[1.5], [2.5]]),
        ('Scan\n""\nt\n1.5\n', [[1.5]]),
        ("5", [[5]]),
    ],
)
def test_small_tables(read, text, points):
    assert read(text).points.tolist() == points


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cell,a,b\nc1,1.5,(0.4)\nc2,(2.1),0.3\nc3,(0.2),(0.9)\nc4,0.8,0.6\n", r"row 2 \(line 3\).*'\(2.1\)' is not a"),
        ("(0.2),(0.9),$3\n" + ROWS, "row 1 .*is not a number"),
        ("x,y,z\n5%,6%,7%\n" + ROWS, "row 1 .*is not a number"),
        ("x,y,z\n1.5m,2m,3m\n" + ROWS, "row 1 .*is not a number"),
        ("cell,x,y,z\nc0,low,low,high\n" + prefixed("c1,", "c2,"), "row 1 .*'low' is not a number"),
        ("1,2\nx,y,z\n" + ROWS, "row 1 .*2 field"),
        ("x,y,z\n", "no rows of numbers"),
        ("# nothing\n", "no rows of numbers"),
        (ROWS + "1,nan,3\n", r"row 3 \(line 3\), column 2: .*NaN"),
        ("x,y,z\n" + ROWS + "1,2,-Inf\n", r"row 3 \(line 4\), column 'z': .*infinite"),
        (ROWS + "1,,3\n", "row 3 .*missing"),
        (ROWS + "#N/A,2,3\n", "row 3 .*missing"),
        ("NA,NA,NA\n" + ROWS, "row 1 .*missing"),
        ('w\n1.5\n""\n2.5\n', "row 2 .*missing"),
        ("1,oops,3\n" + ROWS, "row 1 .*'oops' is not a number"),
        ("x,y,z\n" + ROWS + "x,y,z\n" + ROWS, "row 3 .*'x' is not a number"),
        ("x,y\n1,5%\n2,7%\n", "'5%' is not a number"),
        (ROWS + "1,2", "row 3 .* 2 field.*truncated"),
        ("1,2\n" + ROWS, "row 1 .* 2 field"),
        (ROWS + "1,2,3,4\n" + ROWS, "row 3 .* 4 field"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "2 names but the rows have 4"),
        ("x,y,z\n1,2\n3,4\n", "3 names but the rows have 2"),
        ("1,5;2\n2.5;3\n", "row 2 .*decimal mark"),
        ('"1,234",5\n"2,500",7\n', "decimal mark or separate thousands"),
        ("0,1,2\n3,4,5\n", "point or a header"),
        ("0\n0.5\n0.25\n", "point or a header"),
        ("400,500,600\n" + ROWS * 5, "point or a header"),
        (",2,3\n4,5,6\n9,8,7\n", "row 1 .*missing"),
        ("t\nabout 1.5\n2.5\n3.5\n", "row 1 .*2 field"),
        ("t\n3,25\n7,5\n", "decimal comma"),
        ("".join(f"{row},0.5\n" for row in range(6)), "counts the rows"),
        (prefixed("a,", "b,") + "Total,6,2.75,1241.25\n", "summary"),
    ],
)
def test_names_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_says_what_it_left_out(read):
    notes = "\n".join(read("Scan\n,kind,x,y,z\n" + prefixed("0,a,", ",,,,\n1,b,")).notes)
    for part in ("line 1 ('Scan')", "row index", "'kind' (text)", "empty cells"):
        assert part in notes
    assert "Windows-1252" in read("größe\n1.5\n", encoding="cp1252").notes[0]
    assert "look like rows" in read("name,x\n#1,0.5\nb,1.5\n").notes[0]
    assert "decimal mark" in read("1.234;5\n2.500;7\n").notes[0]


def test_columns(read):
    text = ",größe,y,kind,z\n0,1,NA,a,3\n1,4,5,b,6\n"
    assert read(text, ["Z", "größe"], "cp1252").points.tolist() == [[3, 1], [6, 4]]
    assert read(text, ["1", "4"], "utf-16").names == ("größe", "z")
    for columns, cause in [(["kind"], "is text"), (["w"], "no column 'w'"), (["0"], "1 to 4"), (["z", "4"], "twice")]:
        with pytest.raises(InputError, match=cause):
            read(text, columns)


@pytest.mark.parametrize(("cell", "cause"), [("x", "'x' is not a number"), ("1,2", "has 4 field")])
def test_a_fault_far_down(read, cell, cause):
    rows = ["a,1.5,2.5"] * 3000
    rows[2002] = f"a,1.5,{cell}"
    with pytest.raises(InputError, match=f"row 2003 .*{cause}"):
        read("\n".join(rows))


def test_cytometry(public_data):
    source, target = read_cloud_pair(public_data / "clouds/cyto_FTV_1.csv", public_data / "clouds/cyto_W2_1.csv")
    assert (source.points.shape, target.points.shape) == ((21900, 7), (31342, 7))
    assert source.names == target.names == ("CCR7", "CD4", "CD45RA", "CD3", "HLADR", "CD38", "CD8")
    assert source.points[0, 0] == 1901.470703125


@settings(max_examples=100)
@given(
    points=arrays(float, st.tuples(st.integers(1, 5), st.integers(2, 4)), elements=st.floats(-1e300, 1e300)),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    index=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_round_trip(read, points, dialect, quoting, index, encoding):
    writer = csv.writer(text := io.StringIO(), delimiter=dialect[0], quoting=csv.QUOTE_ALL)
    names = ("é", "b b", "c", "d")[: points.shape[1]]
    writer.writerow([""] * index + list(names))
    cells = [[f"{value:.17e}".replace(".", dialect[1]) for value in row] for row in points]
    csv.writer(text, delimiter=dialect[0], quoting=quoting).writerows([k] * index + row for k, row in enumerate(cells))
    cloud = read(text.getvalue(), encoding=encoding)
    assert (cloud.points.tolist(), cloud.names) == (points.tolist(), names)


PIECES = st.sampled_from([*'01.,;\t -e"#x|²٣\xa0\f', "\n", "\n", "2.5", "NA", "nan", "id", "sep=", "0,1", "1e999"])


@settings(max_examples=400)
@given(
    text=st.sampled_from(["", *(text for text, _ in SAME.values())]),
    at=st.integers(0, 50),
    cut=st.integers(0, 9),
    junk=st.lists(PIECES, max_size=12).map("".join),
)
def test_fuzz(read, text, at, cut, junk):
    try:
        points = read(text[:at] + junk + text[at + cut :]).points
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        assert points.size and np.isfinite(points).all()
