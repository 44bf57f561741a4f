"""Cells that the user's options single out: to be taken as missing, replaced or filtered on."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.wording import counted, fold, numeral, quoted
from .doubts.record import ANY_USE, COLUMN_USE
from .log import Log
from .numerals import as_number, read_numbers
from .options import EVERYWHERE, Options
from .table import Column, Table, as_mask, cell_text

_TRUTH = {"true": 1.0, "false": 0.0}
_MIDNIGHT = r"(\d)[ t]00:00(:00(\.0+)?)?$"
_FEW_LEVELS = 5


def marked(column: Column, marks: Iterable[Any]) -> np.ndarray:
    """Which cells hold one of `marks`, as text in any letter case or as a number.

    None and the empty string stand for an empty cell, and a date also for that day's midnight.
    """
    written = ["" if pd.isna(mark) else fold(cell_text(mark)) for mark in marks]
    numbers = [n for mark in written if (n := _TRUTH.get(mark, as_number(mark))) is not None]
    if column.is_numeric:
        cells = column.cells.to_numpy(dtype=float, na_value=np.nan)
        if column.cells.dtype == np.float32:
            numbers = np.array(numbers, np.float32).tolist()
        found = np.isin(cells, numbers)
    else:
        labels = column.table.value_labels.get(column.name, {})
        written += [fold(labels[number]) for number in numbers if number in labels]
        written += [word for word, number in _TRUTH.items() if number in numbers]
        levels = column.distinct
        same = as_mask(pc.is_in(_plainly(levels), _plainly(pa.array(written, pa.large_string()))))
        if numbers:
            same = same | np.isin(_plain_numbers(levels), numbers)
        found = as_mask(pc.is_in(column.text, levels.filter(same)))
    return found | column.blank() if "" in written else found


def _plainly(text: pa.Array) -> pa.Array:
    if not as_mask(pc.string_is_ascii(text)).all():
        text = pa.array([fold(cell) for cell in text.to_pylist()], pa.large_string())
    text = pc.replace_substring_regex(pc.utf8_lower(text), _MIDNIGHT, r"\1")
    return pc.replace_substring_regex(text, r"\s+", " ")


def _plain_numbers(text: pa.Array) -> np.ndarray:
    """Not 007, which is an id, nor 1,000, which may be either of two numbers."""
    pattern = r"^[-+]?(0|[1-9]\d{0,14})(\.\d*|,\d\d?|,\d{4,})?([eE][-+]?\d+)?$"
    text = pc.if_else(pc.match_substring_regex(text, pattern), text, None)
    return pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)


def substituted(column: Column, changes: Mapping[str, Any]) -> tuple[Column, int]:
    """The column with each mark changed to its value, or emptied for None; and how many were."""
    found = [(mask, new) for mark, new in changes.items() if (mask := marked(column, [mark])).any()]
    if not found:
        return column, 0
    cells = column.cells
    if any(new is not None for _, new in found) or cells.dtype.kind == "b":
        numeric = column.is_numeric and not any(isinstance(new, str) for _, new in found)
        cells = cells.astype(float if numeric else object)
    for mask, new in found:
        cells = cells.mask(mask) if new is None else cells.mask(mask, new)
    return replace(column, cells=cells), int(sum(mask.sum() for mask, _ in found))


def changes_for(name: str, options: Options) -> dict[str, Any]:
    """What `missing` and `replace` ask for one variable or column. None empties a cell."""
    return dict.fromkeys(options.missing.get(name, ())) | options.replace.get(name, {})


def edit_columns(table: Table, options: Options, log: Log) -> Table:
    """Carry out `missing` and `replace` where they name a column of this table."""
    for name in dict.fromkeys([*options.missing, *options.replace]):
        headers = [name, *(old for old, new in options.rename.items() if new == name)]
        places = {place for header in headers for place in table.positions(header)}
        for position in sorted(places) if name != EVERYWHERE else ():
            column, count = substituted(table.at(position), changes_for(name, options))
            if count:
                verb = "replaced" if name in options.replace else "emptied"
                log.note("cells", f"{counted(count, 'marked cell')} {verb}", name)
                table = table.with_cells(column.name, column.cells, position)
            table = replace(table, edited=table.edited | {name, column.name})
    return table


def without_marks(column: Column, options: Options, log: Log, is_time: bool = False) -> Column:
    """Empty the cells of a time or a covariate that hold a general mark of a missing value.

    A number such as 0 may be a mark among the readings and a value here, so it counts only where
    it lies apart from the rest of the column.
    """
    codes = {mark: code for mark in options.marks if (code := as_number(mark)) is not None}
    marks = [mark for mark in options.marks if mark not in codes]
    stops = ANY_USE if is_time else COLUMN_USE
    if codes and not column.is_temporal:
        numbers = np.fmin(*(read_numbers(column, decimal)[0] for decimal in ".,"))
        others = numbers[~np.isnan(numbers) & ~np.isin(numbers, list(codes.values()))]
        of_text = not len(others) and (np.isnan(numbers) & ~column.blank()).any()
        for mark, code in codes.items():
            found = numbers == code
            if not found.any():
                continue
            ordinary = code == 0 and (is_time or len(np.unique(others)) < _FEW_LEVELS)
            if of_text or (not ordinary and _lies_apart(code, others)):
                marks.append(mark)
            elif not ordinary:
                name, count = options.rename.get(column.name, column.name), found.sum()
                problem = (
                    f"The column {quoted(column.name)} has {numeral(code)} in "
                    f"{counted(count, 'cell')}. It marks a missing reading, but could be a "
                    "true value here, and was kept."
                )
                example, advice = column.examples(found), "If it is missing here too,"
                remedy = {"missing": {EVERYWHERE: list(options.marks), column.name: [code]}}
                log.doubt("missing_mark", name, count, problem, example, advice, remedy, stops)
    return substituted(column, dict.fromkeys(marks))[0]


def _lies_apart(code: float, others: np.ndarray) -> bool:
    if not len(others) or code < 0 <= others.min():
        return True
    least, lower, upper, most = np.quantile(others, [0, 0.25, 0.75, 1])
    return bool(max(least - code, code - most) > 1.5 * max(upper - lower, (most - least) / 4))
