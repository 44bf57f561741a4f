"""Times written as numbers, durations or date-times."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import DataError
from .numerals import read_numbers
from .options import Options
from .table import Column, matches
from .wording import fold

_SECONDS = {
    name: seconds
    for names, seconds in {
        "s sec second seconds": 1,
        "min minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": 86400,
        "wk week weeks": 7 * 86400,
        "month months": 365.25 / 12 * 86400,
        "y yr year years": 365.25 * 86400,
    }.items()
    for name in names.split()
}

_OFFSET = r"(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)"
_CLOCK = rf"(\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp]\.?[Mm]\.?)? ?{_OFFSET}?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_YEAR_FIRST = rf"^\d{{4}}[-/.]\d\d?[-/.]\d\d?([T ]+{_CLOCK})?$"
_YEAR_LAST = r"^(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)(,? +|T|$)"
_MONTH_NAMED = (
    rf"^([A-Za-z]+, )?(\d\d?[- ]?{_MONTH}[- ]?(\d\d|\d{{4}})|{_MONTH} \d\d?,? \d{{4}})"
    rf"((,? +|:){_CLOCK})?$"
)
_DURATION = r"^-?\d+ days?,? [+]?\d\d?:\d\d:\d\d(\.\d+)?$"


@dataclass(frozen=True)
class Times:
    """Numbers as they are; durations and date-times in microseconds. NaN where missing."""

    values: np.ndarray
    kind: str  # "numbers", "durations", "date-times" or "date-times with a zone"

    @property
    def is_date(self) -> bool:
        return self.kind.startswith("date")


def microseconds(time_unit: str) -> float:
    if fold(time_unit) not in _SECONDS:
        raise DataError(
            "With date-times or durations, time_unit must be 's', 'min', 'h', 'days', 'weeks', "
            f"'months' or 'years', not {time_unit!r}."
        )
    return _SECONDS[fold(time_unit)] * 1e6


def find_dayfirst(columns: Sequence[Column]) -> bool | None:
    """Whether dates such as 31/01/2020 put the day first, if any date in the columns shows it."""
    evidence: dict[bool, str] = {}
    for column in columns:
        if column.is_numeric or column.is_temporal:
            continue
        # With a two-digit year, 24/01/31 may just as well start with the year.
        for dayfirst, pattern in (
            (True, r"^(1[3-9]|2\d|3[01])[-/.] ?\d\d?[-/.] ?\d{4}"),
            (False, r"^\d\d?[-/.] ?(1[3-9]|2\d|3[01])[-/.] ?\d\d"),
        ):
            mask = matches(column.text, pattern)
            if mask.any():
                evidence.setdefault(dayfirst, f"{column} has {column.examples(mask)}")
    if len(evidence) == 2:
        raise DataError(
            f"Some dates put the day first and some the month. {evidence[True]}. "
            f"{evidence[False]}. Export them in one format."
        )
    return next(iter(evidence), None)


def read_times(column: Column, options: Options, decimal: str, dayfirst: bool | None) -> Times:
    if column.cells.dtype.kind == "m":
        return _durations(column.cells)
    if column.cells.dtype.kind == "M":
        return _instants(column.cells, column, options.timezone)
    blank = column.blank(options.missing)
    numbers, unread = read_numbers(column, decimal, options.missing)
    # Dates such as 20200131 are numbers too; only a stated format tells them apart.
    compact = options.date_format is not None and options.date_format.replace("%", "").isalpha()
    if compact and np.all(numbers[~blank & ~unread] >= 1e5):
        unread = ~blank
    if not unread.any():
        _refuse_compact_dates(column, numbers, blank)
        return Times(numbers, "numbers")
    if unread.sum() < (~blank).sum() / 2:
        raise DataError(f"{column} has times that are not numbers: {column.examples(unread)}.")
    text = pc.if_else(pa.array(blank), None, column.text)
    if matches(text, _DURATION)[~blank].all():
        spans = pd.to_timedelta(text.to_pandas(), errors="coerce")
        _require_read(column, spans.isna().to_numpy() & ~blank)
        return _durations(spans)
    return _read_dates(column, text, options, dayfirst)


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


def _read_dates(column: Column, text: pa.Array, options: Options, dayfirst: bool | None) -> Times:
    encoded = text.dictionary_encode()
    codes, distinct = encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary

    def by_row(mask: np.ndarray) -> np.ndarray:
        return np.append(mask, False)[codes]

    if options.date_format is not None:
        zoned = np.full(len(distinct), "%z" in options.date_format.lower())
        stamps = _parse(distinct, options.date_format)
    else:
        year_last = matches(distinct, _YEAR_LAST)
        if year_last.any() and dayfirst is None:
            raise DataError(
                f"{column} has dates whose day and month cannot be told apart: "
                f"{column.examples(by_row(year_last))}. Pass dayfirst=True or dayfirst=False, "
                "or give the layout with date_format=..."
            )
        distinct = _standardise(distinct, bool(dayfirst))
        zoned = matches(distinct, rf":\d\d[^-+]*{_OFFSET}$")
        stamps = _parse_standard(distinct)
    _require_read(column, by_row(np.isnat(stamps)))
    if zoned.any() and not zoned.all():
        raise DataError(
            f"{column} has date-times with a zone ({column.examples(by_row(zoned))}) and without "
            f"({column.examples(by_row(~zoned))}). Export them in one format."
        )
    cells = pd.Series(np.append(stamps, np.datetime64("NaT", "us"))[codes])
    return _instants(
        cells.dt.tz_localize("UTC") if zoned.any() else cells, column, options.timezone
    )


def _standardise(text: pa.Array, dayfirst: bool) -> pa.Array:
    """Rewrite numeric dates as year-month-day, leaving the clock time as it is."""
    date = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?"
    rest, order = r"(?:,? +|T|$)", r"\2-\1 " if dayfirst else r"\1-\2 "
    for pattern, replacement in (
        (r"[\s\x{a0}\x{202f}]+", " "),
        (rf"{date}(\d{{4}}){rest}", rf"\3-{order}"),
        (rf"{date}(69|[7-9]\d){rest}", rf"19\3-{order}"),
        (rf"{date}(\d\d){rest}", rf"20\3-{order}"),
        (r"(\d{4}):(\d\d?:\d\d)", r"\1 \2"),  # SAS: 31JAN2020:10:30:00
        (r"(:\d\d),(\d)", r"\1.\2"),
        (r" ?(UTC|GMT)$", "Z"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return pc.utf8_trim_whitespace(text)


def _parse_standard(text: pa.Array) -> np.ndarray:
    """Parse only layouts with one meaning: a lenient parser finds a date in almost anything."""
    stamps = np.full(len(text), np.datetime64("NaT", "us"))
    year_first = matches(text, _YEAR_FIRST)
    iso = year_first & ~matches(text, "[AaPp]")
    stamps[iso] = _parse(text.filter(iso), "ISO8601")
    # Left to itself, the lenient parser would take 2020-13-01 for the 13th of January.
    valid_month = matches(text, r"^\d{4}[-/.](0?[1-9]|1[0-2])[-/.]")
    other = np.isnat(stamps) & ((year_first & valid_month) | matches(text, _MONTH_NAMED))
    stamps[other] = _parse(text.filter(other), "mixed")
    return stamps


def _parse(text: pa.Array, layout: str) -> np.ndarray:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(text.to_pandas(), format=layout, utc=True, errors="coerce")
    except Exception as error:  # a bad layout raises ValueError, re.error or KeyError
        raise DataError(f"Cannot read dates with date_format={layout!r}: {error}") from error
    return parsed.dt.tz_localize(None).to_numpy(dtype="datetime64[us]")


def _require_read(column: Column, unread: np.ndarray) -> None:
    if unread.any():
        raise DataError(
            f"{column} has times that are neither numbers nor known date-times: "
            f"{column.examples(unread)}. Correct them, or give the layout of the dates, as in "
            "date_format='%d/%m/%Y %H:%M'."
        )


def _durations(cells: pd.Series) -> Times:
    return Times(_as_float(cells.to_numpy(dtype="timedelta64[us]")), "durations")


def _instants(cells: pd.Series, column: Column, timezone: str | None) -> Times:
    if cells.dt.tz is None and timezone is not None:
        local = cells.dt.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        unclear = local.isna().to_numpy() & cells.notna().to_numpy()
        if unclear.any():
            raise DataError(
                f"{column} has times that the clocks of {timezone} skipped or showed twice: "
                f"{column.examples(unclear)}. Export the times in UTC or with their offsets."
            )
        cells = local
    kind = "date-times"
    if cells.dt.tz is not None:
        cells, kind = cells.dt.tz_convert(None), "date-times with a zone"
    return Times(_as_float(cells.to_numpy(dtype="datetime64[us]")), kind)


def _as_float(ticks: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64).astype(float))
