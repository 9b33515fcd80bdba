"""A lock between processes that ends with its holder, and whose file is gone once it is released.

The system holds the lock, not the file's existence, so a file that a crash left behind stops nobody.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

PAUSE, OPENING_TRIES = 0.02, 50  # longer outwaits a slower deletion, and is later to report a real refusal


def locked(path: Path) -> AbstractContextManager[None]:
    return _windows_lock(path) if sys.platform == "win32" else _posix_lock(path)


@contextmanager
def _posix_lock(path: Path) -> Iterator[None]:
    fcntl = import_module("fcntl")
    while True:
        with open(path, "ab") as file:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:  # the last holder removed the file that we waited on
                continue
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


@contextmanager
def _windows_lock(path: Path) -> Iterator[None]:
    msvcrt = import_module("msvcrt")
    try:
        with _opened(path) as file:
            while True:
                try:
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                except PermissionError:  # a living process holds it
                    time.sleep(PAUSE)
                    continue
                except OSError:  # some network file systems have no locks
                    pass
                break
            yield
    finally:
        with suppress(OSError):  # refused while another process has it open; the last one succeeds
            path.unlink()


def _opened(path: Path) -> BinaryIO:
    for _ in range(OPENING_TRIES):
        with suppress(PermissionError):  # also what Windows says of a file that is being deleted
            return open(path, "ab")
        time.sleep(PAUSE)
    return open(path, "ab")
