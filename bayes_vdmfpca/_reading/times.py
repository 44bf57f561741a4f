"""Times written as numbers, labels, durations or date-times."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import SECONDS, counted, fold, listing, quoted
from .dates import DATE, PARTIAL, find_dayfirst, read_dates, require_read, states_dates
from .doubts.record import NOTHING
from .log import Log
from .numerals import find_decimal, read_numbers
from .options import Options
from .table import Column, read_labels

DAY = 86400e6  # microseconds

_DURATION = r"^-?\d+ days?,? [+]?\d\d?:\d\d:\d\d(\.\d+)?$"
_ELAPSED = r"^(?P<sign>-?)(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?$"


@dataclass(frozen=True)
class Times:
    """Numbers as they are; durations and date-times in microseconds. NaN where missing."""

    values: np.ndarray
    kind: str  # "numbers", "durations", "date-times" or "date-times with a zone"
    midnight: np.ndarray | None = None  # which date-times show 00:00 on their own clock
    partial: np.ndarray | None = None  # which cells were left out as part of a date
    short_years: bool = False

    @property
    def is_date(self) -> bool:
        return self.kind.startswith("date")

    @property
    def whole_days(self) -> bool:
        """Whether these are dates, with no time of day."""
        return self.midnight is not None and bool((self.midnight | np.isnan(self.values)).all())


def microseconds(time_unit: str) -> float:
    if fold(time_unit) not in SECONDS:
        raise DataError(
            "To convert times, their unit and time_unit must be 's', 'min', 'h', 'days', 'weeks', "
            f"'months' or 'years', not {time_unit!r}."
        )
    return SECONDS[fold(time_unit)] * 1e6


def read_times(
    column: Column, options: Options, decimal: str, dayfirst: bool | None, log: Log
) -> Times:
    if column.cells.dtype.kind == "m":
        return _durations(column.cells)
    if column.cells.dtype.kind == "M":
        return _instants(column.cells, column, options.timezone, log)
    blank = column.blank()
    numbers, unread = read_numbers(column, decimal)
    # Dates such as 20200131 are numbers too; only a stated format tells them apart.
    compact = options.date_format is not None and options.date_format.replace("%", "").isalpha()
    if compact and np.all(numbers[~blank & ~unread] >= 1e5):
        unread = ~blank
    if not unread.any():
        _refuse_compact_dates(column, numbers, blank)
        return Times(numbers, "numbers")
    if unread.sum() < (~blank).sum() / 2:
        raise DataError(f"{column} has times that are not numbers: {column.examples(unread)}.")
    spans = column.matching(_DURATION)
    elapsed = (spans | blank | column.matching(_ELAPSED)).all()
    if elapsed and (spans.any() or not options.date_format):
        return _written_durations(column, spans, blank)
    partial = _partial_dates(column, options)
    cells, short_years = read_dates(column, blank | partial, options, dayfirst, log)
    times = _instants(cells, column, options.timezone, log)
    return replace(times, partial=partial, short_years=short_years)


def read_time_labels(column: Column, labels: dict[str, float]) -> Times:
    """The time that the user gives to each visit's name."""
    known = {fold(label): time for label, time in labels.items()}
    written = read_labels(column)
    values = np.array([*(known.get(fold(name), np.nan) for name in written.names), np.nan])
    values = values[written.codes]
    if (unknown := np.isnan(values) & ~column.blank()).any():
        names = column.take(unknown).distinct.to_pylist()
        raise DataError(
            f"{column} has visits that time_labels does not list: {listing(names, 30)}. Add their "
            f"times, or leave them out and count them with drop_rows={{{column.name!r}: [...]}}."
        )
    return Times(values, "numbers")


def _partial_dates(column: Column, options: Options) -> np.ndarray:
    layout = options.date_format
    if layout is not None and "%d" not in layout and "%j" not in layout:
        return np.zeros(len(column), dtype=bool)  # the user knows that there are no days
    partial = column.matching(PARTIAL)
    if partial.any() and not options.drop_partial_dates:
        advice = ". If months are fine enough, give their layout, as in date_format='%Y-%m'."
        if (column.matching(DATE) & ~partial).any() or layout:
            advice = ", or pass drop_partial_dates=True to leave them out and count them."
        raise DataError(
            f"{column} has partial dates, such as a year and a month with no day: "
            f"{column.examples(partial)}. Complete them{advice}"
        )
    return partial


