"""From a table and the options to the parts of a cohort: the reader's steps, in order."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import fold, listing, quoted, require_known
from . import cleaning, windows
from .clocks import check_lone_column, note_clockless, time_column
from .column_types import storable
from .converting import convert_units
from .copies import settle_copies
from .doubts import losses, records
from .doubts.covariates import check_covariates
from .doubts.record import doubts_frame, warn
from .doubts.values import check_values
from .events import read_events
from .exclusions import Sieve, exclusions_frame
from .ids import id_index, require_ids, row_ids
from .layouts import Layout, guess_layout, long_layout, wide_layout
from .limits import check_limit
from .log import Log
from .marks import edit_columns, marked, without_marks
from .options import EVERYWHERE, Options
from .pairs import split_long, split_wide
from .qualifiers import doubt_qualifiers, with_standard_columns
from .rows import Rows, choose_rows
from .subjects import SubjectFacts, assign_stays, edge_columns
from .table import Table, as_table
from .time_columns import stack_time_columns
from .times import Notation, microseconds, read_time_labels
from .values import note_limits, read_values


def assemble(source: Any, subjects: Any, options: Options) -> dict[str, Any]:
    """The fields of a `FunctionalData`."""
    log, table = Log(options.accept), as_table(source)
    if options.events:
        table, subjects, options = read_events(table, subjects, options)
    if options.end is None and fold(options.time[0]) == "tstart" and table.has("tstop"):
        options = replace(options, end=("tstop",))
    if options.start == options.time:  # as in start="tstart": the first row's
        options = replace(options, start=None)
    table, options = stack_time_columns(table, options, log) or (table, options)
    options = replace(options, layout=options.layout or guess_layout(table, options))
    _check_columns(table, options)
    options, listed = with_standard_columns(table, options, log), None
    if subjects is not None:
        listed = edit_columns(as_table(subjects, "the subjects table"), options, log)
    rows, layout = _find_cells(edit_columns(table, options, log), options, log)
    _check_marked_names(options, layout, [rows.table, *([] if listed is None else [listed])])
    found = _Gathered(rows, layout, listed, options, log)
    sieve, ids = found.sieve, found.ids
    facts = SubjectFacts(rows.table, ids, listed, options, log)
    columns = facts.columns()
    cleaning.drop_named(sieve, options.drop_subjects)
    cleaning.apply_where(sieve, options.where, columns)
    chosen = sieve.kept
    convert_units(sieve, layout, options, log)
    cleaning.apply_ranges(sieve, options.ranges, log)
    origin, length, is_open = found.apply_windows(facts, columns)
    doubt_qualifiers(sieve, rows.table, options, log)
    sieve.sort()
    settle_copies(sieve, rows.table, options, log)
    sieve.rows = None
    check_values(sieve, options, log)
    cleaning.drop_repeats(sieve, options.drop_repeats)
    cleaning.apply_min_readings(sieve, options.min_readings)
    cleaning.require_subjects(sieve, log.doubts)

    kept = np.flatnonzero(sieve.kept)
    index = id_index([ids.names[position] for position in kept], ids.is_text)
    index, ranks = index.sort_values(return_indexer=True)
    order = kept[ranks]
    readings = cleaning.canonical(sieve, order, length)
    about = {name: storable(cells.reindex(order)) for name, cells in columns.items()}
    people = pd.DataFrame(about, index=order).set_axis(index)
    lost = np.flatnonzero(chosen & ~sieve.kept)
    left_out = pd.DataFrame(
        {name: storable(cells.reindex(lost)) for name, cells in columns.items()}, lost
    )
    note_limits(readings, layout.variables, log)
    check_covariates(people, options, log)
    warn(log.doubts)
    edges = {option: column.name.partition(" + ")[0] for option, column in found.edges.items()}
    edges = {option: options.rename.get(name, name) for option, name in edges.items()}
    return {
        "_readings": readings,
        "subject_ids": index,
        "variables": layout.variables,
        "subjects": people,
        "is_open": is_open[order],
        "time_unit": found.time_unit,
        "units": {name: options.units[name] for name in layout.variables if name in options.units},
        "exclusions": exclusions_frame(log.lines),
        "doubts": doubts_frame(log.doubts),
        "_start": np.zeros(len(order)) if found.times.is_date else origin[order],
        "_start_column": edges.get("start"),
        "_end_column": edges.get("end"),
        "_accepted": options.accept,
        "_value_labels": facts.value_labels,
        "_left_out": left_out.reset_index(drop=True),
    }


def _check_columns(table: Table, options: Options) -> None:
    if table.n_files > 1 and not table.has(options.subject[0]):
        raise DataError(
            f"There is no column {quoted(options.subject[0])} in {table.name}, which have "
            f"{listing(table.names)}. Name the right one with subject=..., or if each file is "
            "named after its subject, pass subject_from_file=True."
        )
    for option, names in (("subject", options.subject), ("time", options.time)):
        for name in names:
            table.column(name, option)
    if not len(table):
        raise DataError(f"There are no rows in {table.name}.")
    roles = [*options.subject, *options.time]
    if options.is_long:
        roles += [options.value] if options.variable is None else [options.variable, options.value]
    if len({fold(name) for name in roles}) < len(roles):
        raise DataError(f"One column cannot play two parts, but those named are {listing(roles)}.")


def _check_marked_names(options: Options, layout: Layout, tables: list[Table]) -> None:
    known = [*layout.seen, *layout.variables, *options.split, *options.rename.values()]
    known += [name for table in tables for name in (*table.edited, *table.names)]
    named = {"missing": options.missing.keys() - {EVERYWHERE}, "replace": options.replace.keys()}
    for option, names in named.items():
        require_known(option, names, dict.fromkeys(known), "a variable or a column")


def _find_cells(table: Table, options: Options, log: Log) -> tuple[Rows, Layout]:
    """The rows that count, and which of their cells hold readings."""
    ids = row_ids(table, options)
    check_limit("subjects", len(ids.names))
    rows, filtered = choose_rows(Rows(table, ids), options, log)
    rows = (split_long if options.is_long else split_wide)(rows, options, log)
    layout = (long_layout if options.is_long else wide_layout)(rows.table, options)
    log.lines += [line._replace(readings=line.readings * len(layout.blocks)) for line in filtered]
    log.lines += layout.lines
    return rows, layout


class _Gathered:
    """The readings, with what the later steps need to know of their tables."""

    def __init__(
        self, rows: Rows, layout: Layout, listed: Table | None, options: Options, log: Log
    ):
        """Read the values and their times, and leave out the cells that make no reading."""
        table, ids = rows.table, rows.ids
        time = without_marks(time_column(table, options.time, "time"), options, log, is_time=True)
        self.edges = edge_columns(table, listed, options, log)
        filled = np.zeros(len(table), dtype=bool)
        for block in layout.blocks:
            filled[block.rows[~block.column.blank(options.marks)]] = True
        cells, dated = [block.column for block in layout.blocks], time.take(filled)
        notation = Notation(cells, [dated, *self.edges.values()], options, log)
        value, is_text, limit = read_values(layout, notation.decimals[table], options, log)
        # Only rows with a reading need an id and a time; padding and footers have neither.
        row = np.concatenate([block.rows for block in layout.blocks]).astype(np.int32)
        used = np.zeros(len(table), dtype=bool)
        used[row[~np.isnan(value)]] = True
        require_ids(table, ids, used, options)
        dated = dated.take(used[filled]) if (filled | ~used).all() else time.take(used)
        check_lone_column(dated, options, log)
        labels = options.time_labels
        times = read_time_labels(dated, labels) if labels else notation.times(dated)
        if times.short_years:
            windows.check_century(times.values)
        note_clockless(dated, times, log)
        row_times, partial = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
        row_times[used] = times.values
        partial[used] = False if times.partial is None else times.partial
        if options.stay_id is not None:
            ids = assign_stays(ids, row_times, times, listed, notation)
        variable = np.concatenate([block.variable for block in layout.blocks])
        kept = np.ones(len(ids.names), dtype=bool)
        sieve = Sieve(ids.codes[row], variable, row_times[row], value, layout.variables, kept)
        sieve.lines, sieve.limit, sieve.rows, sieve.ids = log.lines, limit, row, ids.names
        sieve.drop_readings(is_text, "cells", "value is not a finite number")
        sieve.drop_readings(np.isnan(sieve.value), "cells", "value is missing")
        sieve.drop_readings(partial[sieve.rows], "cells", "date is partial")
        lost, cause = np.isnan(sieve.time), "they have no time."
        losses.doubt_lost_readings(lost, len(lost) / 10, time.name, cause, sieve, log)
        sieve.drop_readings(lost, "cells", "time is missing")
        sieve.drop_readings(sieve.subject < 0, "cells", "subject has no listed stay")
        self.sieve, self.ids, self.notation = sieve, ids, notation
        self.time, self.times = time, times
        self.time_unit = options.time_unit or ("" if times.kind == "numbers" else "h")

    def apply_windows(self, facts: SubjectFacts, columns: dict[str, pd.Series]) -> tuple:
        """Cut the readings to the windows. Gives starts and lengths in `time_unit`, and is_open."""
        sieve, times, unit, n_subjects = self.sieve, self.times, self.time_unit, len(self.ids.names)
        options, log = self.notation.options, self.notation.log
        tick = 1.0 if times.kind == "numbers" else microseconds(unit)
        given = {option: facts.attribute(column) for option, column in self.edges.items()}
        start, end = (
            windows.read_edge(option, given.get(option), self.notation, times, tick, n_subjects)
            for option in ("start", "end")
        )
        is_open = _open_stays(end, columns, n_subjects, options)
        if end is not None and is_open.any():
            end = replace(end, is_open=is_open & np.isnan(end.values))
        end = windows.allow_for_whole_days(sieve, start, end, times, log)

        def check_ends(origin: np.ndarray, length: np.ndarray) -> None:
            # Readings that go to stays by their times are expected to lie outside them too.
            if end is None or "end" not in self.edges or options.stay_id:
                return
            name = self.edges["end"].name
            if end.is_numeric and losses.doubt_window_unit(sieve, origin, length, name, unit, log):
                return
            if len(np.unique(length[sieve.kept])) > 1:
                after = sieve.time > (origin + length)[sieve.subject]
                problem = f"they lie after {quoted(name)}, which may be the wrong column."
                losses.doubt_lost_readings(after, len(after) / 2, name, problem, sieve, log)

        origin, length = windows.apply_window(sieve, start, end, check_ends)
        losses.doubt_lost_subjects(sieve, columns, options, log)
        if start is None and not times.is_date:
            records.doubt_negative_times(sieve, origin, length, tick, log)
        pooled = records.doubt_stays(sieve, self.time.table, options, log)
        pooled = pooled or records.doubt_joined_stays(sieve, length, log)
        if not (pooled or log.doubted("negative_times")):
            records.doubt_long_gaps(sieve, length, self.time, options, log)
        sieve.time = sieve.time / tick
        return origin / tick, length / tick, is_open


def _open_stays(
    end: windows.Edge | None, columns: dict[str, pd.Series], n_subjects: int, options: Options
) -> np.ndarray:
    """Whose stay had not ended. If marks say so, that also becomes a column."""
    is_open = np.full(n_subjects, options.open_ends is True)
    for name, marks in options.open_marks.items():
        if name == EVERYWHERE and end is not None and end.is_open is not None:
            is_open |= end.is_open
        elif name in columns:
            is_open[columns[name].index] |= marked(Table(columns[name].to_frame()).at(0), marks)
        else:
            raise DataError(
                "open_ends needs end=... to name a column, or must name a column about the "
                f"subjects ({listing(columns)}). If no stay has ended, pass open_ends=True."
            )
    if options.open_marks:
        columns.setdefault("censored", pd.Series(is_open))
    return is_open
