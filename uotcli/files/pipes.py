"""The name `-`, which stands for stdin among the inputs and for stdout as an output."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, BinaryIO, cast

from uotcli.errors import InputError, UotError

PIPE = Path("-")


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """A file that can be sought in, and opened again later."""
    with open(os.dup(_spooled(sys.stdin).fileno()) if path == PIPE else path, "rb") as file:
        if path == PIPE:
            file.seek(0)
        yield file


@contextmanager
def whole_to_stdout() -> Iterator[BinaryIO]:
    """Nothing is sent unless the block ends without an error."""
    try:
        with tempfile.TemporaryFile() as file:
            yield cast(BinaryIO, file)
            file.seek(0)
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except OSError as error:
        raise UotError(f"stdout: cannot write: {error.strerror or error}") from error


@lru_cache(maxsize=1)
def _spooled(stdin: IO[str]) -> IO[bytes]:
    if stdin is None or stdin.isatty():
        raise InputError("-: stands for stdin, but nothing is piped in")
    file = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(stdin.buffer, file)  # type: ignore[attr-defined]
    file.flush()
    return file
