"""A table whose columns are found by name, and whose cells can be pointed at in messages."""

import datetime
import decimal
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import fold, listing, quoted, suggestion, tidy
from .limits import check_limit

_MISSING = ("", "na", "n/a", "#n/a", "<na>", "null", ".", "nan", "nat", "none", "\\n")
# Matched in this letter case only, since "Na" and "Nan" are also names.
NO_NAME = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", ".", "NaN", "nan", "\\N")
_R_NA = -(2**31)


@dataclass(frozen=True, eq=False)
class Column:
    """Cells of one column, indexed by the row numbers that the user sees."""

    name: str
    cells: pd.Series
    table: "Table"
    _blanks: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict, init=False)

    def __str__(self) -> str:
        return f"Column {quoted(self.name)} of {self.table.name}"

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "iufb"

    @property
    def is_temporal(self) -> bool:
        return self.cells.dtype.kind in "mM"

    @property
    def measured(self) -> "Column":
        """The column as quantities: codes in place of their labels, and 37.9 for 37.900001525."""
        cells, labels = self.cells, self.table.value_labels.get(self.name)
        if labels and not self.is_numeric:
            codes = {label: code for code, label in labels.items()}
            cells = cells.astype(object).map(lambda cell: codes.get(cell, cell)).infer_objects()
        cells = as_written(cells)
        return self if cells is self.cells else replace(self, cells=cells)

    def take(self, rows: np.ndarray) -> "Column":
        """The cells at some positions, or under a mask."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(self, cells=self.cells.iloc[rows])

    def sample(self) -> "Column":
        """Some hundreds of the filled cells, from all over the column."""
        spread = self.take(np.arange(0, len(self), len(self) // 500 + 1))
        return spread.take(~spread.blank())

    @cached_property
    def text(self) -> pa.Array:
        """The cells as trimmed text. A cell that holds nothing is the empty string."""
        cells = self.cells
        try:
            if cells.dtype == object or not pd.api.types.is_string_dtype(cells.dtype):
                written = cells.astype(object).where(cells.notna(), "").tolist()
                cells = [cell if type(cell) is str else cell_text(cell) for cell in written]
            text = pa.array(cells, type=pa.large_string(), from_pandas=True)
        except (UnicodeError, pa.ArrowException) as error:
            raise DataError(f"{self} holds text that is not valid Unicode.") from error
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
        return pc.utf8_trim_whitespace(text.cast(pa.large_string()).fill_null(""))

    @cached_property
    def distinct(self) -> pa.Array:
        """The different texts, for patterns that need not be tried on every cell."""
        return pc.unique(self.text)

    def matching(self, pattern: str) -> np.ndarray:
        """Which cells hold a regular expression."""
        found = self.distinct.filter(matches(self.distinct, pattern))
        return as_mask(pc.is_in(self.text, found)) if len(found) else np.zeros(len(self), bool)

    def with_text(self, text: pa.Array) -> "Column":
        cells = pd.arrays.ArrowExtensionArray(text.cast(pa.large_string()))
        return replace(self, cells=pd.Series(cells, index=self.cells.index))

    @cached_property
    def stored_as_number(self) -> np.ndarray:
        """Which cells of a mixed column are numbers, and so have no notation to interpret."""
        if self.cells.dtype != object:
            return np.zeros(len(self), dtype=bool)
        kinds = (float, np.floating, decimal.Decimal)
        return np.array([isinstance(cell, kinds) for cell in self.cells.tolist()], dtype=bool)

    def blank(self, markers: tuple[str, ...] = ()) -> np.ndarray:
        """Which cells are empty, or hold a usual mark of a missing value or one of `markers`."""
        if self.is_numeric or self.is_temporal:
            return self.cells.isna().to_numpy()
        if markers not in self._blanks:
            marks = pa.array([*_MISSING, *(marker.lower() for marker in markers)])
            self._blanks[markers] = as_mask(pc.is_in(pc.utf8_lower(self.text), marks))
        return self._blanks[markers]

    def examples(self, mask: np.ndarray | slice = slice(None)) -> str:
        """The first cells, or the first under `mask`, with their rows."""
        rows = np.arange(len(self))[mask]
        first = self.cells.iloc[rows[:3]].items()
        shown = ", ".join(f"{quoted(cell)} in row {self.table.row_name(at)}" for at, cell in first)
        return shown + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, never written to, with what is known about where it came from."""

    frame: pd.DataFrame
    name: str = "the table"
    untyped: bool = False  # from a file that does not say which columns are text
    semicolons: bool = False  # they parted its cells
    n_files: int = 1
    row_name: Callable[[int], str] = str  # what follows "row" in a message
    edited: frozenset[str] = frozenset()  # columns in which marks were removed or replaced
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column, code

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def names(self) -> list[str]:
        return [tidy(cell_text(name)) for name in self.frame.columns]

    def positions(self, name: str) -> list[int]:
        """The columns of exactly that name, or else those of that name in any letter case."""
        alike = self.names_like(name)
        return [i for i in alike if self.names[i] == name] or alike

    def names_like(self, name: str) -> list[int]:
        """The columns of that name in any letter case."""
        return self._by_folded_name.get(fold(name), [])

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for position, header in enumerate(self.names):
            places.setdefault(fold(header), []).append(position)
        return places

    def has(self, name: str) -> bool:
        return bool(self.positions(name))

    def at(self, position: int) -> Column:
        return Column(self.names[position], _plain(self.frame.iloc[:, position]), self)

    def others(self, named: Iterable[str | None] = ()) -> list[int]:
        """The columns that have none of these names."""
        taken = {fold(name) for name in named if name is not None}
        return [i for i, name in enumerate(self.names) if fold(name) not in taken]

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def with_cells(self, name: str, cells: pd.Series, position: int | None = None) -> "Table":
        """A table with a further column, or with other cells in the column at `position`."""
        frame = self.frame.copy(deep=False)
        if position is None:
            frame.insert(frame.shape[1], name, cells.set_axis(frame.index), allow_duplicates=True)
        else:
            frame.isetitem(position, cells.set_axis(frame.index))
        return replace(self, frame=frame)

    def column(self, name: str, option: str | None = None) -> Column:
        """Find a column. `option` is the argument through which the user names it."""
        found = self.positions(name)
        if len(found) > 1:
            raise DataError(
                f"There are {len(found)} columns named {quoted(name)} in {self.name}. "
                "Rename or delete all but one."
            )
        if not found:
            raise DataError(
                f"There is no column {quoted(name)} in {self.name}.{suggestion(name, self.names)} "
                f"Its columns are {listing(self.names)}."
                + (f" Name the right one with {option}=..." if option else "")
            )
        return self.at(found[0])


