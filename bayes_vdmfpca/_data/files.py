"""Reading a cohort from files."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from .._errors import DataError
from .assemble import assemble
from .container import FunctionalData
from .delimited import read_delimited
from .limits import check_limit
from .options import Options
from .table import Table, as_table
from .unpacking import as_utf8, unpack
from .wording import quoted
from .workbook import is_workbook, read_workbook


def read_table(
    path: str | os.PathLike[str],
    subject: str = "subject",
    time: str = "time",
    variable: str | None = "variable",
    value: str = "value",
    start: str | float | None = None,
    end: str | float | None = None,
    subjects: Any = None,
    *,
    layout: str | None = None,
    sheet: str | None = None,
    subjects_sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    **options: Any,
) -> FunctionalData:
    """Read a cohort from a file, as it was exported.

    The format is told from the contents: delimited text (plain, or in gzip, bzip2, xz or zip), an
    Excel or OpenDocument workbook, or Parquet. The encoding, the delimiter and the header's row
    are found likewise. Arguments not listed here are those of `FunctionalData.from_long`.

    Parameters
    ----------
    path : str or path
    subjects : str, path or table, optional
        Outcomes and covariates, one row a subject.
    layout : {"long", "wide"}, optional
        One row a reading, or one column a variable. By default a table is long if it has a
        `variable` or a `value` column.
    sheet, subjects_sheet : str, optional
        The worksheets to read. By default, the one whose header has the columns asked for.
    encoding, delimiter : str, optional
        For text files in which these cannot be found.

    Raises
    ------
    DataError
        If a file is missing, damaged or beyond the limits, or cannot be read as asked.
    """
    parsed = Options.parse(
        subject=subject, time=time, variable=variable, value=value, start=start, end=end, **options
    )
    check_layout(layout)
    wanted = [parsed.subject, parsed.time, parsed.value, *filter(None, [parsed.variable])]
    table = _load(path, wanted, sheet, encoding, delimiter)
    about = load_subjects(subjects, parsed, subjects_sheet, encoding, delimiter)
    return FunctionalData(*assemble(table, about, parsed, layout))


def load_subjects(
    subjects: Any, options: Options, sheet: str | None, encoding: str | None, delimiter: str | None
) -> Any:
    """The subjects table, loaded if it was given as a path."""
    if not isinstance(subjects, str | os.PathLike):
        return subjects
    edges = [name for name in (options.start, options.end) if isinstance(name, str)]
    return _load(subjects, [options.subject, *edges], sheet, encoding, delimiter, "subjects_sheet")


def check_layout(layout: Any) -> None:
    if layout not in (None, "long", "wide"):
        raise DataError(f"layout must be 'long' or 'wide', not {quoted(layout)}.")


def _load(
    source: Any,
    wanted: Sequence[str],
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    sheet_option: str = "sheet",
) -> Table:
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"read_table takes a path, not {type(source).__name__}. For a table in memory, use "
            "FunctionalData.from_long or from_wide."
        )
    path = Path(os.path.expanduser(source))
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise DataError(f"Cannot read {path}: {cause}.")
        check_limit("bytes unpacked", path.stat().st_size, path.name)
        with path.open("rb") as stream:
            head = stream.read(8)
        if is_workbook(path, head):
            return read_workbook(path, wanted, sheet, sheet_option)
        if sheet is not None:
            raise DataError(f"{sheet_option} was given, but {path.name} is not a workbook.")
        if head.startswith(b"PAR1"):
            return _read_parquet(path)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(
            f"Cannot read {path}: {getattr(error, 'strerror', '') or error}."
        ) from error
    return read_delimited(as_utf8(unpack(path), encoding, path.name), path.name, wanted, delimiter)


def _read_parquet(path: Path) -> Table:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as source:
            about = source.metadata
            check_limit("rows", about.num_rows, path.name)
            check_limit("columns", about.num_columns, path.name)
            # Repeated values take almost no room in the file, but some in memory.
            stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            check_limit(
                "bytes unpacked", max(stored, 8 * about.num_rows * about.num_columns), path.name
            )
            frame = source.read().to_pandas(integer_object_nulls=True)
    except DataError:
        raise
    except (pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"Cannot read {path.name} as Parquet; it may be damaged: {error}"
        ) from error
    return as_table(frame, path.name)
