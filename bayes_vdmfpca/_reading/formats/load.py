"""Telling a file's format from its contents."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._base.errors import DataError
from ..limits import check_limit
from ..options import FileOptions
from ..table import Table, as_table
from .dataset_json import is_json, read_dataset_json
from .delimited import read_delimited
from .libraries import parsing
from .r_data import is_r_data, read_r_data
from .statistical import package_of, read_statistical
from .unpacking import DAMAGE, as_utf8, unpack
from .workbook import is_workbook, read_workbook


@dataclass(frozen=True)
class Request:
    """What is known of a table before its file is opened."""

    wanted: Sequence[str]  # names that its header should have
    times: Sequence[str]  # columns that hold times
    options: FileOptions
    sheet_option: str  # the one that names this table's sheet


def load_file(path: Path, request: Request) -> Table:
    name, options, option = path.name, request.options, request.sheet_option
    sheet = getattr(options, option)
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise DataError(f"Cannot read {path}: {cause}.")
        check_limit("bytes unpacked", path.stat().st_size, name)
        with path.open("rb") as stream:
            head = stream.read(8)
        if is_workbook(path, head):
            return read_workbook(path, request.wanted, sheet, option)
    except DAMAGE as error:
        reason = getattr(error, "strerror", "") or error
        raise DataError(f"Cannot read {path}: {reason}.") from error
    raw = head if head.startswith(b"PAR1") else unpack(path)
    if is_r_data(raw):
        return read_r_data(raw, name, request.wanted, sheet, option)
    if sheet is not None:
        raise DataError(f"{option} was given, but {name} is not a workbook.")
    if raw.startswith(b"PAR1"):
        return _read_parquet(path if raw is head else io.BytesIO(raw), name)
    if package := package_of(raw):
        return read_statistical(raw, name, package, request.times, options.encoding)
    raw = as_utf8(raw, options.encoding, name)
    if is_json(raw):
        return read_dataset_json(raw, name)
    return read_delimited(raw, name, request.wanted, options.delimiter)


def _read_parquet(file: Path | io.BytesIO, name: str) -> Table:
    from pyarrow import parquet

    with parsing(name, "Parquet"), parquet.ParquetFile(file) as source:
        about = source.metadata
        check_limit("rows", about.num_rows, name)
        check_limit("columns", about.num_columns, name)
        # Repeated values take almost no room in the file, but some in memory.
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_limit("bytes unpacked", max(stored, 8 * about.num_rows * about.num_columns), name)
        return as_table(source.read(), name)