def as_table(source: Any, name: str = "the table") -> Table:
    """Wrap a pandas, polars or Arrow table, or a mapping of columns."""
    if isinstance(source, Table):
        return source
    frame = _as_frame(source, name)
    check_limit("rows", len(frame))
    check_limit("columns", frame.shape[1])
    if levels := [level for level in frame.index.names if level is not None and level not in frame]:
        frame = frame.reset_index(level=levels)
    if frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(drop=True)
    return Table(frame, name)


def _as_frame(source: Any, name: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str | os.PathLike):
        raise DataError(f"A path was given as {name}. Use read_table to read files.")
    try:
        if hasattr(source, "to_dataframe") and hasattr(source, "data_vars"):
            return source.to_dataframe().rename_axis(index={"index": None})
        if hasattr(source, "to_arrow"):
            source = source.to_arrow()
        if isinstance(source, pa.Table):
            return source.to_pandas(integer_object_nulls=True)
        if isinstance(source, Mapping):
            return pd.DataFrame(dict(source))
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise DataError(f"Cannot make a data frame of {name}: {error}") from error
    raise DataError(
        f"Expected {name} to be a pandas, polars or Arrow table, or a mapping of columns, "
        f"not {type(source).__name__}."
    )


def _plain(cells: pd.Series) -> pd.Series:
    """Undo Arrow-backed and sparse storage of anything but text, and R's code for no integer."""
    if cells.dtype.kind == "i" and cells.isin([_R_NA]).any():
        return cells.mask(cells.isin([_R_NA])).astype(float)
    if isinstance(cells.dtype, pd.SparseDtype):
        return cells.sparse.to_dense()
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.kind != "U":
        return pa.array(cells).to_pandas(integer_object_nulls=True).set_axis(cells.index)
    return cells


def as_written(cells: pd.Series) -> pd.Series:
    """Numbers in single precision as the shortest decimals that they stand for."""
    if cells.dtype != np.float32:
        return cells
    codes, levels = pd.factorize(cells)
    numbers = np.append(levels.to_numpy().astype(str).astype(float), np.nan)[codes]
    return pd.Series(numbers, cells.index)


def cell_text(cell: Any) -> str:
    """A cell as a person would type it: whole numbers have no decimal point."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        with suppress(ValueError):
            return str(pd.Timedelta(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell)


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(text, pattern))


@dataclass(frozen=True)
class Labels:
    codes: np.ndarray  # each row's position in `names`, or -1 where it has no label
    names: list[str]
    is_text: bool = False  # the source says so, even if every name looks like a number


def read_labels(column: Column, absent: tuple[str, ...] = ("",)) -> Labels:
    try:
        codes, distinct = pd.factorize(column.cells)
    except (TypeError, pa.ArrowException, UnicodeError) as error:
        raise DataError(f"{column} must hold names or numbers, one in each cell.") from error
    cells = pd.Series(distinct)
    written = replace(column, cells=cells).text.to_pylist()
    text = pa.array([tidy(name) for name in written], pa.large_string())
    if matches(text, r"\x00").any():
        raise DataError(f"{column} holds NUL characters, so it is not plain text.")
    merged = pc.if_else(pc.is_in(text, pa.array(absent)), None, text).dictionary_encode()
    recode = np.append(merged.indices.fill_null(-1).to_numpy().astype(np.int64), -1)
    is_text = not column.table.untyped and any(isinstance(cell, str) for cell in cells)
    return Labels(recode[codes], merged.dictionary.to_pylist(), is_text)
