"""From a table and the options to the parts of a cohort."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from . import cleaning
from .exclusions import Exclusion, Sieve, exclusions_frame
from .labels import Labels, id_index, read_ids
from .layouts import Layout, guess_layout, long_layout, wide_layout
from .limits import check_limit
from .numerals import find_decimal, read_numbers
from .options import Options
from .readings import Readings
from .subjects import Attribute, SubjectFacts, storable
from .table import Column, Table, as_table
from .times import Times, find_dayfirst, microseconds, read_times
from .wording import fold, listing


class Parts(NamedTuple):
    """The arguments of `FunctionalData`."""

    readings: Readings
    ids: pd.Index
    variables: tuple[str, ...]
    subjects: pd.DataFrame
    time_unit: str
    units: dict[str, str]
    exclusions: pd.DataFrame
    end_column: str | None


@dataclass(frozen=True)
class _Notation:
    """How numbers and dates are written. Columns that are in doubt follow the others."""

    options: Options
    decimals: dict[Table, str]
    dayfirst: bool | None

    @classmethod
    def find(cls, values: list[Column], times: list[Column], options: Options) -> "_Notation":
        columns = values + times
        decimals = {
            table: options.decimal or find_decimal([c for c in columns if c.table is table])
            for table in dict.fromkeys(column.table for column in columns)
        }
        stated = options.dayfirst is not None or options.date_format is not None
        return cls(options, decimals, options.dayfirst if stated else find_dayfirst(times))

    def times(self, column: Column) -> Times:
        return read_times(column, self.options, self.decimals[column.table], self.dayfirst)


def assemble(source: Any, subjects: Any, options: Options, shape: str | None) -> Parts:
    """Read a table whose `shape` is "long", "wide" or, if None, to be told from its columns."""
    table = as_table(source)
    id_column = table.column(options.subject, "subject")
    time_column = table.column(options.time, "time")
    if not len(table):
        raise DataError(f"There are no rows in {table.name}.")
    is_long = (shape or guess_layout(table, options)) == "long"
    _check_roles(options, is_long)
    layout = (long_layout if is_long else wide_layout)(table, options)
    ids = read_ids(id_column, options.fill_ids)
    check_limit("subjects", len(ids.names))

    filled = np.zeros(len(table), dtype=bool)
    for block in layout.blocks:
        filled[block.rows[~block.column.blank(options.missing)]] = True
    listed = None if subjects is None else as_table(subjects, "the subjects table")
    facts = SubjectFacts(table, ids, listed, options)
    edges = {
        option: facts.find(name, option)
        for option, name in (("start", options.start), ("end", options.end))
        if isinstance(name, str)
    }
    notation = _Notation.find(
        [block.column for block in layout.blocks],
        [time_column.take(filled), *(edge.column for edge in edges.values())],
        options,
    )
    sieve, times = _gather(layout, id_column, ids, time_column, notation)
    time_unit = options.time_unit or ("" if times.kind == "numbers" else "h")
    tick = 1.0 if times.kind == "numbers" else microseconds(time_unit)
    if facts.n_unmatched:
        reason = "listed among the subjects, but not in the readings"
        sieve.lines.append(Exclusion("subjects", reason, "", 0, facts.n_unmatched))
    columns = facts.columns()
    cleaning.apply_where(sieve, options.where, columns)
    cleaning.apply_ranges(sieve, options.ranges)
    start, _ = _edge("start", edges.get("start"), notation, times, tick, len(ids.names))
    end, is_length = _edge("end", edges.get("end"), notation, times, tick, len(ids.names))
    length = cleaning.apply_window(sieve, start, end, is_length) / tick
    sieve.time = sieve.time / tick
    cleaning.apply_min_readings(sieve, options.min_readings)
    cleaning.require_subjects(sieve)

    kept = np.flatnonzero(sieve.kept)
    index = id_index([ids.names[position] for position in kept], ids.is_text)
    index, ranks = index.sort_values(return_indexer=True)
    order = kept[ranks]
    about = {
        name: storable(cells.reindex(order)).set_axis(index) for name, cells in columns.items()
    }
    end_name = edges["end"].column.name if "end" in edges else None
    return Parts(
        cleaning.canonical(sieve, order, length),
        index,
        layout.variables,
        pd.DataFrame(about, index=index),
        time_unit,
        {name: options.units[name] for name in layout.variables if name in options.units},
        exclusions_frame(sieve.lines),
        None if end_name is None else options.rename.get(end_name, end_name),
    )


def _check_roles(options: Options, is_long: bool) -> None:
    names = [options.subject, options.time]
    if is_long:
        names += [options.value] if options.variable is None else [options.variable, options.value]
    if len({fold(name) for name in names}) < len(names):
        raise DataError(f"One column cannot play two parts, but those named are {listing(names)}.")


def _require_ids(column: Column, ids: Labels, used: np.ndarray, options: Options) -> None:
    rows = column.cells.index[used & (ids.codes < 0)]
    if len(rows):
        raise DataError(
            f"{column} has no id in {len(rows):,} of the rows with readings "
            f"(rows {listing(rows, 3)}). "
            + (
                "There is no id above them to fill in."
                if options.fill_ids
                else "If the id is written only on each subject's first row, pass fill_ids=True."
            )
        )


def _gather(
    layout: Layout, id_column: Column, ids: Labels, time_column: Column, notation: _Notation
) -> tuple[Sieve, Times]:
    """Read the values and their times, and leave out the cells that make no reading."""
    options, values, texts = notation.options, [], []
    for block in layout.blocks:
        decimal = notation.decimals[block.column.table]
        numbers, is_text = read_numbers(block.column, decimal, options.missing)
        if is_text.any() and not options.skip_text:
            raise DataError(
                f"{block.column} has values that are not finite numbers: "
                f"{block.column.examples(is_text)}. Correct them, or pass skip_text=True to leave "
                f"them out and count them.{layout.advice}"
            )
        values.append(numbers)
        texts.append(is_text)
    rows = np.concatenate([block.rows for block in layout.blocks])
    value = np.concatenate(values)
    # Only rows with a reading need an id and a time; padding and footers have neither.
    used = np.zeros(len(id_column), dtype=bool)
    used[rows[~np.isnan(value)]] = True
    _require_ids(id_column, ids, used, options)
    times = notation.times(time_column.take(used))
    row_times = np.full(len(used), np.nan)
    row_times[used] = times.values
    sieve = Sieve(
        ids.codes[rows],
        np.concatenate([block.variable for block in layout.blocks]),
        row_times[rows],
        value,
        layout.variables,
        np.ones(len(ids.names), dtype=bool),
        list(layout.lines),
    )
    sieve.drop_readings(np.concatenate(texts), "cells", "value is not a finite number")
    sieve.drop_readings(np.isnan(sieve.value), "cells", "value is missing")
    sieve.drop_readings(np.isnan(sieve.time), "cells", "time is missing")
    return sieve, times


def _edge(
    option: str,
    attribute: Attribute | None,
    notation: _Notation,
    times: Times,
    tick: float,
    n_subjects: int,
) -> tuple[np.ndarray | None, bool]:
    """One end of every window on the axis of `times`, and whether it counts from the start."""
    setting = getattr(notation.options, option)
    if setting is None:
        return None, False
    if attribute is None:
        edge, kind = np.full(n_subjects, setting), "numbers"
    else:
        read, known = notation.times(attribute.column), attribute.subject >= 0
        edge, kind = np.full(n_subjects, np.nan), read.kind
        edge[attribute.subject[known]] = read.values[known]
    if kind == times.kind or np.isnan(edge).all() or np.isnan(times.values).all():
        return edge, False
    is_span = kind in ("numbers", "durations")
    if is_span and (times.kind == "durations" or (times.is_date and option == "end")):
        with np.errstate(over="ignore"):  # an infinite window is refused later
            return (np.round(edge * tick) if kind == "numbers" else edge), times.is_date
    raise DataError(
        f"The times are {times.kind}, but {option} ({setting!r}) gives {kind}. "
        + (
            "Say which zone the others are in with timezone=..."
            if times.is_date and not is_span
            else "Give both in the same way."
        )
    )
