"""Dates written as text."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .._base.wording import counted, quoted
from .doubts.record import as_python
from .log import Log
from .options import Options
from .table import Column, matches

_OFFSET = r"(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)"
CLOCK = rf"(\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp]\.?[Mm]\.?)? ?{_OFFSET}?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_YEAR_FIRST = rf"^\d{{4}}[-/.]\d\d?[-/.]\d\d?([T ]+{CLOCK})?$"
_YEAR_LAST = r"^\d\d?[-/.] ?\d\d?[-/.] ?(\d{4}|\d\d)(,? +|T|$)"
_SHORT_YEAR = r"^(\d\d?)([-/.] ?)(\d\d?)[-/.] ?(\d\d)(,? +|T|$)"
_MONTH_NAMED = (
    rf"^([A-Za-z]+, )?(\d\d?[- ]?{_MONTH}[- ]?(\d\d|\d{{4}})|{_MONTH} \d\d?,? \d{{4}})"
    rf"((,? +|:){CLOCK})?$"
)
DATE = f"{_YEAR_FIRST}|{_YEAR_LAST}|{_MONTH_NAMED}"
_UNKNOWN = r"(?i:unk?|uk|nk|xx|00|--?|\?\?)"
# A year alone, a year and a month, or a date with a part marked as unknown.
PARTIAL = (
    rf"^((1[89]|2[0-2])\d\d([-/](0?[1-9]|1[0-2]))?|(0?[1-9]|1[0-2])[-/]\d{{4}}|{_MONTH}[- ]?\d{{4}}"
    rf"|\d{{4}}-({_UNKNOWN}-(\d\d|{_UNKNOWN})|\d\d-{_UNKNOWN})([T ].*)?"
    rf"|{_UNKNOWN}[-/. ]?(\d\d|{_MONTH}|{_UNKNOWN})[-/. ]?\d{{4}})$"
)
_END_OF_DAY = r"([T ])24:00((:00(\.0+)?)? ?(Z|UTC|GMT|[+-][\d:]+)?)$"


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
            mask = column.matching(pattern)
            if mask.any():
                evidence.setdefault(dayfirst, f"{column} has {column.examples(mask)}")
    if len(evidence) == 2:
        raise DataError(
            f"Some dates put the day first and some the month. {evidence[True]}. "
            f"{evidence[False]}. Export them in one format."
        )
    return next(iter(evidence), None)


def read_dates(
    column: Column, blank: np.ndarray, options: Options, dayfirst: bool | None, log: Log
) -> tuple[pd.Series, bool]:
    """Each cell's date-time, in UTC if it has a zone; and whether the years have two digits."""
    encoded = pc.if_else(pa.array(blank), None, column.text).dictionary_encode()
    codes, text = encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary

    def by_row(mask: np.ndarray) -> np.ndarray:
        return np.append(mask, False)[codes]

    text = pc.replace_substring_regex(text, r"^(\d{4}-\d\d-\d\dT\d\d)(:-.*)?$", r"\1:00")  # SDTM
    next_day = matches(text, _END_OF_DAY)
    text = pc.replace_substring_regex(text, _END_OF_DAY, r"\100:00\2")
    layout = options.date_format or ""
    stamps = _parse_stated(text, layout)
    # One layout is given for both tables, and the other may have dates that need none.
    if layout and not (np.isnat(stamps).all() and _need_no_layout(text, layout)):
        zoned, short = np.full(len(text), "%z" in layout.lower()), "%y" in layout
    else:
        _check_order(column, text, dayfirst, log)
        short = bool(matches(text, rf"{_SHORT_YEAR}|^\d\d?[- ]?{_MONTH}[- ]?\d\d($|\D)").any())
        text = _standardise(text, bool(dayfirst))
        zoned = matches(text, rf":\d\d[^-+]*{_OFFSET}$")
        stamps = _parse_standard(text)
    require_read(column, by_row(np.isnat(stamps)))
    if zoned.any() and not zoned.all():
        raise DataError(
            f"{column} has date-times with a zone ({column.examples(by_row(zoned))}) and without "
            f"({column.examples(by_row(~zoned))}). Export them in one format."
        )
    stamps = stamps + next_day * np.timedelta64(1, "D")
    cells = pd.Series(np.append(stamps, np.datetime64("NaT", "us"))[codes])
    return cells.dt.tz_localize("UTC") if zoned.any() else cells, short


