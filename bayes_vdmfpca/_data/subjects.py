"""What is known once for each subject: outcomes, covariates and the ends of the window."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from .._errors import DataError
from .labels import Labels, read_ids, read_labels
from .numerals import find_decimal, read_numbers
from .options import Options
from .table import Column, Table, matches
from .wording import listing, quoted, suggestion

_TRUTH = {"true": True, "false": False}


@dataclass(frozen=True)
class Attribute:
    """At most one cell for each subject."""

    column: Column
    subject: np.ndarray  # whose each cell is; -1 for a subject who is not among the readings


class SubjectFacts:
    """Columns by subject, from the subjects table or repeated down the readings' table."""

    def __init__(self, table: Table, ids: Labels, subjects: Table | None, options: Options) -> None:
        self._table, self._ids, self._subjects, self._options = table, ids, subjects, options
        self.n_unmatched = 0
        if subjects is not None:
            plain = subjects.has("subject") and not subjects.has(options.subject)
            self._key = "subject" if plain else options.subject
            self._rows, self._owner = _match(subjects, ids, self._key)
            self.n_unmatched = int((self._owner < 0).sum())

    def find(self, name: str, option: str) -> Attribute:
        if self._table.has(name):
            return self._repeated(self._table.column(name))
        if self._subjects is not None and self._subjects.has(name):
            return Attribute(self._subjects.column(name).take(self._rows), self._owner)
        known = self._table.names + ([] if self._subjects is None else self._subjects.names)
        raise DataError(
            f"{option} names the column {quoted(name)}, which is not in {self._table.name}"
            + (
                ". If it is in a table of subjects, pass that as subjects=..."
                if self._subjects is None
                else f" or {self._subjects.name}."
            )
            + f"{suggestion(name, known)} The columns are {listing(known, 20)}."
        )

    def columns(self) -> dict[str, pd.Series]:
        """The outcomes and covariates, each indexed by the subject's position."""
        options, found = self._options, []
        if self._subjects is not None:
            key = self._subjects.positions(self._key)
            for position, name in enumerate(self._subjects.names):
                if name and position not in key:
                    column = self._subjects.column(name).take(self._rows)
                    found.append((name, Attribute(column, self._owner)))
        for name in options.subject_columns:
            found.append((name, self._repeated(self._table.column(name, "subject_columns"))))
        columns = {}
        for name, attribute in found:
            label = options.rename.get(name, name)
            if label in columns:
                raise DataError(f"Two columns about the subjects are both named {quoted(label)}.")
            cells = _typed(attribute.column, options).set_axis(attribute.subject)
            columns[label] = cells[attribute.subject >= 0]
        return columns

    def _repeated(self, column: Column) -> Attribute:
        rows = np.flatnonzero((self._ids.codes >= 0) & ~column.blank(self._options.missing))
        who, codes = self._ids.codes[rows], read_labels(column.take(rows)).codes
        first = np.full(len(self._ids.names), len(rows))
        np.minimum.at(first, who, np.arange(len(rows)))
        differs = np.flatnonzero(codes != codes[first[who]])
        if len(differs):
            subject = who[differs[0]]
            pair = column.take(rows[[first[subject], differs[0]]])
            raise DataError(
                f"{column} must have one value for each subject, but subject "
                f"{quoted(self._ids.names[subject])} has {pair.examples(np.ones(2, bool))}. "
                "If these are separate stays, give each its own id."
            )
        present = np.flatnonzero(first < len(rows))
        return Attribute(column.take(rows[first[present]]), present)


def _match(subjects: Table, ids: Labels, key: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the subjects table that have an id, and the subject that each belongs to."""
    column = subjects.column(key)
    listed = read_ids(column)
    nameless = listed.codes < 0
    for position in range(len(subjects.names)) if nameless.any() else ():
        other = subjects.at(position).take(nameless)
        if not other.blank().all():
            raise DataError(f"{column} has no id beside {other.examples(~other.blank())}.")
    rows = np.flatnonzero(~nameless)
    repeated = pd.Series(listed.codes).duplicated(keep=False).to_numpy() & ~nameless
    if repeated.any():
        raise DataError(
            f"{column} must list each subject once, but repeats {column.examples(repeated)}."
        )
    owner = pd.Index(ids.names, dtype=object).get_indexer(pd.Index(listed.names, dtype=object))
    if not (owner >= 0).any():
        raise DataError(
            f"No id in {subjects.name} ({listing(listed.names, 3)}) is among those of the "
            f"readings ({listing(ids.names, 3)}). Ids must be written alike: 007 is not 7."
        )
    return rows, owner[listed.codes[rows]]


def _typed(column: Column, options: Options) -> pd.Series:
    """Numbers or truth values if every cell of a file's column is one, and otherwise text."""
    if not column.table.untyped:
        return column.cells
    blank = column.blank(options.missing)
    if blank.all():
        return pd.Series(np.nan, index=column.cells.index)
    if not matches(column.text, r"^0\d").any():
        whole = matches(column.text, r"^-?\d+$")
        if whole.all() and not blank.any():
            with suppress(ValueError):
                integers = pd.Series(column.text.cast("int64").to_numpy())
                if not integers.astype(str).isin(options.missing).any():
                    return integers
        unread = [read_numbers(column, mark, options.missing)[1] for mark in ".,"]
        if not (unread[0] & unread[1]).any():
            decimal = options.decimal or _table_decimal(column)
            numbers, unreadable = read_numbers(column, decimal, options.missing)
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
        return find_decimal([table.at(position) for position in range(len(table.names))])


def storable(cells: pd.Series) -> pd.Series:
    """The column in a type that a saved fit can hold. Anything unusual becomes text."""
    column = Table(cells.to_frame(), "the subjects table").at(0)
    cells = column.cells
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = storable(pd.Series(cells.cat.categories))
        if levels.is_unique and levels.notna().all():
            return cells.cat.rename_categories(pd.Index(levels))
    if column.is_numeric or column.is_temporal:
        return cells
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
