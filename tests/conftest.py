from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from PIL import Image
from support import ROOT, photo

import uotcli
from uotcli.backend.devices import Device
from uotcli.backend.guard import Guard
from uotcli.cli.main import main
from uotcli.options import Options

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """Third-party test files, which are kept outside the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party test files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def samples():
    return ROOT / "sample_images"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["numpy", "torch"])
def backend(request, monkeypatch):
    """Runs a test on each back end: the public functions take it by default, and `put` makes its arrays."""
    for name in ("solve", "transfer", "loss"):
        monkeypatch.setattr(uotcli, name, partial(getattr(uotcli, name), backend=request.param))
    return Device("cpu", request.param)


@pytest.fixture
def put(backend):
    """For tests that call the layers below the public functions, and so must stand in for their guard."""
    with Guard(Options()):
        yield backend.put


@pytest.fixture
def uot(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty current folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture
def refused(uot):
    """Runs a command line that must fail with status 2 and one line, and returns that line."""

    def run(*arguments):
        printed = uot(*arguments, status=2)
        assert printed.out == ""
        (line,) = printed.err.splitlines()
        return line

    return run


@pytest.fixture
def clouds(tmp_path, rng):
    """a.npy and b.npy in the current folder of `uot`."""
    x, y = rng.random((60, 2)), rng.random((45, 2)) + 0.2
    np.save(tmp_path / "a.npy", x)
    np.save(tmp_path / "b.npy", y)
    return x, y


@pytest.fixture
def photos(tmp_path):
    """src.png and tgt.png in the current folder of `uot`."""
    source, target = photo("coffee.png", 48, 32), photo("astronaut.png", 40, 40)
    Image.fromarray(source).save(tmp_path / "src.png")
    Image.fromarray(target).save(tmp_path / "tgt.png")
    return source, target
