"""The samples are from cjxl: two flat halves at half opacity, in a profile whose first primary is Adobe RGB's green."""

from pathlib import Path

import numpy as np
import pytest
from support import levels_apart

from uotcli.errors import InputError
from uotcli.files.images import convert_colors, libjxl, read_image

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.skipif(not libjxl.library(), reason="imagecodecs hides libjxl's functions")
@pytest.mark.parametrize(("name", "most"), [("lossless", 0), ("lossy", 2)])
def test_an_embedded_profile_is_used(tmp_path, name, most):
    picture = read_image(path := SAMPLES / f"profile_{name}.jxl")
    assert picture.notes == () and (picture.alpha == 128).all()
    assert levels_apart(picture.rgb[4, [4, 28]], np.array([[230, 60, 40], [6, 6, 6]])).max() <= most
    red, green, blue = convert_colors(picture.rgb[4, 4], picture.icc, None)
    assert red == 0 and green > 220 and blue < 80
    (tmp_path / "cut.jxl").write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="truncated or corrupt"):
        read_image(tmp_path / "cut.jxl")


def test_a_note_says_when_it_cannot_be(monkeypatch):
    monkeypatch.setattr(libjxl, "library", lambda: None)
    picture = read_image(SAMPLES / "profile_lossy.jxl")
    assert "cannot be read" in picture.notes[0] and picture.rgb[4, 4].argmax() == 1