def _refuse_compact_dates(column: Column, numbers: np.ndarray, blank: np.ndarray) -> None:
    """Taken as numbers, 20200131 and 20200201 would lie 70 apart."""
    seen = numbers[~np.isnan(numbers)]
    for layout, scale in (("%Y%m%d", 1), ("%Y%m%d%H%M", 1e4), ("%Y%m%d%H%M%S", 1e6)):
        if len(seen) and 1900e4 * scale < seen.min() <= seen.max() < 2200e4 * scale:
            month, day = np.divmod(seen // scale % 1e4, 100)
            if np.all((seen % 1 == 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)):
                raise DataError(
                    f"{column} has dates written as numbers: {column.examples(~blank)}. "
                    f"Pass date_format={layout!r}."
                )


def _written_durations(column: Column, with_days: np.ndarray, blank: np.ndarray) -> Times:
    """Spans such as "1 days 03:15:00", and hours and minutes such as "27:15"."""
    values = np.full(len(column), np.nan)
    spans = pd.to_timedelta(column.text.filter(with_days).to_pandas(), errors="coerce")
    values[with_days] = _durations(spans).values
    clocks = ~with_days & ~blank
    parts = pc.extract_regex(column.text.filter(clocks), _ELAPSED)
    hours, minutes, seconds = (
        pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.float64()).to_numpy() for name in "hms"
    )
    sign = 1 - 2 * pc.utf8_length(parts.field("sign")).to_numpy()
    values[clocks] = sign * np.round((3600 * hours + 60 * minutes + seconds) * 1e6)
    require_read(column, np.isnan(values) & ~blank)
    return Times(values, "durations")


def _durations(cells: pd.Series) -> Times:
    return Times(_as_float(cells.to_numpy(dtype="timedelta64[us]")), "durations")


def _instants(cells: pd.Series, column: Column, timezone: str | None, log: Log) -> Times:
    shown = cells.dt.tz_localize(None).to_numpy(dtype="datetime64[us]")
    midnight = shown == shown.astype("datetime64[D]")
    if cells.dt.tz is None and timezone is not None:
        cells = _localised(cells, midnight, column, timezone, log)
    if cells.dt.tz is None:
        return Times(_as_float(shown), "date-times", midnight)
    instants = cells.dt.tz_convert(None).to_numpy(dtype="datetime64[us]")
    return Times(_as_float(instants), "date-times with a zone", midnight)


def _localised(
    cells: pd.Series, midnight: np.ndarray, column: Column, timezone: str, log: Log
) -> pd.Series:
    summer, winter = (
        cells.dt.tz_localize(timezone, ambiguous=np.full(len(cells), first), nonexistent="NaT")
        for first in (True, False)
    )
    skipped = summer.isna().to_numpy() & cells.notna().to_numpy()
    if skipped.any():
        raise DataError(
            f"{column} has times that the clocks of {timezone} skipped: "
            f"{column.examples(skipped)}. Check the zone, or correct them."
        )
    twice = (summer != winter).to_numpy() & cells.notna().to_numpy() & ~midnight
    if twice.any():
        problem = (
            f"The column {quoted(column.name)} has {counted(twice.sum(), 'time')} that the clocks "
            f"of {timezone} showed twice. The first showing was taken, which may be an hour early."
        )
        advice = "To be exact, export the times in UTC or with their offsets."
        count, example = twice.sum(), column.examples(twice)
        log.doubt("repeated_hour", column.name, count, problem, example, advice, stops=NOTHING)
    return summer


def _as_float(ticks: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64).astype(float))


class Notation:
    """How numbers and dates are written. Columns that are in doubt follow the others."""

    def __init__(self, values: list[Column], times: list[Column], options: Options, log: Log):
        self.options, self.log, columns = options, log, values + times
        self.decimals = {
            table: options.decimal
            or find_decimal([c for c in columns if c.table is table], options.detection_limits)
            for table in dict.fromkeys(column.table for column in columns)
        }
        stated = options.dayfirst is not None or states_dates(options.date_format)
        self.dayfirst = options.dayfirst if stated else find_dayfirst(times)

    def times(self, column: Column) -> Times:
        decimal = self.decimals[column.table]
        times = read_times(column, self.options, decimal, self.dayfirst, self.log)
        units = {fold(name): unit for name, unit in self.options.units.items()}
        if (unit := units.get(fold(column.name))) and times.kind == "numbers":
            return Times(np.round(times.values * microseconds(unit)), "durations")
        return times
