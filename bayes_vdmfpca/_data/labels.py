"""Subject ids and variable names, kept as written."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .table import Column, as_mask, matches
from .wording import tidy

# Matched in this letter case only, since "Na" and "Nan" are also names.
_NO_ID = ("", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", ".", "NaN", "nan", "\\N")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WITH_POINT = re.compile(r"(0|[1-9][0-9]*)\.0")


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
    present = pc.if_else(pa.array(~as_mask(pc.is_in(text, pa.array(absent)))), text, None)
    merged = present.dictionary_encode()
    recode = np.append(merged.indices.fill_null(-1).to_numpy().astype(np.int64), -1)
    is_text = not column.table.untyped and any(isinstance(cell, str) for cell in cells)
    return Labels(recode[codes], merged.dictionary.to_pylist(), is_text)


def read_ids(column: Column, fill: bool = False) -> Labels:
    """Read ids. With `fill`, a row without one belongs to the subject above it."""
    ids = read_labels(column, _NO_ID)
    rounded = matches(pa.array(ids.names, pa.string()), r"^\d([.,]\d+)?[eE]\+\d\d$")
    if rounded.any():
        raise DataError(
            f"{column} has ids that were rounded as numbers, so different subjects may share one: "
            f"{column.examples(np.append(rounded, False)[ids.codes])}. Export the ids as text."
        )
    # Programs write 12 as 12.0 in a column that has gaps.
    if column.table.untyped and all(_WITH_POINT.fullmatch(name) for name in ids.names):
        ids = replace(ids, names=[name.removesuffix(".0") for name in ids.names])
    if not fill:
        return ids
    latest = np.maximum.accumulate(np.where(ids.codes >= 0, np.arange(len(ids.codes)), 0))
    return replace(ids, codes=ids.codes[latest])


def id_index(names: list[str], is_text: bool) -> pd.Index:
    """Integers if that changes how no id is written, and otherwise text."""
    if not is_text and all(_PLAIN_INTEGER.fullmatch(name) for name in names):
        numbers = [int(name) for name in names]
        if all(abs(number) < 2**63 for number in numbers):
            return pd.Index(numbers, dtype=np.int64, name="subject")
    return pd.Index(names, name="subject")
