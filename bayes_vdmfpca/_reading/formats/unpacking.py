"""From a file on disk to its bytes, unpacked within the limits and decoded."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..._base.errors import DataError
from ..._base.wording import listing, quoted
from ..limits import check_limit

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1251", "cp1250", "cp1253", "cp1252", "gbk", "shift_jis", "cp949")
_BETWEEN_CELLS = rb'[,;\t\r\n"]'
_FOREIGN = re.compile(
    rb"[\x80-\xff]{4}|[\xc0-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]"
    rb"|(?<![A-Za-z\x80-\xff])[\xa1-\xff][\xc0-\xff]+(?![A-Za-z])"  # a word with no Latin letter
    rb"|(?<=[,;\t|\n\"])[\xc0-\xd6\xd9-\xf6\xf9-\xff]\d?(?=[,;\t|\r\n\"])"  # or such a cell
    rb"|[a-z][\xa3\xa5\xaf\xb3\xb9\xbc\xbe\xbf][a-z]"  # Polish letters, which read as signs
)
_CHUNK = 1 << 22
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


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
    except _DAMAGE as error:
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
    encoding = _marked_encoding(raw) or encoding
    # One encoding is named for all the files, of which some may be UTF-8 all the same.
    if encoding is not None and _is_surely_utf8(raw):
        encoding = None
    if encoding is not None or not raw.isascii():
        try:
            text = raw.decode(encoding or "utf-8")
        except LookupError as error:
            raise DataError(f"encoding must name a text encoding, not {encoding!r}.") from error
        except UnicodeError as error:
            if encoding is not None:
                raise DataError(
                    f"{name} is not {encoding} text ({error}). Name its encoding with encoding=..."
                ) from error
            text = _legacy_text(raw, name)
        raw = text.lstrip("\ufeff").encode(errors="replace")
    if (place := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, place) + 1
        if line == 1:
            raise _not_a_table(name)
        raise DataError(f"Line {line} of {name} has a NUL character: it is damaged, or not text.")
    return raw


def _is_surely_utf8(raw: bytes) -> bool:
    """Text in another encoding is very seldom valid UTF-8 beyond a character or two."""
    with suppress(UnicodeError):
        return len(set(re.sub(r"[\0-\x7f]+", "", raw.decode())[:1000])) > 2
    return False


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    head = raw[:2000]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[others::2].count(0) * 4:
            return encoding
    return None


def _legacy_text(raw: bytes, name: str) -> str:
    """Read Windows-1252 if accents are scattered, as in western languages; otherwise ask."""
    if b"\0" in raw:
        raise _not_a_table(name)
    foreign = _FOREIGN.search(raw)
    if not foreign:
        return raw.decode("cp1252")
    from charset_normalizer import from_bytes

    at = foreign.start()
    guess = from_bytes(raw[max(at - 50_000, 0) :][:100_000]).best()
    before = re.split(_BETWEEN_CELLS, raw[max(at - 1000, 0) : at])[-1]
    cell = before + re.split(_BETWEEN_CELLS, raw[at : at + 1000])[0]
    # Short labels fit many code pages, so the user is shown each reading and not given a guess.
    readings: dict[str, str] = {}
    for encoding in (*_CODE_PAGES, *([guess.encoding] if guess else [])):
        with suppress(UnicodeError):
            readings.setdefault(cell.decode(encoding), encoding)
    line = raw.count(b"\n", 0, at) + 1
    raise DataError(
        f"{name} is not UTF-8, and does not look like Windows-1252 (see line {line}). Save it as "
        "UTF-8, or name its encoding with encoding=... That line has "
        + ", ".join(f"{quoted(text)} in {encoding}" for text, encoding in readings.items())
        + "."
    )


def _not_a_table(name: str) -> DataError:
    return DataError(
        f"{name} is not a table in a known format. CSV and other delimited text (also in gzip, "
        "bzip2, xz or zip), Excel and OpenDocument workbooks, Parquet, Dataset-JSON, and the "
        "files of SAS, Stata, SPSS and R are read."
    )
