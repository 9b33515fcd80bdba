"""The optional libraries behind the formats of other fields, and their errors."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from uotcli.errors import InputError, first_line
from uotcli.files.text import MAX_TEXT_BYTES


def library(path: Path, module: str, format: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{path}: reading {format} needs the optional extra uotcli[data]: pip install {package}"
        ) from error


@contextmanager
def parsing(path: Path, format: str) -> Iterator[None]:
    """On damaged files, libraries raise errors of every kind."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: is truncated, damaged or not {format}: {first_line(error)[:200]}") from error


def check_unpacked_size(path: Path, limit: int = MAX_TEXT_BYTES) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise InputError(f"{path}: unpacks to more than the limit of {limit / 2**30:.2g} GiB")