def require_read(column: Column, unread: np.ndarray) -> None:
    if not unread.any():
        return
    advice = "Correct them, or give the layout of the dates, as in date_format='%d/%m/%Y %H:%M'."
    if not column.take(unread).matching(r"\d[-/.:]\d|\d{4}").any():
        example = "time_labels={'Baseline': 0, 'Week 4': 28}"
        advice = f"Correct them. If they name visits, give the time of each, as in {example}."
    raise DataError(
        f"{column} has times that are neither numbers nor known date-times: "
        f"{column.examples(unread)}. {advice}"
    )


def states_dates(layout: str | None) -> bool:
    """Whether a layout says anything of dates, rather than of the time of day alone."""
    return bool(re.search(r"%[dmjyYbBxc]", layout or ""))


def _need_no_layout(text: pa.Array, layout: str) -> bool:
    plain = f"{_YEAR_FIRST}|{_MONTH_NAMED}" if states_dates(layout) else DATE
    return bool(matches(text, plain).all())


def _parse_stated(text: pa.Array, layout: str) -> np.ndarray:
    """Parse by the user's layout. One that gives the date alone may be followed by a clock."""
    stamps = np.full(len(text), np.datetime64("NaT", "us"))
    complete = not states_dates(layout) or re.search(r"%[HIXc]", layout)
    for clock in ("",) if complete else ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"):
        if layout and (unread := np.isnat(stamps)).any():
            stamps[unread] = _parse(text.filter(unread), layout + clock)
    return stamps


def _check_order(column: Column, text: pa.Array, dayfirst: bool | None, log: Log) -> None:
    """Refuse dates whose parts cannot be told apart, and doubt an order that looks wrong."""
    short = text.filter(matches(text, _SHORT_YEAR))
    if not len(short):
        if dayfirst is None and matches(text, _YEAR_LAST).any():
            raise DataError(
                f"{column} has dates whose day and month cannot be told apart: "
                f"{column.examples(column.matching(_YEAR_LAST))}. Pass dayfirst=True or "
                "dayfirst=False, or give the layout with date_format=..."
            )
        return
    days, mask = _layouts(short), column.matching(_SHORT_YEAR)
    if dayfirst is None:
        choices = [
            f"{as_python({'date_format': layout})} (they then span {counted(span, 'day')})"
            for layout, span in sorted(days.items(), key=lambda item: item[1])
        ]
        raise DataError(
            f"{column} has dates with two-digit years, whose year, month and day cannot be told "
            f"apart: {column.examples(mask)}. Give their layout with "
            f"{' or '.join(choices) or 'date_format=...'}."
        )
    year_first = next((layout for layout in days if layout.startswith("%y")), None)
    asked = next((days[key] for key in days if key.startswith("%d" if dayfirst else "%m")), 0)
    if year_first is not None and days[year_first] < asked:
        problem = (
            f"The dates of {quoted(column.name)} were read with the year last, and span "
            f"{counted(asked, 'day')}. With the year first, they span {days[year_first]:,}."
        )
        advice, remedy = "If the year is first,", {"date_format": year_first}
        log.doubt_cells("two_digit_years", column.take(mask), problem, advice, remedy)


def _layouts(text: pa.Array) -> dict[str, int]:
    """The layouts that fit dates with two-digit years, and the days that they then span."""
    first = max(text[:1000].to_pylist(), key=len)
    match = re.match(_SHORT_YEAR, first)
    assert match is not None
    mark, clock = match[2], first[match.end() :]
    half_day = re.search(r" ?[AaPp][Mm]$", clock)
    fields = ["%I" if half_day else "%H", "%M", "%S"][: clock.count(":") + 1]
    ending = match[5] + ":".join(fields) if clock else ""
    ending += half_day[0][:-2] + "%p" if half_day else ""
    days = pc.unique(pc.replace_substring_regex(text, rf"{_SHORT_YEAR}.*", r"\1-\3-\4"))
    spans = {}
    for order in (("%y", "%m", "%d"), ("%d", "%m", "%y"), ("%m", "%d", "%y")):
        stamps = _parse(days, "-".join(order))
        if not np.isnat(stamps).any():
            spans[mark.join(order) + ending] = int(np.ptp(stamps) // np.timedelta64(1, "D"))
    return spans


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
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(text.to_pandas(), format=layout, utc=True, errors="coerce")
    except Exception as error:  # a bad layout raises ValueError, re.error or KeyError
        raise DataError(f"Cannot read dates with date_format={layout!r}: {error}") from error
    return parsed.dt.tz_localize(None).to_numpy(dtype="datetime64[us]")
