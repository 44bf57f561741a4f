"""Writing tables for spreadsheets."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from .atomic import PathLike, write_file

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def write_csv(table: pd.DataFrame, path: PathLike) -> Path:
    """Write a table as CSV, such that a spreadsheet will not run a label as a formula.

    Parameters
    ----------
    table : pandas.DataFrame
        Its index is written only if it has a name. Text that starts with ``=``, ``+``, ``-`` or
        ``@`` gets an apostrophe before it.
    path : path

    Returns
    -------
    pathlib.Path
    """
    if Path(path).suffix.lower() == ".pdf":
        raise ValueError(f"Cannot write {path}: a table is written as CSV, not as PDF.")
    return write_file(path, as_csv(table))


def as_csv(table: pd.DataFrame) -> bytes:
    """Excel takes a file for UTF-8 only if it starts with a mark, which plain ASCII is spared."""
    named = any(name is not None for name in table.index.names)
    table = table.reset_index(drop=not named)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].astype(object).map(_as_text)
    text = table.rename(columns=_as_text).to_csv(index=False)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
