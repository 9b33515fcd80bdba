"""Run folders: the arrays, log and summary of one solve."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np

from uotcli.errors import InputError, UotError
from uotcli.files import swap
from uotcli.files.atomic import check_writable
from uotcli.files.npy import load_npy
from uotcli.files.text import read_text

FORMAT_VERSION = 1
MAX_OTHER_FILES = 10_000

_SUMMARY, _LOG, _PLAN = "summary.json", "log.csv", "plan.npz"
_OF_A_SIDE = ("colors", "marginal", "points", "weights")
_ARRAYS = ("f", "g", "map", *(f"{side}_{what}" for side in ("source", "target") for what in _OF_A_SIDE))
_LOG_COLUMNS = ("iteration", "seconds", "objective", "gap", "residual")
_FORMULA = re.compile(r"(?![-+]?[0-9.]+$)\s*[=+\-@]")

Table = Sequence[Sequence[object]]  # a header, then rows
Arrays = Mapping[str, Any]


@dataclass(frozen=True)
class Run:
    """One run as it was when read, even if its folder is replaced later."""

    folder: Path
    summary: dict[str, Any]
    log: dict[str, np.ndarray]
    _mapped: dict[str, np.ndarray] = field(repr=False)

    def has(self, name: str) -> bool:
        """Whether the run holds the array `name`, such as "map"."""
        return name in self._mapped

    def array(self, name: str) -> np.ndarray:
        if not self.has(name):
            raise InputError(f"{self.folder}: this run has no {name}.npy")
        return np.array(self._mapped[name])


def summary_json(summary: Mapping[str, object], indent: int | None = None) -> str:
    """Strict JSON, on one line unless it is indented."""
    return json.dumps(_plain({"format_version": FORMAT_VERSION, **summary}), indent=indent, allow_nan=False)


def check_run_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a folder that could not be written or where writing would lose a file."""
    real = Path(os.path.realpath(folder))
    try:
        if not swap.last_whole(real).exists():
            check_writable(folder)
            return
        if real.is_file():
            raise InputError(f"{folder}: is a file, not a folder")
        if Path.cwd().is_relative_to(real) or os.path.ismount(real):
            what = "is a mount point" if os.path.ismount(real) else "is or holds the current folder"
            raise InputError(
                f"{folder}: {what}, and a run folder is replaced whole; name a subfolder, such as {folder / 'run'}"
            )
        with swap.exclusive(real, _owned):
            _check_contents(folder, real, inputs)
    except OSError as error:
        raise InputError(f"{folder}: cannot write in and beside it: {error.strerror or error}") from error


def write_run(
    folder: Path,
    summary: Mapping[str, object],
    arrays: Arrays,
    log: Sequence[Mapping[str, float | int | None]],
    plan: Arrays | None = None,
    tables: Mapping[str, Table] | None = None,
) -> None:
    """Replace the run in `folder` in one step, keeping whatever else it holds. `plan` is in compressed sparse rows."""
    columns = list(dict.fromkeys([*_LOG_COLUMNS, *(log[0] if log else ())]))
    tables = {**(tables or {}), "log": [columns, *([row.get(name) for name in columns] for row in log)]}
    try:
        with swap.replacing(Path(os.path.realpath(folder)), _owned) as stage:
            for name, array in arrays.items():
                with _durable(stage / f"{name}.npy") as file:
                    # Given a real file, NumPy writes through C buffers and can miss a full disk.
                    np.save(SimpleNamespace(write=file.write), array, allow_pickle=False)
            if plan is not None:
                with _durable(stage / _PLAN) as file:
                    np.savez(file, format=b"csr", **plan)
            for name, table in tables.items():
                with _durable(stage / f"{name}.csv") as file:
                    file.write(table_text(table).encode(errors="replace"))
            files = sorted([*os.listdir(stage), _SUMMARY])
            with _durable(stage / _SUMMARY) as file:
                file.write(summary_json({**summary, "files": files}, indent=2).encode() + b"\n")
    except OSError as error:
        raise UotError(f"{folder}: cannot write: {error.strerror or error}") from error


