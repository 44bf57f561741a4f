"""Columns of names, kept as written."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import tidy
from .table import Column, as_mask, matches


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
