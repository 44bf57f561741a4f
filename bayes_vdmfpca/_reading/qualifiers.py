"""Columns that say whether a reading counts, or that it is only a limit.

One whose meaning a standard fixes is applied. One that only looks like that raises a doubt.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, quoted, words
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
_FAULT = (
    r"\b(err(or|oneous)?|art[ei]fact|invalid|exclu(de|ded|sion)|deleted|cancell?ed|reject|void|bad"
    r"|spurious|outlier|discard|implausible)"
)
_NO_FLAG = r"\b(std|standard) err|\b(bad|void) (?!flag|ind|data|reading|value|signal)"
_SIGN = r"\b(op|operator|modifier|qualifier|sign|symbol|prefix|relation|limit|inequality|flag)\b"
_MOST_MARKS = 10  # beyond which a column holds measurements or notes


def with_standard_columns(table: Table, options: Options, log: Log) -> Options:
    """The options, with those that the table's own columns call for."""
    for name, column in _spare_columns(table, options):
        for header, pattern in _VOID.items():
            if re.fullmatch(header, name) and not log.accepts("flagged_rows", column.name):
                void = column.take(column.matching(pattern)).distinct.to_pylist()
                if void or header.isalpha():
                    options = replace(options, drop_rows=options.drop_rows | {column.name: void})
        if _COMPARATOR.fullmatch(name) and options.is_long and options.limit_column is None:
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
        signed = re.search(rf"{_SIGN}|\bcensor", name)
        if signed or name in ("blq", "bql", "bloq"):
            column = whole.take(sieve.rows)
            if len(cells := column.take(marked(column, [*_BELOW, *_ABOVE] if signed else [1]))):
                remedy: dict = {"limit_column": column.name}
                remedy |= {} if signed else {"replace": {column.name: {"1": "<"}}}
                problem = f"{_marking(cells)} as limits, but they were taken as exact."
                advice = "If their values are the limits,"
                log.doubt_cells("limit_signs", cells, problem, advice, remedy)
        if flags := _flag_finder(name):
            column = whole.take(sieve.rows)
            cells = column.take(flags(column))
            if 0 < len(cells.distinct) <= _MOST_MARKS:
                problem = f"{_marking(cells)} as wrong, but they were kept."
                remedy = {"drop_rows": {column.name: cells.distinct.to_pylist()}}
                log.doubt_cells("flagged_rows", cells, problem, "To leave them out,", remedy)


def _marking(cells: Column) -> str:
    return f"The column {quoted(cells.name)} seems to mark {counted(len(cells), 'reading')}"


def _flag_finder(name: str) -> Callable[[Column], np.ndarray] | None:
    """How to find the cells that mark a reading as wrong, if a column's name suggests any."""
    if re.search(rf"{_FAULT}s?(ed)?\b", name) and not re.search(_NO_FLAG, name):
        return _raised
    if re.fullmatch(r"(is )?(valid(ated)?|usable|included?|keep)( flag)?", name):
        return lambda column: column.matching(_NO) & ~marked(column, ["ok"])
    if re.search(r"^quality|(signal|data|reading|sample) quality|\b(qc|flag|validity)\b", name):
        return lambda column: column.matching(rf"(?i){_FAULT}|^(poor|fail|retract)")
    if re.search(r"status\b|\bquality\b", name):
        return lambda column: column.matching(rf"(?i){_FAULT}|^(fail|retract)")
    if re.search(r"\b(comment|note|remark)s?\b", name):
        return lambda column: column.matching(rf"(?i)^{_FAULT}$")
    return None


def _raised(column: Column) -> np.ndarray:
    found = ~(column.blank() | column.matching(_NO))
    # An assay's error is a size, and is given for every reading.
    return found & ~(found.all() | column.take(found).matching(r"^\d*[.,]\d*[1-9]").any())


def _spare_columns(table: Table, options: Options) -> list[tuple[str, Column]]:
    """The columns that no option names, each after the words of its name."""
    named = [*options.used_columns, *(options.variables or ()), *options.rename]
    spare = table.others([*named, options.variable, options.value, options.limit_column])
    return [(words(table.names[position]), table.at(position)) for position in spare]
