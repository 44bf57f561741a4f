"""Reading a cohort from files."""

import os
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from .._base.errors import DataError
from .._reading.assemble import assemble
from .._reading.formats.load import Request
from .._reading.formats.parts import list_files, load_files, names_files
from .._reading.options import FileOptions
from .container import FunctionalData

_Path = str | os.PathLike[str]


def read_table(
    path: _Path | Sequence[_Path],
    subject: str | Sequence[str] = "subject",
    time: str | Sequence[str] = "time",
    variable: str | None = "variable",
    value: str = "value",
    start: str | Sequence[str] | float | None = None,
    end: str | Sequence[str] | float | None = None,
    subjects: Any = None,
    **options: Any,
) -> FunctionalData:
    """Read a cohort from a file or several, as they were exported.

    The format is told from the contents: delimited text (plain, or in gzip, bzip2, xz or zip), an
    Excel or OpenDocument workbook, Parquet, Dataset-JSON, or a file of SAS, Stata, SPSS or R
    (these four need the extra "formats"). The encoding, the delimiter and the header's row are
    found likewise. Arguments not listed here are those of `FunctionalData.from_long`.

    Parameters
    ----------
    path : str, path or list of them
        A file, a folder, or a pattern such as ``"ward/*.csv"``. All are read as one table.
    subjects : str, path or table, optional
        Outcomes and covariates, one row a subject.
    layout : {"long", "wide"}, optional
        One row a reading, or one column a variable. By default a table is long if it has a
        `variable` or a `value` column.
    sheet, subjects_sheet : str, optional
        The worksheets, or R data frames, to read. By default, those with the columns asked for.
    encoding, delimiter : str, optional
        For text files in which these cannot be found.
    subject_from_file : bool
        Each file holds one subject, whose id is the file's name without its suffix.
    client : dask.distributed.Client, optional
        Its workers unpack and parse the files of `path`, which they must see at the same place.
        The table is then joined and cleaned here.

    Raises
    ------
    DataError
        If a file is missing, damaged or beyond the limits, or cannot be read as asked.

    Warns
    -----
    DataWarning
        If the table can be read but looks wrong. See `FunctionalData.doubts`.
    """
    if not names_files(path):
        raise DataError(
            f"read_table takes a path, not {type(path).__name__}. For a table in memory, use "
            "FunctionalData.from_long or from_wide."
        )
    columns = {"subject": subject, "time": time, "variable": variable, "value": value}
    return read_any(path, subjects, start=start, end=end, **columns, **options)


def read_any(table: Any, subjects: Any, client: Any = None, **given: Any) -> FunctionalData:
    """As `read_table`, but either table may be in memory."""
    options = FileOptions.parse(**given)
    edges = [name for names in options.edges.values() for name in names]
    if names_files(table):
        wanted = [*options.subject[options.subject_from_file :], *options.time, options.value]
        wanted += filter(None, [options.variable])
        request = Request(wanted, [*options.time, *edges], options, "sheet")
        id_column = options.subject[0] if options.subject_from_file else None
        table = load_files(list_files(table, apart_from=subjects), request, id_column, client)
    if names_files(subjects):
        wanted = [*(options.subjects_id or options.subject), *edges]
        request = Request(wanted, edges, options, "subjects_sheet")
        subjects = load_files(list_files(subjects), request)
    data = FunctionalData(**assemble(table, subjects, options))
    del table
    pa.default_memory_pool().release_unused()  # it would keep as much as the cohort takes
    return data
