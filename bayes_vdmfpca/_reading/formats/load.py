"""Telling a file's format from its contents."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ..._base.errors import DataError
from ..limits import check_limit
from ..table import Table, as_table
from .dataset_json import is_json, read_dataset_json
from .delimited import read_delimited
from .r_data import is_r_data, read_r_data
from .statistical import package_of, read_statistical
from .unpacking import as_utf8, unpack
from .workbook import is_workbook, read_workbook


@dataclass(frozen=True)
class Request:
    """What is known of a table before its file is opened."""

    wanted: Sequence[str]  # names that its header should have
    times: Sequence[str] = ()  # columns that hold times
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet_option: str = "sheet"


def load_file(path: Path, request: Request) -> Table:
    name = path.name
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise DataError(f"Cannot read {path}: {cause}.")
        check_limit("bytes unpacked", path.stat().st_size, name)
        with path.open("rb") as stream:
            head = stream.read(8)
        if is_workbook(path, head):
            return read_workbook(path, request.wanted, request.sheet, request.sheet_option)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(
            f"Cannot read {path}: {getattr(error, 'strerror', '') or error}."
        ) from error
    raw = head if head.startswith(b"PAR1") else unpack(path)
    if is_r_data(raw):
        return read_r_data(raw, name, request.wanted, request.sheet, request.sheet_option)
    if request.sheet is not None:
        raise DataError(f"{request.sheet_option} was given, but {name} is not a workbook.")
    if raw.startswith(b"PAR1"):
        return _read_parquet(path if raw is head else io.BytesIO(raw), name)
    if package := package_of(raw):
        return read_statistical(raw, name, package, request.times, request.encoding)
    raw = as_utf8(raw, request.encoding, name)
    if is_json(raw):
        return read_dataset_json(raw, name)
    return read_delimited(raw, name, request.wanted, request.delimiter)


def _read_parquet(file: Path | io.BytesIO, name: str) -> Table:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(file) as source:
            about = source.metadata
            check_limit("rows", about.num_rows, name)
            check_limit("columns", about.num_columns, name)
            # Repeated values take almost no room in the file, but some in memory.
            stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            check_limit("bytes unpacked", max(stored, 8 * about.num_rows * about.num_columns), name)
            frame = source.read().to_pandas(integer_object_nulls=True)
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"Cannot read {name} as Parquet; it may be damaged: {error}") from error
    return as_table(frame, name)
