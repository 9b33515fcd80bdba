"""FCS files as instruments write them, put together here byte by byte."""

import struct

import flowio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_cloud_pair

from uotcli.errors import InputError
from uotcli.files.clouds import Side

EVENTS = np.array([[1.0, 200, 3], [40, 5, 60], [7, 80, 9]])
DATA_AT = 1024


def fcs(events=EVENTS, names=("A", "B", "C"), markers=(), *, data=None, slip=0, header=None, **keywords):
    data = np.asarray(events, "<f4").tobytes() if data is None else data
    last = DATA_AT + len(data) - 1 + slip
    text = {"MODE": "L", "DATATYPE": "F", "BYTEORD": "1,2,3,4", "TOT": len(events), "PAR": len(names), "NEXTDATA": 0}
    text |= {"BEGINDATA": DATA_AT, "ENDDATA": last} | {f"P{n}S": marker for n, marker in enumerate(markers, 1)}
    for n, name in enumerate(names, 1):
        text |= {f"P{n}N": name, f"P{n}B": 32, f"P{n}R": 1024, f"P{n}E": "0,0"}
    pairs = ((key, str(value).replace("/", "//")) for key, value in (text | keywords).items() if value is not None)
    text = ("/" + "".join(f"${key}/{value}/" for key, value in pairs)).encode()
    offsets = (58, 57 + len(text), *(header or (DATA_AT, last)), 0, 0)
    return (b"FCS3.0    " + "".join(f"{at:>8}" for at in offsets).encode() + text).ljust(DATA_AT) + data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fcs")

    def run(first, second=None, columns=None, where=(), **options):
        for name, data in (("a.fcs", first), ("b.fcs", second or first)):
            (folder / name).write_bytes(data)
        return read_cloud_pair(Side(folder / "a.fcs", where), folder / "b.fcs", columns, **options)[bool(second)]

    return run


SAME = {
    "one byte too far": fcs(slip=1),
    "one byte short": fcs(slip=-1),
    "blank offsets in the header": fcs(header=("", "")),
    "a wrong start in the header": fcs(header=(DATA_AT - 9, DATA_AT + 35)),
    "a wrong start in the keywords": fcs(BEGINDATA=DATA_AT - 9),
    "no count": fcs(TOT=None, BEGINDATA=None, ENDDATA=None),
    "a link to nothing": fcs(NEXTDATA=99999),
    "empty values and delimiters in values": fcs(markers=("", "GFP/FITC", "x/")),
    "big-endian doubles": fcs(
        data=EVENTS.astype(">f8").tobytes(), DATATYPE="D", BYTEORD="4,3,2,1", P1B=64, P2B=64, P3B=64
    ),
    "swapped words": fcs(data=EVENTS.astype("<f4").view("u2").reshape(-1, 2)[:, ::-1].tobytes(), BYTEORD="3,4,1,2"),
    "a type for one channel": fcs(
        data=b"".join(struct.pack("<fIf", a, int(b), c) for a, b, c in EVENTS), P2DATATYPE="I"
    ),
    "gain": fcs(EVENTS * [1, 4, 1], P2G=4),
    "logarithms": fcs(np.c_[np.log10(EVENTS[:, 0]), EVENTS[:, 1:]], P1E="4,1"),
    "a logarithmic amplifier": fcs(np.c_[256 * np.log10(EVENTS[:, 0]), EVENTS[:, 1:]], P1E="4,0"),
}


@pytest.mark.parametrize("case", SAME)
def test_bent_files_give_their_events(read, case):
    cloud = read(SAME[case])
    np.testing.assert_allclose(cloud.points, EVENTS, rtol=1e-6)
    assert cloud.names == ("A", "B", "C")


