"""Cells that hold several values, such as a blood pressure of 126/68."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import counted, require_known, suggestion
from .log import Log
from .marks import changes_for, marked, substituted
from .options import Options
from .rows import Rows
from .table import Column, read_labels

_BETWEEN = re.compile(r"\s*[/\\(]\s*")


def split_long(rows: Rows, options: Options, log: Log) -> Rows:
    """Give each part of a cell a row of its own."""
    for source, parts in options.split.items():
        if options.variable is None:
            raise DataError("split needs a column of variable names, or layout='wide'.")
        table = rows.table
        names = table.column(options.variable, "variable")
        labels = read_labels(names)
        own = [source in (name, options.rename.get(name)) for name in labels.names]
        paired = np.array([*own, False])[labels.codes]
        if not paired.any():
            if set(parts) & set(options.variables or ()) and not suggestion(source, labels.names):
                continue  # new subjects may lack a variable
            require_known("split", [source], labels.names, "among the variables")
        values = table.column(options.value, "value")
        cells = substituted(values.take(paired), changes_for(source, options))[0]
        pieces = _pieces(cells, source, parts, options, log)
        origin = np.repeat(np.arange(len(table)), np.where(paired, len(parts), 1))
        rows = rows.take(origin)
        table = rows.table
        for column, new in ((names, np.tile(parts, len(pieces))), (values, pieces.ravel())):
            every = column.cells.to_numpy(dtype=object)[origin]
            every[paired[origin]] = new
            (position,) = table.positions(column.name)
            table = table.with_cells(column.name, pd.Series(every, dtype=object), position)
        rows = replace(rows, table=table)
    return rows


def split_wide(rows: Rows, options: Options, log: Log) -> Rows:
    """Give each part of a cell a column of its own."""
    table = rows.table
    for source, parts in options.split.items():
        header = next((old for old, new in options.rename.items() if new == source), source)
        column = table.column(header, "split")
        pieces = _pieces(column, source, parts, options, log)
        table = replace(table, frame=table.frame.iloc[:, table.others([column.name])])
        for name, cells in zip(parts, pieces.T, strict=True):
            table = table.with_cells(name, pd.Series(cells, dtype=object))
    return replace(rows, table=table)


def _pieces(
    column: Column, source: str, parts: tuple[str, ...], options: Options, log: Log
) -> np.ndarray:
    """The text of each part, shaped (cell, part)."""
    encoded = column.text.dictionary_encode()
    pieces = np.empty((len(encoded.dictionary), len(parts)), dtype=object)
    for position, cell in enumerate(encoded.dictionary.to_pylist()):
        found = _BETWEEN.split(cell.removesuffix(")"))
        # A lone number could be either part, so it must not pass for a reading.
        whole = len(found) == len(parts) and any(map(str.isdigit, cell))
        pieces[position] = found if whole else f"{cell} (not {len(parts)} values)"
    pieces = pieces[encoded.indices.to_numpy()]
    pieces[marked(column, ["", *options.marks])] = ""
    log.note("cells", f"{counted(len(column), 'cell')} split into {', '.join(parts)}", source)
    return pieces
