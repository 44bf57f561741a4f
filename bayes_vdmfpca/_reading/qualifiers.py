"""Columns that say whether a reading counts, or that it is only a limit.

One whose meaning a standard fixes is applied. One that only looks like that raises a doubt.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, fold, quoted, words
from .exclusions import Sieve
from .log import Log
from .marks import marked
from .options import Options
from .table import Column, Table

# By the words of a column's name, the cells whose rows hold no reading: in NONMEM, and in FHIR.
_VOID = {
    "mdv": r"^(1|10[01])(\.0)?$",
    "evid": r"^[1-4](\.0)?$",
    r"(.* )?status": r"^(entered-in-error|cancelled)$",
}
_COMPARATOR = re.compile(r"operator concept id|(.* )?comparator")  # OMOP and FHIR
_BELOW = ["<", "<=", "≤", 4171756, 4171754]  # the numbers are OMOP's concepts
_ABOVE = [">", ">=", "≥", 4172704, 4171755]
_EXACT = ["", "=", 0, 4172703]

_NO = r"(?i)^(0(\.0+)?|f|false|n|no|ok|-)$"
_FAULT = r"\b(err(or)?|art[ei]fact|invalid|exclu(de|ded|sion)|deleted|cancell?ed|reject|void|bad)"
_SIGN = r"\b(op|operator|modifier|qualifier|sign|prefix|relation|limit|inequality|flag|censor\w*)\b"
_MOST_MARKS = 10  # beyond which a column holds measurements or notes


def with_standard_columns(table: Table, options: Options, log: Log, is_long: bool) -> Options:
    """The options, with those that the table's own columns call for."""
    for name, column in _spare_columns(table, options):
        for header, pattern in _VOID.items():
            if re.fullmatch(header, name) and not log.accepts("flagged_rows", column.name):
                void = column.take(column.matching(pattern)).distinct.to_pylist()
                if void or header.isalpha():
                    options = replace(options, drop_rows=options.drop_rows | {column.name: void})
        if _COMPARATOR.fullmatch(name) and is_long and options.limit_column is None:
            options = replace(options, limit_column=column.name)
    return options


def read_sides(column: Column) -> np.ndarray:
    """By cell: -1 for "at most", 1 for "at least", and 0 for an exact value."""
    below, above, exact = (marked(column, marks) for marks in (_BELOW, _ABOVE, _EXACT))
    if (unknown := ~(below | above | exact)).any():
        raise DataError(
            f"{column} should hold <, >, = or nothing, but has {column.examples(unknown)}. Say "
            f"which each stands for, as in replace={{{column.name!r}: {{'LT': '<'}}}}."
        )
    return above.astype(np.int8) - below


def doubt_qualifiers(sieve: Sieve, table: Table, options: Options, log: Log) -> None:
    """Doubt readings that were kept, though a column that no option names marks them."""
    for name, whole in _spare_columns(table, options):
        remedy: dict
        if re.search(rf"{_SIGN}|^(blq|bql|bloq)$", name):
            column, coded = whole.take(sieve.rows), not re.search(_SIGN, name)
            found = marked(column, [1] if coded else [*_BELOW, *_ABOVE])
            if found.any():
                remedy = {"limit_column": column.name}
                remedy |= {"replace": {column.name: {"1": "<"}}} if coded else {}
                log.doubt(
                    "limit_signs", column.name, found.sum(),
                    f"The column {quoted(column.name)} seems to mark "
                    f"{counted(found.sum(), 'reading')} as limits, but they were taken as exact.",
                    column.examples(found), "If their values are the limits,", remedy,
                )  # fmt: skip
        if (flagged := _flagged(name, whole, sieve.rows)) is not None:
            column, found = whole.take(sieve.rows), flagged
            marks = column.take(found).distinct.to_pylist()
            if 0 < len(marks) <= _MOST_MARKS:
                log.doubt(
                    "flagged_rows", column.name, found.sum(),
                    f"The column {quoted(column.name)} seems to mark "
                    f"{counted(found.sum(), 'reading')} as wrong, but they were kept.",
                    column.examples(found), "To leave them out,",
                    {"drop_rows": {column.name: marks}},
                )  # fmt: skip


def _flagged(name: str, whole: Column, rows: np.ndarray) -> np.ndarray | None:
    """Which of these rows a column marks as wrong, if its name suggests that it does so."""
    if re.search(rf"{_FAULT}s?(ed)?\b", name):
        column = whole.take(rows)
        found = ~(column.blank() | column.matching(_NO))
        # An assay's error is a size, and is given for every reading.
        return (
            None if found.all() or column.take(found).matching(r"^\d*[.,]\d*[1-9]").any() else found
        )
    if re.fullmatch(r"(is )?(valid|usable)( flag)?", name):
        return whole.take(rows).matching(_NO) & ~marked(whole.take(rows), ["ok"])
    if re.search(r"status\b|\b(quality|qc|flag|validity)\b", name):
        return whole.take(rows).matching(rf"(?i){_FAULT}|^(poor|fail|retract)")
    return None


def _spare_columns(table: Table, options: Options) -> Iterator[tuple[str, Column]]:
    """The columns that no option names, each after the words of its name."""
    named = [*options.key_columns, *options.subject_columns, *options.rows, *options.drop_rows]
    named += [*(options.variables or ()), *options.rename, options.value]
    taken = {fold(name) for name in (*named, options.variable, options.limit_column) if name}
    for position, name in enumerate(table.names):
        if fold(name) not in taken:
            yield words(name), table.at(position)
