import os
import threading

import pytest

from uotcli.errors import InputError
from uotcli.files.text import MAX_TEXT_BYTES, read_text

TEXT = "größe = 1 # €\nb = 2\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(tmp_path, encoding, mark, newline):
    (path := tmp_path / "a").write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


def test_windows_code_page(tmp_path):
    (path := tmp_path / "a").write_bytes(TEXT.encode("cp1252") + b"\x1a")
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"\x1f\x8b\x08\0abc", "compressed"),
        (b"PK\x03\x04abc", "spreadsheet"),
        (b"1,2\n" * 2000 + b"\0" * 10, "zero bytes"),
        (TEXT.encode("utf-16")[:-1], "truncated"),
    ],
    ids=range(7),
)
def test_what_is_not_text(tmp_path, data, cause):
    (path := tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=f"^{path}: .*{cause}"):
        read_text(path)


def test_missing_folder_and_too_large(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    (tmp_path / "a").touch()
    os.truncate(tmp_path / "a", MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        read_text(tmp_path / "a")


def test_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=["1,2\n" * 400_000], daemon=True).start()
    assert read_text(path) == "1,2\n" * 400_000


def test_a_stray_byte_spares_the_other_accents(tmp_path):
    (tmp_path / "a.csv").write_bytes("Größe,Maß\ncaf".encode() + b"\xe9")
    assert read_text(tmp_path / "a.csv") == "Größe,Maß\ncaf\\xe9"
