"""What an earlier release stored must keep opening. Add a folder for each new format version; never edit one."""

import numpy as np
import pytest
from PIL import Image
from support import ROOT, pixels, summary_of

from uotcli.files.runs import FORMAT_VERSION, read_run


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return ROOT / "tests" / "stored" / str(request.param)


def test_a_stored_run_and_config_continue_and_plot(uot, stored):
    uot(
        "solve",
        stored / "a.csv",
        stored / "b.csv",
        "--config",
        stored / "config.toml",
        "--init",
        stored / "run",
        "-o",
        "new",
    )
    old, new = read_run(stored / "run"), summary_of("new")
    assert new["iterations"] == 1 and new["divergence"] == pytest.approx(old.summary["divergence"])
    assert old.array("map").shape == (3, 2)
    uot("plot", stored / "run", "-o", "old.png")


def test_a_stored_lut_applies(uot, stored):
    Image.new("RGB", (1, 1), "white").save("white.png")
    uot("apply", stored / "look.cube", "white.png")
    last_entry = np.array((stored / "look.cube").read_text().split()[-3:], float)
    np.testing.assert_array_equal(pixels("white_look.png")[0, 0], np.rint(255 * last_entry))
