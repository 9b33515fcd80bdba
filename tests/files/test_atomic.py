import os
import subprocess
import sys

import pytest

from uotcli.errors import InputError
from uotcli.files.atomic import atomic_file, check_writable


def test_replaces_through_a_link_and_keeps_the_mode(tmp_path):
    (real := tmp_path / "real").write_bytes(b"old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    with atomic_file(link) as file:
        file.write(b"new")
        assert real.read_bytes() == b"old"
    assert (real.read_bytes(), real.stat().st_mode & 0o777, link.is_symlink()) == (b"new", 0o640, True)
    assert sorted(os.listdir(tmp_path)) == ["link", "real"]


@pytest.mark.parametrize(
    ("accident", "status", "message"),
    [
        ("os.kill(os.getpid(), 9)", -9, ""),
        ("raise KeyboardInterrupt", -2, "KeyboardInterrupt"),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))", 1, "cannot write: File too large"),
    ],
)
def test_an_accident_leaves_the_earlier_file(tmp_path, accident, status, message):
    (path := tmp_path / "a").write_bytes(b"old")
    script = f"""
import os, pathlib, resource, sys
from uotcli.files.atomic import atomic_file
with atomic_file(pathlib.Path(sys.argv[1])) as file:
    file.write(b"new" * 10)
    {accident}
"""
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (result.returncode, path.read_bytes()) == (status, b"old")
    assert message in result.stderr
    assert status == -9 or os.listdir(tmp_path) == ["a"]


def test_check_writable(tmp_path):
    check_writable(tmp_path / "new" / "deep" / "a")
    assert os.listdir(tmp_path) == []
    with pytest.raises(InputError, match="is a folder"):
        check_writable(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / "file" / "a")
