"""What Windows does differently, by emulation."""

import fcntl
import os
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import UOT

from uotcli.cli import saving
from uotcli.cli.main import uot as group
from uotcli.errors import InputError
from uotcli.files import locks
from uotcli.files.atomic import check_writable


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("command", ["", *group.commands])
def test_help_can_be_piped_in_a_legacy_encoding(encoding, command):
    done = subprocess.run(
        [*UOT, *command.split(), "-h"], capture_output=True, env={**os.environ, "PYTHONIOENCODING": encoding}
    )
    assert (done.returncode, done.stderr) == (0, b"") and b"Usage" in done.stdout and b"\\u" not in done.stdout


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs the list of mapped files")
@pytest.mark.parametrize("line", ["transfer src.png tgt.png --run-dir run.uot", "solve a.npy b.npy -o run.uot"])
def test_no_file_of_a_run_is_mapped_when_it_is_replaced(uot, photos, clouds, monkeypatch, line):
    uot(*line.split())
    mapped, write_run = [], saving.write_run

    def watching(*arguments):
        mapped.append(str(Path("run.uot").resolve()) in Path("/proc/self/maps").read_text())
        write_run(*arguments)

    monkeypatch.setattr(saving, "write_run", watching)
    uot(*line.split(), "--init", "run.uot")
    assert mapped == [False]


def test_a_folder_that_refuses_new_files_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(*arguments, **named):
        tries.append(arguments)
        assert len(tries) < 100
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(InputError, match="Access is denied"):
        windows.setattr("tempfile._os", SimpleNamespace(**{**vars(os), "name": "nt", "open": refuse}))
        windows.setattr(os, "open", refuse)
        check_writable(tmp_path / "a.png")
    assert len(tries) == 1


@pytest.fixture
def msvcrt(monkeypatch):
    def locking(descriptor, mode, size):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(13, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))


def test_a_stale_lock_stops_nobody_and_a_held_one_is_waited_for(tmp_path, msvcrt):
    (path := tmp_path / "lock").touch()
    entered = threading.Event()

    def second():
        with locks.locked(path):
            entered.set()

    with locks.locked(path):
        (waiter := threading.Thread(target=second, daemon=True)).start()
        assert not entered.wait(0.2)
    waiter.join(30)
    assert entered.is_set() and not path.exists()
