"""A date in one column and the time of day in another."""

from dataclasses import replace
from difflib import SequenceMatcher

import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import counted, fold, quoted
from .dates import CLOCK, DATE
from .doubts.record import as_python
from .log import Log
from .options import Options
from .table import Column, Table
from .times import Times

_MIDNIGHT = r"[T ]+00:00(:00(\.0+)?)?$"
# Spreadsheets and databases put a time of day on a day that means nothing.
_NO_DAY = r"^(0 days |(1899-12-3[01]|19[07]0-01-01)[T ])"
_TIME_OF_DAY = rf"(^|{_NO_DAY}){CLOCK}$"


def time_column(table: Table, names: tuple[str, ...], option: str) -> Column:
    """The column that an option names, or its date and its clock as one."""
    columns = [table.column(name, option) for name in names]
    if len(columns) == 1:
        return columns[0]
    date, clock = columns[::-1] if _holds(columns[0], _TIME_OF_DAY) else columns
    day = pc.replace_substring_regex(date.text, _MIDNIGHT, "")
    if clock.blank().all() or (_holds(clock, DATE) and not _holds(clock, _TIME_OF_DAY)):
        # OMOP has a date, and a date-time that may be empty.
        return date.with_text(pc.if_else(pa.array(clock.blank()), day, clock.text))
    hour = _clock_text(clock)
    if _holds(date, r"^-?\d{1,5}$"):  # days of a study
        day = pc.replace_substring_regex(day, r"^(-?\d+)$", r"\1 days")
        hour = pc.replace_substring_regex(hour, r"^(\d+:\d\d)$", r"\1:00")
        hour = pc.replace_substring_regex(hour, r"^(\d)", r"+\1")
    joined = pc.binary_join_element_wise(day, hour, pa.scalar(" ", day.type))
    # A window's edge may be a whole day, but a reading cannot be placed without its clock.
    alone = day if option != "time" else None
    joined = pc.if_else(pa.array(clock.blank()), alone, joined)
    joined = pc.if_else(pa.array(date.blank()), None, joined)
    return replace(date.with_text(joined), name=f"{date.name} + {clock.name}")


def _clock_text(clock: Column) -> pa.Array:
    text = pc.replace_substring_regex(clock.text, _NO_DAY, "")
    if not _holds(clock, r"^\d{1,4}$"):
        return text
    if not clock.matching(r"^\d{3,4}$").any():
        return pc.replace_substring_regex(text, r"^(\d\d?)$", r"\1:00")
    # 906 is 09:06.
    return pc.replace_substring_regex(pc.utf8_lpad(text, 4, "0"), r"^(\d\d)(\d\d)$", r"\1:\2")


def check_lone_column(column: Column, options: Options, log: Log) -> None:
    """Catch a time of day that was named without its date, or a date without its time of day."""
    if len(options.time) > 1 or options.time_labels or column.is_numeric:
        return
    name = quoted(column.name)
    if column.cells.dtype.kind != "m" and _holds(column, _TIME_OF_DAY):
        elapsed = column.matching(r"^(-|2[5-9]:|[3-9]\d:|\d{3,}:|24:(0[1-9]|[1-5]))").any()
        if elapsed or log.accepts("clock_times", column.name):
            return
        date = _partner(column, options, DATE)
        if date is not None or options.date_format is None:
            advice = "Export the dates too."
            if date is not None:
                both = as_python({"time": [date, column.name]})
                advice = f"If the date is in {quoted(date)}, pass {both}."
            raise DataError(
                f"{column} has times of day with no date: {column.examples()}. {advice} "
                "Only if they are hours and minutes since the start, pass accept=['clock_times']."
            )
        problem = (
            f"The {counted(len(column), 'time')} of {name} have no date. If a subject was read on "
            "several days, those days have been folded into one."
        )
        log.doubt_cells("clock_times", column, problem, "In that case, export the dates too.")
    elif _holds_dates_alone(column) and (clock := _partner(column, options, _TIME_OF_DAY)):
        problem = (
            f"The {counted(len(column), 'date')} of {name} have no clock, so each day's readings "
            f"fall at midnight, although {quoted(clock)} has times of day."
        )
        remedy = {"time": [column.name, clock]}
        log.doubt_cells("clock_column", column, problem, "To use both,", remedy)


def note_clockless(column: Column, times: Times, log: Log) -> None:
    """Count the dates that have no clock, among others that have one."""
    if times.midnight is None or times.whole_days or column.is_temporal:
        return
    if count := int(column.take(times.midnight).matching(r"^[^:]{6,11}$").sum()):
        log.note("cells", f"{counted(count, 'date')} with no clock put at midnight")


def _holds(column: Column, pattern: str) -> bool:
    sample = column.sample()
    return len(sample) > 0 and bool(sample.matching(pattern).mean() > 0.9)


def _holds_dates_alone(column: Column) -> bool:
    sample = column.sample()
    clocks = sample.matching(r"\d:\d\d") & ~sample.matching(_MIDNIGHT)
    return _holds(sample, DATE) and not clocks.any()


def _partner(column: Column, options: Options, pattern: str) -> str | None:
    """The unused column of that pattern whose name is most like this one's."""
    table = column.table
    others = map(table.at, table.others([*options.key_columns, *options.subject_columns]))
    found = [other.name for other in others if not other.is_numeric and _holds(other, pattern)]

    def likeness(name: str) -> float:
        apart = abs(table.names.index(name) - table.names.index(column.name))
        return SequenceMatcher(None, fold(name), fold(column.name)).ratio() + 1 / max(apart, 1)

    return max(found, key=likeness, default=None)
