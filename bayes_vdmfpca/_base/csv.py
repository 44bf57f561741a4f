"""Writing tables for spreadsheets."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from .atomic import atomic_path

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table whose text a spreadsheet will not run as a formula."""
    named = any(name is not None for name in table.index.names)
    table = table.reset_index(drop=not named)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(object).map(_as_text)
    with atomic_path(path) as scratch:
        table.rename(columns=_as_text).to_csv(scratch, index=False)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
