"""Files that appear whole or not at all."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from uotcli.errors import InputError, UotError
from uotcli.files.pipes import PIPE, whole_to_stdout


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written. Missing folders count as creatable."""
    if path == PIPE:
        if sys.stdout.isatty():
            raise InputError("-: stands for stdout, which is a terminal; pipe it, or name a file with -o")
        return
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{path}: cannot write: it is read-only or not a regular file")
        nearest = next(folder for folder in Path(os.path.realpath(path)).parents if folder.exists())
        # One attempt: on Windows, tempfile takes a refusal for a clash of names and tries two billion others.
        probe = nearest / _temporary_name()
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes `path`'s place when the block ends without an error."""
    if path == PIPE:
        with whole_to_stdout() as spool:
            yield spool
        return
    final = Path(os.path.realpath(path))  # write through a link instead of replacing it
    partial = final.with_name(_temporary_name())
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(final, partial)
        os.replace(partial, final)
    except OSError as error:
        raise UotError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _temporary_name() -> str:
    return f".uot-{os.urandom(6).hex()}.tmp"
