"""From a file on disk to its bytes, unpacked within the limits and decoded."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from ..._base.errors import DataError
from ..._base.wording import listing
from ..limits import check_limit

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_GUESSED = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_CHUNK = 1 << 22
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpack(path: Path) -> bytes:
    """The contents of a plain or compressed file."""
    try:
        # Measured first, so that a file beyond the limits is refused without being held.
        size = lines = 0
        with _opened(path) as stream:
            while chunk := stream.read(_CHUNK):
                size, lines = size + len(chunk), lines + chunk.count(b"\n")
                check_limit("bytes unpacked", size, path.name)
                check_limit("rows", lines - 1, path.name)
        with _opened(path) as stream:
            return stream.read()
    except DAMAGE as error:
        raise DataError(f"Cannot unpack {path.name}; it may be damaged: {error}") from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream:
        head = stream.read(8)
    if not head.startswith(b"PK\x03\x04"):
        opener = next((how for magic, how in _UNPACKERS.items() if head.startswith(magic)), open)
        with opener(path, "rb") as stream:
            yield stream
        return
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        if len(members) != 1:
            raise DataError(f"{path.name} must hold one table, but holds {listing(members)}.")
        with archive.open(members[0]) as stream:
            yield stream


def as_utf8(raw: bytes, encoding: str | None, name: str) -> bytes:
    """Text in UTF-8, with no byte-order mark."""
    # One encoding is named for all the files, of which some may be UTF-8 all the same.
    with suppress(UnicodeError):
        if b"\0" not in raw:
            return raw if raw.isascii() else raw.decode().lstrip("\ufeff").encode()
    try:
        found = raw.decode(encoding) if encoding else from_bytes(raw, cp_isolation=_GUESSED).best()
    except (LookupError, UnicodeError) as error:
        raise DataError(f"Cannot read {name} with encoding={encoding!r}: {error}") from error
    if found is None or "\0" in (text := str(found)):
        raise DataError(
            f"{name} is damaged, or is not a table in a known format or encoding. If it is text in "
            "another encoding than UTF-8, UTF-16, UTF-32 or Windows-1252, save it as UTF-8 or name "
            "its own, as in encoding='cp1251'. Workbooks, Parquet, Dataset-JSON, and the files of "
            "SAS, Stata, SPSS and R are read too."
        )
    return text.lstrip("\ufeff").encode(errors="replace")