@settings(max_examples=40)
@given(sizes=st.lists(st.integers(2, 8), min_size=3, max_size=3), order=st.sampled_from(["little", "big"]))
def test_integers_of_any_widths_lose_the_bits_above_their_range(read, sizes, order):
    flagged = ((int(v) | 1 << 8 * size - 1, size) for row in EVENTS for v, size in zip(row, sizes, strict=True))
    data = b"".join(value.to_bytes(size, order) for value, size in flagged)
    widths = {f"P{n}B": 8 * size for n, size in enumerate(sizes, 1)}
    file = fcs(data=data, DATATYPE="I", BYTEORD="1,2" if order == "little" else "2,1", P2R=1000, **widths)
    assert read(file).points.tolist() == EVENTS.tolist()


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (fcs()[:-1], "fewer than the 3 events"),
        (fcs(TOT=4, NEXTDATA=DATA_AT + 36) + fcs(), "fewer than the 4 events"),
        (fcs(TOT=0, data=b""), "is empty"),
        (fcs(MODE="C"), "histograms"),
        (fcs(DATATYPE="I", P2B=10), "in 10 bits"),
        (fcs(PAR=10**9), "does not describe them"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_named(read, file, cause):
    with pytest.raises(InputError, match=cause):
        read(file)


def test_the_first_data_set_is_taken_unless_another_is_named(read):
    file = b"".join(fcs(n * EVENTS, NEXTDATA=(DATA_AT + 36) * (n < 3)) for n in (1, 2, 3))
    assert "first of its 3 data sets" in read(file).notes[0] and read(file).points.tolist() == EVENTS.tolist()
    assert read(file, key="3").points.tolist() == (3 * EVENTS).tolist()
    with pytest.raises(InputError, match="numbered 1 to 3"):
        read(file, key="4")


def test_clocks_are_no_coordinates(read):
    for name in ("HDR-T", "TIME", "Time LSW", "Event #"):
        assert read(fcs(names=("A", name, "Timer"))).names == ("A", "Timer")
    rising = np.c_[np.arange(200), np.arange(200) % 7, np.arange(200)]
    cloud = read(fcs(rising, markers=("", "Time", "Time (10 s)")))
    assert cloud.names == ("A", "B") and "used 'A', never falling" in cloud.notes[1]


PANEL = fcs(markers=("CD4", "CD8", ""))


@pytest.mark.parametrize("columns", [None, ["CD4", "CD8", "C"], ["A", "B", "C"], ["1-3"]])
def test_markers_win_over_channels(read, columns):
    target = read(PANEL, fcs(EVENTS[:, [1, 0, 2]], markers=("cd8", "CD4", "")), columns)
    assert target.points.tolist() == EVENTS.tolist()
    assert "by marker where the channels differ: 'CD4' is 'A' there and 'B' here" in target.notes[0]


def test_other_panels(read):
    assert read(PANEL, fcs()).notes == ()
    assert "'B' is 'CD8' there and 'CD19' here" in read(PANEL, fcs(markers=("CD4", "CD19", ""))).notes[0]
    with pytest.raises(InputError, match="choose the shared ones"):
        read(PANEL, fcs(markers=("CD8", "CD19", "")))
    crossed = read(fcs(markers=("B", "", "")), columns=["B"])
    assert crossed.names == ("A",) and "one column's marker and another's channel" in crossed.notes[0]
    pulses, events = ("F1-A", "F1-H", "F2-A", "F2-H"), np.arange(8).reshape(2, 4)
    first, second = (fcs(events, pulses, markers) for markers in ("xxyy", "yyxx"))
    assert read(first, second).names == ("F2-A", "F2-H", "F1-A", "F1-H")


def test_a_table_of_markers_pairs_with_a_panel(tmp_path):
    (tmp_path / "a.fcs").write_bytes(PANEL)
    (tmp_path / "b.csv").write_text("C,CD8,CD4\n3,2,1\n")
    assert read_cloud_pair(tmp_path / "a.fcs", tmp_path / "b.csv")[1].points.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("spill", [{"SPILLOVER": "2,C,A,1,0.25,0.5,1"}, {"SPILL": "2,3,1,1,0.25,0.5,1"}])
def test_compensation_gives_back_what_the_dyes_gave_off(read, spill):
    a, b, c = EVENTS.T
    file = fcs(np.c_[a + c / 4, b, c + a / 2], **spill)
    assert "--compensate" in read(file).notes[0]
    np.testing.assert_allclose(read(file, columns=["A"], compensate=True).points[:, 0], a)
    gated = read(file, where=["A<8"], compensate=True, arcsinh=5)
    np.testing.assert_allclose(gated.points, np.arcsinh(EVENTS[[0, 2]] / 5))


@pytest.mark.parametrize(
    ("spill", "cause"),
    [(None, "no spillover"), ("2,A,B", "lacks the 2×2"), ("1,D,1", "lacks: 'D'"), ("2,A,B,1,1,1,1", "inverted")],
)
def test_compensation_is_never_skipped(read, spill, cause):
    with pytest.raises(InputError, match=f"b.fcs: cannot be compensated: .*{cause}"):
        read(fcs(SPILL="1,A,1"), fcs(SPILL=spill), compensate=True)


@pytest.mark.filterwarnings("ignore:FCS file")
@pytest.mark.parametrize(
    ("name", "key", "origin", "kept"),
    [
        ("macsquant30.fcs", None, 0, slice(1, None)),
        ("macsquant31.fcs", None, 0, slice(None)),
        ("coulter.lmd", None, 0, slice(None)),
        ("coulter.lmd", "2", 363602, slice(-1)),
    ],
)
def test_instruments_files_agree_with_flowio(public_data, name, key, origin, kept):
    path = public_data / "cells" / name
    expected = flowio.FlowData(path, ignore_offset_error=True, nextdata_offset=origin).as_array()
    np.testing.assert_allclose(read_cloud_pair(path, path, key=key)[0].points, expected[:, kept], rtol=1e-13)
