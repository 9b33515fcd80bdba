"""Text files in any usual encoding, and the wording of errors about input files."""

import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

from uotcli.errors import InputError, Notes
from uotcli.files.pipes import open_input

MAX_TEXT_BYTES = 4 << 30

_BLOCK = 1 << 20  # read at once; a binary file is refused after the first
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {"\ufeff".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")}
_BINARY = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it first",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a spreadsheet or an archive, not text",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "is a Python pickle, which uot never loads",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever stops the block from reading `path` as an InputError."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except IsADirectoryError as error:
        raise InputError(f"{path}: is a folder, not a file") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(f"{path}: is too large for the memory available") from error


def quote(text: str) -> str:
    """A piece of a file, made short and printable for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def composed(text: str) -> str:
    """An accent can be stored with its letter or after it. Names are compared in the first form."""
    return unicodedata.normalize("NFC", text)


def read_text(path: Path, *, unpack: bool = False, notes: Notes | None = None) -> str:
    """The file's text, without a byte-order mark and with every line end as a newline. `unpack` undoes gzip."""
    with reading(path), open_input(path) as plain, _unpacked(path, plain) if unpack else nullcontext(plain) as file:
        data = bytearray(file.read(_BLOCK))
        encoding = _encoding(bytes(data[:4096]))
        size = os.fstat(plain.fileno()).st_size
        if size <= MAX_TEXT_BYTES:
            _refuse_binary(path, data, data[:4096].decode(encoding or "latin-1", "replace"))
        while max(size, len(data)) <= MAX_TEXT_BYTES:  # a pipe has no size to ask for
            if not (block := file.read(_BLOCK)):
                break
            data += block
        else:
            raise InputError(f"{path}: is larger than the limit of {MAX_TEXT_BYTES >> 30} GiB for a text file")
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise InputError(f"{path}: is truncated or damaged: byte {error.start} is not {encoding}") from error
            text = _legacy(data, notes or Notes())
        if "\0" in text:
            raise InputError(f"{path}: is damaged or not text: it holds zero bytes")
        # Joined files hold several marks, and DOS programs end with Ctrl-Z.
        text = text.replace("\ufeff", "").removesuffix("\x1a")
        if not text or text.isspace():
            raise InputError(f"{path}: is empty")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text


@contextmanager
def _unpacked(path: Path, file: IO[bytes]) -> Iterator[IO[bytes] | gzip.GzipFile]:
    if not file.peek(2).startswith(b"\x1f\x8b"):  # type: ignore[attr-defined]
        yield file
        return
    try:
        with gzip.GzipFile(fileobj=file) as unpacked:
            # Deflate shrinks by about 1,000 at most. What might be too large is measured before any of it is held.
            if file.seekable() and os.fstat(file.fileno()).st_size * 1100 > MAX_TEXT_BYTES:
                if unpacked.seek(MAX_TEXT_BYTES + 1) > MAX_TEXT_BYTES:
                    raise InputError(
                        f"{path}: unpacks to more than the limit of {MAX_TEXT_BYTES >> 30} GiB for a text file"
                    )
                unpacked.seek(0)
            yield unpacked
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path}: is truncated or damaged: it cannot be unpacked") from error


def _legacy(data: bytearray, notes: Notes) -> str:
    """One stray byte must not garble all the accents of a file that is otherwise UTF-8."""
    lenient = data.decode("utf-8", "replace")
    if len(data) - len(lenient) > lenient.count("\ufffd"):
        notes.add("some of its bytes are not UTF-8, and were read as codes such as \\xe9")
        return data.decode("utf-8", "backslashreplace")
    notes.add("it is not UTF-8, so its names and labels were read as Windows-1252")
    return data.decode("cp1252", "replace")


def _encoding(head: bytes) -> str | None:
    """The encoding that a mark declares, or that the places of the zero bytes give away."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    zeros = tuple(2 * head[start::4].count(0) > len(head[start::4]) for start in range(4))
    wide: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return wide.get(zeros)


def _refuse_binary(path: Path, data: bytearray, head: str) -> None:
    if _CONTROL.search(head):
        cause = next((cause for starts, cause in _BINARY.items() if data.startswith(starts)), "is binary, not text")
        raise InputError(f"{path}: {cause}")
