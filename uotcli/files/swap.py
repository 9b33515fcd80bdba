"""Replacing some of a folder's files all at once, while keeping the rest.

The new files are staged in a hidden sibling, together with hard links to everything that is kept, and the two
folders trade places. Each hidden name stands for one state, so the next writer can clear up after a kill.
"""

import ctypes
import hashlib
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from uotcli.files.locks import locked

Owned = Callable[[Path], list[str]]
"""Names the files in a folder that may be replaced. The first is the one that lists the others."""


def last_whole(folder: Path) -> Path:
    """`folder`, or where it was set aside by a writer that is, or died, between two renames."""
    aside = _sibling(Path(os.path.realpath(folder)), "aside")
    return aside if not os.path.exists(folder) and os.path.isdir(aside) else folder


@contextmanager
def exclusive(folder: Path, owned: Owned) -> Iterator[None]:
    """Hold off other writers of `folder`, a resolved path, and leave nothing beside it."""
    with locked(_sibling(folder, "lock")):
        _clear_up(folder, owned)
        try:
            yield
        finally:
            with suppress(OSError):  # the result stands, and the next writer tries again
                _clear_up(folder, owned)


@contextmanager
def replacing(folder: Path, owned: Owned) -> Iterator[Path]:
    """Yield an empty folder whose files replace the owned files of `folder` if the block ends without an error."""
    stage, spare = _sibling(folder, "stage"), _sibling(folder, "spare")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with exclusive(folder, owned):
        stage.mkdir()
        yield stage
        if not folder.exists():
            stage.rename(folder)
            return
        old, new = owned(folder), owned(stage)
        for name in new:
            if name not in old and os.path.lexists(folder / name):
                raise FileExistsError(f"it holds a {name} that uot did not write")
        _mirror(folder, stage, old)
        stage.rename(spare)
        if not _exchange(spare, folder):
            folder.rename(_sibling(folder, "aside"))
            spare.rename(folder)
            return
        # Update the original folder out of sight and trade back, so that shells and programs that have it
        # or a subfolder open are not left in a deleted one.
        with suppress(OSError):
            for name in reversed(old):
                (spare / name).unlink()
            for name in new:
                os.link(folder / name, spare / name)
            _exchange(spare, folder)


def _sibling(folder: Path, role: str) -> Path:
    digest = hashlib.sha256(os.fsencode(folder.name.casefold())).hexdigest()[:12]  # the name may be too long to extend
    return folder.parent / f".uot-{digest}.{role}"


def _mirror(source: Path, copy: Path, leave: list[str]) -> None:
    """Make everything in `source`, but for the names in `leave`, appear in `copy` too."""
    if os.path.ismount(source):
        raise OSError(f"{source} is a mount point")
    copy.mkdir(exist_ok=True)
    for entry in source.iterdir():
        with suppress(FileNotFoundError):  # removed meanwhile
            if entry.name in leave:
                continue
            if entry.is_dir() and not entry.is_symlink():
                _mirror(entry, copy / entry.name, [])
                continue
            try:
                os.link(entry, copy / entry.name, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(entry, copy / entry.name, follow_symlinks=False)
    with suppress(OSError):
        shutil.copymode(source, copy)


def _clear_up(folder: Path, owned: Owned) -> None:
    if (whole := last_whole(folder)) != folder:
        whole.rename(folder)
    if (stage := _sibling(folder, "stage")).exists():  # never was in place, so it holds nothing of its own
        _dissolve(stage, None)
    for leftover in (_sibling(folder, "spare"), _sibling(folder, "aside")):
        if leftover.exists():
            for name in reversed(owned(leftover)):
                (leftover / name).unlink()
            _dissolve(leftover, folder)


def _dissolve(leftover: Path, heir: Path | None) -> None:
    """Remove `leftover`, moving to `heir` any file that was saved into it while it stood in `heir`'s place."""
    with suppress(OSError):
        leftover.chmod(stat.S_IRWXU)
    for entry in list(leftover.iterdir()):
        twin = heir and heir / entry.name
        if twin and not os.path.lexists(twin) and (entry.is_dir() or entry.lstat().st_nlink == 1):
            twin.parent.mkdir(parents=True, exist_ok=True)
            entry.rename(twin)
        elif entry.is_dir() and not entry.is_symlink():
            _dissolve(entry, twin)
        elif twin and entry.lstat().st_nlink == 1 and _version(entry) != _version(twin):
            entry.rename(twin.with_name(f"{twin.name}.recovered-{time.time_ns()}"))
        else:
            entry.unlink()
    leftover.rmdir()


def _version(path: Path) -> object:
    status = path.lstat()
    return path.readlink() if path.is_symlink() else (status.st_size, status.st_mtime_ns)


def _exchange(first: Path, second: Path) -> bool:
    """Trade two paths in one step. False if the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return libc.renameat2(-100, one, -100, other, 2) == 0  # AT_FDCWD, RENAME_EXCHANGE
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, 2) == 0  # RENAME_SWAP