def remove_run(folder: Path) -> None:
    """Remove a run's own files, and its folder if they were all that it held."""
    with suppress(OSError), swap.exclusive(folder, _owned):
        for name in reversed(_owned(folder)):
            (folder / name).unlink()
        folder.rmdir()


def read_run(folder: Path) -> Run:
    """Read a run folder, even while a solve is checkpointing into it."""
    while True:
        before = _stamp(folder)
        try:
            run = _read(swap.last_whole(folder))
        except InputError:
            if _stamp(folder) == before:
                raise
        else:
            if _stamp(folder) == before:
                return run


def _check_contents(folder: Path, real: Path, inputs: Iterable[Path]) -> None:
    owned = _owned(real)
    for path in inputs:
        if path.exists() and any(path.samefile(real / name) for name in owned):
            raise InputError(f"{folder}: writing here would replace the input {path}; choose another folder")
    for name in (_SUMMARY, _LOG, _PLAN, *(f"{name}.npy" for name in _ARRAYS)):
        if name not in owned and os.path.lexists(real / name):
            raise InputError(
                f"{folder}: holds a {name} that no uot run lists as its own; move it or choose another folder"
            )
    if not os.access(real, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot write: it is read-only")
    for count, entry in enumerate(real.rglob("*")):
        if count >= MAX_OTHER_FILES + len(owned):
            raise InputError(f"{folder}: holds over {MAX_OTHER_FILES:,} other files; give the run a folder of its own")
        if os.path.ismount(entry) or not (entry.is_symlink() or os.access(entry, os.R_OK)):
            raise InputError(f"{folder}: {entry} is unreadable or a mount point; give the run a folder of its own")


def _owned(folder: Path) -> list[str]:
    """The files of the run in `folder`, its summary first."""
    try:
        listed = _read_summary(folder)["files"]
    except InputError:
        return []
    present = [entry.name for entry in folder.iterdir() if entry.name in listed and entry.is_file()]
    return list(dict.fromkeys([_SUMMARY, *present]))


@contextmanager
def _durable(path: Path) -> Iterator[BinaryIO]:
    with open(path, "xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | Path):
        return str(value).encode(errors="replace").decode()  # strict parsers refuse a file name's undecodable bytes
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table_text(table: Table) -> str:
    """A spreadsheet would run a text such as =A1 or -CD4 as a formula, unless an apostrophe comes first."""
    text = io.StringIO()
    rows = ([f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row] for row in table)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _stamp(folder: Path) -> object:
    """A value that changes whenever the run is replaced."""
    try:
        status = (swap.last_whole(folder) / _SUMMARY).stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns


def _read(folder: Path) -> Run:
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: {'is not a run folder' if os.path.exists(folder) else 'no such run folder'}")
    summary = _read_summary(folder)
    if (version := summary["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{folder}: was written in format {version} by a newer uot; upgrade uot to read it")
    names = [name for name in summary["files"] if name.endswith(".npy")]
    mapped = {name.removesuffix(".npy"): load_npy(folder / name, mapped=True) for name in names}
    return Run(folder, summary, _read_log(folder / _LOG), mapped)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / _SUMMARY
    if not os.path.isfile(path):
        raise InputError(f"{folder}: is not a run folder: it has no {_SUMMARY}")
    text = read_text(path)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: {error}") from error
    match summary:
        case {"format_version": int(version)} if version > FORMAT_VERSION:
            return {"files": [], **summary}
        case {"format_version": int(), "files": list(files)} if all(map(_is_file_name, files)):
            return summary
    raise InputError(f"{path}: is damaged or was not written by uot: it lacks format_version or the list of files")


def _is_file_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and Path(name).name == name


def _read_log(path: Path) -> dict[str, np.ndarray]:
    lines = read_text(path).strip().split("\n")
    try:
        header, *rows = csv.reader(lines)
        values = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(len(rows), len(header))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is damaged: its rows are not one number for each column") from error
    if missing := [name for name in _LOG_COLUMNS if name not in header]:
        raise InputError(f"{path}: is damaged: it has no {missing[0]} column")
    return dict(zip(header, values.T, strict=True))
