import subprocess
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import needs_ffmpeg

from uotcli.errors import InputError
from uotcli.files.luts.cube import read_cube, write_cube

ROWS = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n0 0 1\n1 0 1\n0 1 1\n1 1 1\n"
CLEAN = "LUT_3D_SIZE 2\n" + ROWS


def identity(size):
    return np.moveaxis(np.indices((size,) * 3), 0, -1) / (size - 1)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (path := tmp_path / "a.cube").write_bytes(text.encode(encoding))
        return read_cube(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        '# é\n\nTITLE "a # 1"\n' + CLEAN.replace("\n", " # note\r\n\r\n").replace(" ", "\t"),
        CLEAN.lower().replace("1", "1,0"),
        CLEAN + "DOMAIN_MIN 0 0 0\n",
    ],
    ids=["clean", "comments", "decimal commas", "late keyword"],
)
def test_red_is_fastest(read, text, encoding):
    cube = read(text, encoding)
    assert cube.table.dtype == np.float32
    assert np.array_equal(cube.table, identity(2))
    assert (cube.domain.tolist(), cube.shaper) == ([[0, 0, 0], [1, 1, 1]], None)


def test_dialects(read):
    assert read("DOMAIN_MIN 0 -1 0\nDOMAIN_MAX 1 2 3\n" + CLEAN).domain.tolist() == [[0, -1, 0], [1, 2, 3]]
    curve = read("LUT_1D_SIZE 2\nDOMAIN_MAX 2 2 4\n0 0 0\n1 .5 .25\n")
    assert (curve.table, curve.shaper[1].tolist(), curve.shaper_domain[1].tolist()) == (None, [1, 0.5, 0.25], [2, 2, 4])
    both = read("LUT_1D_SIZE 2\nLUT_1D_INPUT_RANGE -1 4\nLUT_3D_SIZE 2\nLUT_3D_INPUT_RANGE 0 2\n0 0 0\n2 2 2\n" + ROWS)
    assert (both.shaper_domain.tolist(), both.domain[1].tolist()) == ([[-1] * 3, [4] * 3], [2] * 3)
    assert both.shaper.tolist() == [[0] * 3, [2] * 3]
    assert np.array_equal(both.table, identity(2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROWS, "no LUT_3D_SIZE"),
        ("LUT_3D_SIZE 2\n", "truncated"),
        (CLEAN[:-6], "truncated: .* 8 rows and it holds 7"),
        (CLEAN[:-3], "line 9: .*truncated"),
        (CLEAN + "1 1 1\n", "too many rows"),
        (CLEAN.replace("1 0 0", "nan 0 0"), "line 3: .*finite"),
        (CLEAN.replace("1 0 0", "1e60 0 0"), "line 3: .*finite"),
        ("LUT_3D_SIZE 257\n" + ROWS, "limit of 256"),
        ("LUT_3D_SIZE 2.5\n" + ROWS, "whole number"),
        ("LUT_3D_SIZE 3\n" + CLEAN, "line 2: .*contradicts"),
        ("DOMAIN_MAXX 2 2 2\n" + CLEAN, "line 1: .*keyword"),
        ("DOMAIN_MAX 1 0 1\n" + CLEAN, "range is empty"),
        ("DOMAIN_MAX 2 2 2\nLUT_3D_INPUT_RANGE 0 1\n" + CLEAN, "contradicts"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(
    table=arrays(np.float32, (3, 3, 3, 3), elements=st.floats(-2, 2, width=32)),
    title=st.text() | st.just('a"\nLUT_3D_SIZE 9\r\udcff' + "é" * 600),
)
def test_round_trip(tmp_path, table, title):
    write_cube(path := tmp_path / "a.cube", table, title)
    np.testing.assert_allclose(read_cube(path).table, table, atol=1e-6)
    first = path.read_text("utf-8").splitlines()[0]
    assert first.count('"') == 2 and len(first.encode()) < 250


@needs_ffmpeg
def test_ffmpeg_applies_it(tmp_path):
    write_cube(tmp_path / "a.cube", identity(5)[..., [1, 2, 0]], '[red] "é"\n')
    command = "ffmpeg -v error -f rawvideo -pix_fmt rgb24 -s 1x1 -i - -vf lut3d=a.cube -f rawvideo -"
    result = subprocess.run(command.split(), input=bytes([10, 120, 250]), cwd=tmp_path, capture_output=True, check=True)
    np.testing.assert_allclose(list(result.stdout), [120, 250, 10], atol=1)


@settings(max_examples=150)
@given(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 8), junk=st.text('019 .,-e#\n"\xa0_nafLUT\f', max_size=6))
def test_fuzz(read, at, cut, junk):
    with suppress(InputError):
        assert np.isfinite(read(CLEAN[:at] + junk + CLEAN[at + cut :]).table).all()
