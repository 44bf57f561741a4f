"""Subject ids: from one column or several, and rows that have none."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from .._base.errors import DataError
from .._base.wording import listing
from .options import Options
from .table import NO_NAME, Column, Labels, Table, matches, read_labels

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WITH_POINT = re.compile(r"(0|[1-9][0-9]*)\.0")
_DROP = "To leave those rows out and count them, pass drop_missing_ids=True."


def read_ids(table: Table, names: Sequence[str], option: str) -> Labels:
    """Each row's id. The parts of an id in several columns are joined by a slash."""
    return _joined([_read_part(table.column(name, option)) for name in names], table)


def row_ids(table: Table, options: Options) -> Labels:
    """The ids of the readings' table, filled downward if the user asks and that is safe."""
    if not options.fill_ids:
        return read_ids(table, options.subject, "subject")
    *outer, inner = (_read_part(table.column(name, "subject")) for name in options.subject)
    ids = _joined([*map(_filled, outer), inner], table)
    gaps = _gaps(ids, table, options)
    if gaps.any() and not (_first_rows_only(ids, gaps, table, options) or _enclosed(ids, gaps)):
        raise DataError(
            f"fill_ids cannot be used on {table.name}: its rows are not in blocks with the id on "
            f"each subject's first row, so the {gaps.sum():,} rows with no id "
            f"(rows {_rows(table, gaps)}) could go to the wrong subjects. {_DROP}"
        )
    return _filled(ids)


def require_ids(table: Table, ids: Labels, used: np.ndarray, options: Options) -> None:
    """Refuse rows that hold a reading and no id."""
    nameless = used & (ids.codes < 0)
    if not nameless.any():
        return
    advice = _DROP
    if options.fill_ids:
        advice = f"There is no id above them to fill in. {_DROP}"
    elif _first_rows_only(ids, _gaps(ids, table, options), table, options):
        advice = "If the id is written only on each subject's first row, pass fill_ids=True."
    raise DataError(
        f"Column {listing(options.subject)} of {table.name} has no id in {nameless.sum():,} of "
        f"the rows with readings (rows {_rows(table, nameless)}). {advice}"
    )


def id_index(names: list[str], is_text: bool) -> pd.Index:
    """Integers if that changes how no id is written, and otherwise text."""
    if not is_text and all(_PLAIN_INTEGER.fullmatch(name) for name in names):
        numbers = [int(name) for name in names]
        if all(abs(number) < 2**63 for number in numbers):
            return pd.Index(numbers, dtype=np.int64, name="subject")
    return pd.Index(names, name="subject")


def _read_part(column: Column) -> Labels:
    ids = read_labels(column, NO_NAME)
    written = matches(pa.array(ids.names, pa.string()), r"^\d([.,]\d+)?[eE]\+\d\d$")
    rounded = np.append(written, False)[ids.codes]
    if column.cells.dtype.kind == "f":  # beyond these, the type skips whole numbers
        exact = 2**24 if column.cells.dtype.itemsize <= 4 else 2**53
        rounded |= np.abs(column.cells.to_numpy(float, na_value=0)) > exact
    if rounded.any():
        raise DataError(
            f"{column} has ids that were rounded as numbers, so different subjects may share one: "
            f"{column.examples(rounded)}. They are too large for their type. Export them as text."
        )
    # Programs write 12 as 12.0 in a column that has gaps, and perhaps in some files only.
    pointed = [bool(_WITH_POINT.fullmatch(name)) for name in ids.names]
    if column.table.untyped and any(pointed):
        plain = [name.removesuffix(".0") for name in ids.names]
        if all(pointed) or (column.table.n_files > 1 and all(map(_PLAIN_INTEGER.fullmatch, plain))):
            recode, names = pd.factorize(pd.Series(plain, dtype=object))
            ids = replace(ids, codes=np.append(recode, -1)[ids.codes], names=list(names))
    return ids


def _joined(parts: list[Labels], table: Table) -> Labels:
    ids = parts[0]
    for part in parts[1:]:
        known, width = (ids.codes >= 0) & (part.codes >= 0), len(part.names)
        codes = np.full(len(known), -1)
        codes[known], pairs = pd.factorize(ids.codes[known] * width + part.codes[known])
        names = [f"{ids.names[pair // width]}/{part.names[pair % width]}" for pair in pairs]
        if len(set(names)) < len(names):
            raise DataError(
                f"The id columns of {table.name} hold slashes, so two subjects would get one id."
            )
        ids = Labels(codes, names, is_text=True)
    return ids


def _filled(ids: Labels) -> Labels:
    latest = np.maximum.accumulate(np.where(ids.codes >= 0, np.arange(len(ids.codes)), 0))
    return replace(ids, codes=ids.codes[latest])


def _gaps(ids: Labels, table: Table, options: Options) -> np.ndarray:
    """The rows with no id, apart from padding."""
    return (ids.codes < 0) & ~table.column(options.time[0]).blank()


def _in_blocks(ids: Labels) -> bool:
    written = ids.codes[ids.codes >= 0]
    return (written[1:] != written[:-1]).sum() < len(np.unique(written))


def _first_rows_only(ids: Labels, gaps: np.ndarray, table: Table, options: Options) -> bool:
    """Whether ids are written where a block of rows begins, rather than lost here and there."""
    named = ids.codes >= 0
    if named.sum() == len(np.unique(ids.codes[named])):
        return bool(named.any())
    repeats = named[1:] & (ids.codes[1:] == ids.codes[:-1])
    if gaps.sum() < named.sum() or repeats.sum() > named.sum() / 4:
        return False
    if _in_blocks(ids):
        return True
    if options.variable is None or not table.has(options.variable):
        return False
    variable = read_labels(table.column(options.variable)).codes
    records = pd.DataFrame({"id": ids.codes, "variable": variable})
    # Sorted by variable first, a subject has a block for each.
    changes = gaps[1:] & (variable[1:] != variable[:-1])
    return not (records[named].duplicated().any() or changes.any())


def _enclosed(ids: Labels, gaps: np.ndarray) -> bool:
    """Whether every row with no id lies between two rows of one subject, whose rows are a block."""
    below = _filled(replace(ids, codes=ids.codes[::-1])).codes[::-1]
    return _in_blocks(ids) and bool((_filled(ids).codes == below)[gaps].all())


def _rows(table: Table, mask: np.ndarray) -> str:
    rows = table.frame.index[mask]
    return ", ".join(map(table.row_name, rows[:3])) + (", ..." if len(rows) > 3 else "")
