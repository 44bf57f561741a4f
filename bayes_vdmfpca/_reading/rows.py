"""Choosing the rows of the readings' table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import counted, listing, quoted
from .exclusions import Exclusion
from .log import Log
from .marks import marked
from .numerals import as_number, is_numeral
from .options import Options
from .table import Column, Labels, Table, read_labels


@dataclass(frozen=True)
class Rows:
    """A table with the subject of each row."""

    table: Table
    ids: Labels

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(self.table.take(rows), replace(self.ids, codes=self.ids.codes[rows]))


def choose_rows(rows: Rows, options: Options, log: Log) -> tuple[Rows, list[Exclusion]]:
    """The rows that pass the filters, and a line for the record on each filter that took any."""
    kept, lines = np.ones(len(rows.table), dtype=bool), []
    for leaving, reason in _filters(rows, options, log):
        # The values are not repeated in the reason, since they may identify people.
        if count := int((leaving & kept).sum()):
            lines.append(Exclusion("rows", reason, "", count, 0))
            kept &= ~leaving
    if not kept.any():
        causes = "; ".join(f"{line.reason}: {counted(line.readings, 'row')}" for line in lines)
        raise DataError(f"No row of {rows.table.name} is left ({causes}).")
    return rows if kept.all() else rows.take(kept), lines


def _filters(rows: Rows, options: Options, log: Log) -> Iterator[tuple[np.ndarray, str]]:
    for name, wanted in options.rows.items():
        column = rows.table.column(name, "rows")
        chosen = marked(column, wanted)
        if not chosen.any():
            raise DataError(
                f"No row has {listing(wanted)} in the column {quoted(name)}, which holds "
                f"{listing(column.distinct[:20].to_pylist())}."
            )
        if options.is_long:
            _doubt_emptied(column, chosen, name, options, log)
        yield ~chosen, f"not chosen by {name}"
    for name, unwanted in options.drop_rows.items():
        column = rows.table.column(name, "drop_rows")
        leaving = marked(column, unwanted)
        if not leaving.any():
            _doubt_unused(column, unwanted, log)
        yield leaving, f"left out by {name}"
    for name in options.commonest:
        level = read_labels(rows.table.column(name, "commonest")).codes + 1
        named = options.variable if options.is_long else None
        variable = read_labels(rows.table.column(named)).codes if named else 0 * level
        usual = pd.Series(level).groupby(variable).transform(lambda own: np.bincount(own).argmax())
        yield level != usual.to_numpy(), f"not the commonest {name}"
    if options.drop_missing_ids:
        yield rows.ids.codes < 0, "id is missing"


def _doubt_unused(column: Column, unwanted: list, log: Log) -> None:
    """No row need be flagged, but a flag written as Y is never found by asking for 1."""
    filled = ~column.blank()
    as_numbers = (is_numeral(column) | marked(column, [0, 1]) | column.is_numeric)[filled]
    asked = [as_number(str(mark)) is not None or mark in (True, False) for mark in unwanted]
    if filled.any() and asked and not set(asked) & set(as_numbers.tolist()):
        problem = (
            f"drop_rows left out no row by {quoted(column.name)}, whose "
            f"{counted(filled.sum(), 'value')} are written in another way than those given."
        )
        advice = "Give the values as the table writes them."
        log.doubt_cells("unused_filter", column.take(filled), problem, advice)


def _doubt_emptied(column: Column, kept: np.ndarray, key: str, options: Options, log: Log) -> None:
    """A filter on body position also removes temperatures, for which none is recorded."""
    if options.variables is None or options.variable is None:
        return
    labels = read_labels(column.table.column(options.variable, "variable"))
    names = np.array([*(options.rename.get(name, name) for name in labels.names), ""])
    remaining = names[np.unique(labels.codes[kept])]
    emptied = np.isin(names, options.variables) & ~np.isin(names, remaining)
    if len(cells := column.take(emptied[labels.codes])):
        problem = (
            f"All {counted(len(cells), 'row')} of {listing(np.unique(names[emptied]))} were left "
            f"out, because {quoted(column.name)} is empty or has another value in them."
        )
        remedy = {"rows": {key: [*options.rows[key], *cells.distinct.to_pylist()]}}
        log.doubt_cells("blank_filter", cells, problem, "To keep such rows,", remedy)
