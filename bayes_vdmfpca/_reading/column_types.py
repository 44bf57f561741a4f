"""The type of a column about the subjects."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import fold
from .numerals import find_decimal, read_numbers
from .options import Options
from .table import Column, Table, matches

_TRUTH = {"true": True, "false": False}
_EVENT = re.compile(r"y(es)?|true|ja|oui|s[ií]m?|positive|present|event|dea(d|th)|died|deceased")


def typed(column: Column, options: Options) -> pd.Series:
    """Numbers or truth values if every cell of a file's column is one, and otherwise text."""
    mended = column.name in column.table.edited and not (column.is_numeric or column.is_temporal)
    if not (column.table.untyped or mended):
        levels = getattr(column.cells.dtype, "categories", [])
        # The later of two levels is the event, but questionnaires have 1 = Yes and 2 = No.
        if len(levels) == 2 and _EVENT.fullmatch(fold(levels[0])):
            return column.cells.cat.reorder_categories(levels[::-1])
        return column.cells
    blank = column.blank()
    if blank.all():
        return pd.Series(np.nan, index=column.cells.index)
    if not matches(column.text, r"^0\d").any():
        whole = matches(column.text, r"^-?\d+$")
        if whole.all() and not blank.any():
            with suppress(ValueError):
                return pd.Series(column.text.cast("int64").to_numpy())
        unread = [read_numbers(column, mark)[1] for mark in ".,"]
        if not (unread[0] & unread[1]).any():
            decimal = options.decimal or _table_decimal(column)
            numbers, unreadable = read_numbers(column, decimal)
            if not unreadable.any():
                return pd.Series(numbers)
    truth = pd.Series([_TRUTH.get(cell) for cell in pc.utf8_lower(column.text).to_pylist()])
    if truth[~blank].notna().all():
        return truth
    # "None" is a missing number, but a fair answer in a column of text.
    blank = blank & ~matches(column.text, "^(?i:none)$")
    return pd.Series(column.text.to_pylist()).mask(blank)


def _table_decimal(column: Column) -> str:
    """The column's own decimal mark, or if it is in doubt, that of its whole table."""
    try:
        return find_decimal([column])
    except DataError:
        table = column.table
        return find_decimal([*map(table.at, table.others())])


def storable(cells: pd.Series) -> pd.Series:
    """The column in a type that a saved fit can hold. Anything unusual becomes text."""
    column = Table(cells.to_frame(), "the subjects table").at(0)
    cells = column.cells
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = storable(pd.Series(cells.cat.categories))
        if levels.dropna().is_unique:
            cells = cells.cat.set_categories(cells.cat.categories[levels.notna()])
            return cells.cat.rename_categories(pd.Index(levels.dropna()))
    if column.is_numeric or column.is_temporal:
        return cells
    cells = cells.mask(matches(column.text, "^$"))
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    with suppress(ValueError, TypeError, OverflowError):
        if kind == "boolean":
            return cells.astype("boolean" if cells.isna().any() else bool)
        if kind == "integer" and cells.notna().all():
            return cells.astype(np.int64)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return cells.where(cells.notna(), np.nan).astype(float)
        if kind in ("date", "datetime"):
            return pd.to_datetime(cells)
    text = replace(column, cells=cells.astype(object)).text
    text = pc.replace_substring(text, "\0", "\ufffd")  # netCDF cannot hold NUL
    return pd.Series(text.to_pylist(), index=cells.index).mask(cells.isna().to_numpy())
