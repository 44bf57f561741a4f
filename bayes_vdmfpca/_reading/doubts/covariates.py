"""Columns about the subjects in which some values are masked or coded."""

import re

import numpy as np
import pandas as pd

from ..._base.wording import counted, fold, numeral, quoted, words
from ..log import Log
from ..numerals import is_numeral
from ..options import Options
from ..table import Column, Table
from .record import COLUMN_USE
from .values import also_missing, doubt_codes, find_codes, zero_codes

_AGE = re.compile(r"(^|[^a-z])(age|edad|alter|âge|idade|età|leeftijd)($|[^a-z]|at|y)")
_ABOVE = re.compile(r"[>≥+]|over|older|above|plus|more")
_UNKNOWN = re.compile(r"\W+|n[./]?[dkr]\.?|unk\w*|missing|not \w+|refused|declined|pending")
_OLDEST = 125
_MOST_MARKS = 5


def check_covariates(subjects: pd.DataFrame, options: Options, log: Log) -> None:
    table, before = Table(subjects, "the subjects table"), len(log.doubts)
    in_use = {fold(options.rename.get(name, name)) for name in options.key_columns}
    for position, name in enumerate(subjects.columns):
        column = table.at(position)
        is_age = bool(_AGE.search(words(name)))
        is_age |= fold(name) in ("admissionage", "patientage", "years", "yrs")
        if column.cells.dtype.kind in "iuf":
            _check_numbers(column, is_age, options, log)
        elif not (column.is_numeric or column.is_temporal):
            _check_text(column, is_age, options, log)
    for place, doubt in enumerate(log.doubts[before:], before):
        if doubt.kind != "codes" or fold(doubt.variable) not in in_use:  # as a window's end is
            log.doubts[place] = doubt._replace(stops=COLUMN_USE)


def _example(column: Column, mask: np.ndarray) -> str:
    subject, cell = next(iter(column.cells[mask].items()))
    return f"{'that' if isinstance(cell, str) else numeral(cell)} of subject {quoted(subject)}"


def _check_numbers(column: Column, is_age: bool, options: Options, log: Log) -> None:
    values = column.cells.to_numpy(dtype=float, na_value=np.nan)
    ordered = np.sort(values[np.isfinite(values)])
    if codes := find_codes(ordered) + [code for code in zero_codes(ordered) if code]:
        coded = np.isin(values, codes)
        example = _example(column, coded)
        doubt_codes(column.name, codes, int(coded.sum()), "value", example, options, log)
        ordered = ordered[~np.isin(ordered, codes)]
    real, high = ordered[ordered <= _OLDEST], ordered[ordered > _OLDEST]
    # Ages in days or months pass 125 too, but with no gap.
    if not (is_age and len(high) and len(real)) or high[0] - real[-1] <= max(50, np.ptp(high)):
        return
    marks = [repr(age).removesuffix(".0") for age in np.unique(high).tolist()]
    if len(marks) > 1 and len(high) > len(real):
        return
    shown = marks[0] if len(marks) == 1 else f"{high[0]:.4g} to {high[-1]:.4g}"
    problem = f"{quoted(column.name)} has {counted(len(high), 'value')} of {shown}."
    problem += " Some databases mask every age over 89 so."
    remedy: dict = {"replace": {column.name: dict.fromkeys(marks, 90)}}
    if len(marks) > _MOST_MARKS:
        remedy = {"top_code": {column.name: max(90, real[-1])}}
    example, advice = _example(column, values >= high[0]), "To count those subjects as the oldest,"
    log.doubt("masked_values", column.name, len(high), problem, example, advice, remedy)


def _check_text(column: Column, is_age: bool, options: Options, log: Log) -> None:
    numbers = is_numeral(column)
    text = ~numbers & ~column.blank()
    if not (numbers.any() and text.any()) or column.matching(r"^0\d").any():
        return
    marks = column.take(text).distinct.to_pylist()
    varied = len(column.take(numbers).distinct) > _MOST_MARKS and numbers.sum() > text.sum()
    if not (is_age or (varied and len(marks) <= _MOST_MARKS)):
        return
    stand_ins = {mark: _stand_in(mark, is_age) for mark in marks}
    remedy: dict = {}
    if known := {mark: number for mark, number in stand_ins.items() if number is not None}:
        remedy["replace"] = {column.name: known}
    if unknown := [mark for mark in marks if mark not in known]:
        remedy |= also_missing(column.name, unknown, options)
    # Other text may hold a number that must be kept, or be a note that must not be shown.
    safe = len(marks) <= _MOST_MARKS and all(map(_UNKNOWN.fullmatch, map(fold, unknown)))
    problem = f"{quoted(column.name)} holds numbers, but text in {counted(text.sum(), 'cell')}, "
    problem += "so all its values are taken as categories."
    advice = "To read numbers," + ("" if safe else " list each text in replace or in missing.")
    example, offered = _example(column, text), remedy if safe else None
    log.doubt("masked_values", column.name, text.sum(), problem, example, advice, offered)


def _stand_in(mark: str, is_age: bool) -> float | None:
    """The number nearest to what a mask such as "> 89" or "90+" allows."""
    found = re.findall(r"\d+(?:\.\d+)?", mark)
    if len(found) != 1 or len(mark) > 20 or not (_ABOVE.search(fold(mark)) or mark[0] in "<≤"):
        return None
    strictly_above = re.match(r">[^=]|over|above|older than", fold(mark))
    return float(found[0]) + bool(is_age and strictly_above)
