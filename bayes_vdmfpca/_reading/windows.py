"""Each subject's window: its two ends, and the readings between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted
from .doubts.record import as_python
from .exclusions import Sieve
from .log import Log
from .marks import marked
from .options import EVERYWHERE
from .subjects import Attribute
from .table import Column
from .times import DAY, Notation, Times, microseconds, read_time_labels

_YEAR = 365.25 * DAY
_FAR_YEAR = r"(9999|8888|4712|3000|2999)"
_FAR_DATE = (
    rf"^{_FAR_YEAR}([-/.]\d\d?[-/.]\d|\d{{4}}$)"
    rf"|^\d\d?([-/.]\d\d?[-/.]|[- ]?[A-Za-z]+[- ]?){_FAR_YEAR}\b"
)
_NO_DATE = r"^(1900-01-01|1899-12-3[01]|1753-01-01|0001-01-01|0?1[-/.]0?1[-/.]1900)"


@dataclass(frozen=True)
class Edge:
    """One end of every window, on the axis of the readings' times."""

    values: np.ndarray
    is_length: bool = False  # it counts from the start
    is_numeric: bool = False  # so its unit is only assumed
    midnight: np.ndarray | None = None  # whose date-time shows 00:00
    clockless: np.ndarray | None = None  # whose date was written with no clock
    is_open: np.ndarray | None = None  # whose stay had not ended


def read_edge(
    option: str, attribute: Attribute | None, notation: Notation, times: Times, tick: float, n: int
) -> Edge | None:
    """The option "start" or "end" for `n` subjects, if it was given."""
    options = notation.options
    if (setting := getattr(options, option)) is None:
        return None
    if attribute is None:
        return _on_axis(Edge(np.full(n, setting)), "numbers", option, setting, times, tick)

    def by_subject(cells: np.ndarray, absent: float | bool = False) -> np.ndarray:
        spread = np.full(n, absent)
        spread[attribute.subject] = cells
        return spread

    column, is_open = attribute.column, None
    if option == "end" and (marks := options.open_marks.get(EVERYWHERE)):
        still_in = marked(column, marks)
        column, is_open = replace(column, cells=column.cells.mask(still_in)), by_subject(still_in)
        if "" in marks and attribute.listed is not None:
            is_open |= attribute.listed & ~by_subject(np.ones(len(column), dtype=bool))
    if times.is_date:
        _refuse_placeholders(column, column.matching(_FAR_DATE), option)
    labelled = options.time_labels and column.matching("[A-Za-z]").any()
    read = read_time_labels(column, options.time_labels) if labelled else notation.times(column)
    edge = Edge(by_subject(read.values, np.nan), is_numeric=read.kind == "numbers", is_open=is_open)
    if read.midnight is not None and times.is_date:
        _check_dates(column, read, times, option)
        # A spreadsheet's cells do not show whether midnight was written.
        as_text = not (column.is_temporal or column.cells.dtype == object)
        clockless = read.midnight & ~column.matching(":") & (as_text or read.whole_days)
        edge = replace(edge, clockless=by_subject(clockless), midnight=by_subject(read.midnight))
    if (read.kind, times.kind) == ("durations", "numbers") and options.time_unit:
        return replace(edge, values=edge.values / microseconds(options.time_unit))
    return _on_axis(edge, read.kind, option, column.name, times, tick)


def _on_axis(edge: Edge, kind: str, option: str, given: object, times: Times, tick: float) -> Edge:
    if kind == times.kind or np.isnan(edge.values).all() or np.isnan(times.values).all():
        return edge
    is_span = kind in ("numbers", "durations")
    if is_span and (times.kind == "durations" or (times.is_date and option == "end")):
        with np.errstate(over="ignore"):  # an infinite window is refused later
            values = np.round(edge.values * tick) if kind == "numbers" else edge.values
        return replace(edge, values=values, is_length=times.is_date)
    advice = "Give both in the same way."
    if times.is_date and not is_span:
        advice = "Say which zone the others are in with timezone=..."
    elif (times.kind, kind) == ("numbers", "durations"):
        advice = "Say which unit the times are in with time_unit=..."
    raise DataError(f"The times are {times.kind}, but {option} ({given!r}) gives {kind}. {advice}")


def _check_dates(column: Column, read: Times, times: Times, option: str) -> None:
    """Refuse dates that stand for "none", and centuries that cannot both be right."""
    if np.isnan(times.values).all():
        return
    with np.errstate(invalid="ignore"):
        after = (read.values - np.nanmax(times.values)) / _YEAR
        before = (np.nanmin(times.values) - read.values) / _YEAR
    if option == "end":
        new_year = column.matching(r"12[-/.]31|31[-/. ]?(12|(?i:dec))|0?1[-/.]0?1\b")
        far = (after > 150) | ((after > 10) & new_year)
    else:
        far = (before > 50) & column.matching(_NO_DATE)
    _refuse_placeholders(column, far, option)
    if read.short_years or times.short_years:
        check_century(np.concatenate([read.values, times.values]))


def check_century(values: np.ndarray) -> None:
    """Refuse dates of which some may have been put in the wrong century."""
    years = np.unique(values[~np.isnan(values)] // _YEAR) + 1970
    if len(years) > 1 and np.diff(years).max() > 60:
        raise DataError(
            f"With two-digit years, the dates run from {years[0]:.0f} to {years[-1]:.0f}, so some "
            "were put in the wrong century. Export the years with four digits."
        )


def _refuse_placeholders(column: Column, far: np.ndarray, option: str) -> None:
    if not far.any():
        return
    marks = column.take(far).distinct[:10].to_pylist()
    advice = f"To leave those subjects out, pass {as_python({'missing': {column.name: marks}})}."
    if option == "end":
        advice = (
            f"If those stays had not ended, pass {as_python({'open_ends': marks})}: each then runs "
            "to its last reading, and is marked as censored in the subjects table."
        )
    raise DataError(
        f"{column} has dates too far from the readings to be real: {column.examples(far)}. {advice}"
    )


def allow_for_whole_days(
    sieve: Sieve, start: Edge | None, end: Edge | None, times: Times, log: Log
) -> Edge | None:
    """Keep the readings of the first and last day where one side has no clock. Gives the end."""
    if times.whole_days and start is not None:
        opening = start.values[sieve.subject]
        if (early := (sieve.time < opening) & (sieve.time > opening - DAY)).any():
            sieve.time = np.where(early, opening, sieve.time)
            moved = counted(early.sum(), "reading")
            log.note("window", f"{moved} with no clock moved to the start, that day")
    if times.whole_days or end is None or end.clockless is None or end.midnight is None:
        return end
    whole, stamped = end.clockless, end.midnight & ~end.clockless
    if stamped.any():
        # Midnight is a date in disguise if the readings outlast it as they do no other end,
        # unless they go on as if past a cut-off.
        past = sieve.extent()[1] - end.values
        late, others = (past > 0) & (past < DAY), ~end.midnight & np.isfinite(past)
        expected = stamped.sum() * late[others].sum() / max(others.sum(), 1)
        if late[stamped].sum() > max(expected + 4 * expected**0.5, (past[stamped] >= DAY).sum()):
            whole = end.midnight
    if count := int((whole & sieve.kept).sum()):
        log.note("window", f"{counted(count, 'end')} with no clock put at 23:59:59")
    return replace(end, values=end.values + whole * (DAY - 1e6))


def apply_window(
    sieve: Sieve, start: Edge | None, end: Edge | None, check: Callable[..., None]
) -> tuple[np.ndarray, np.ndarray]:
    """Keep what lies in each window, and measure time from its start. Gives starts and lengths.

    `check` is shown the starts and the lengths while the readings beyond them are still there.
    """
    sieve.drop_subjects(sieve.counts() == 0, "subjects", "no usable readings")
    first, last = sieve.extent()
    origin = first if start is None else start.values
    with np.errstate(over="ignore", invalid="ignore"):
        length = last - origin
        if end is not None:
            given = end.values if end.is_length else end.values - origin
            length = given if end.is_open is None else np.where(end.is_open, length, given)
        sieve.drop_subjects(np.isnan(origin), "window", "start is missing")
        sieve.drop_subjects(np.isnan(length), "window", "end is missing")
        if start is not None and end is not None:
            sieve.drop_subjects(length < 0, "window", "end is before start")
        check(origin, length)
        sieve.time = sieve.time - origin[sieve.subject]
    if not np.isfinite(length[sieve.kept]).all():
        raise DataError("The times are too large to subtract from one another.")
    sieve.drop_subjects(length == 0, "window", "window has length 0")
    sieve.drop_readings(sieve.time < 0, "window", "before the start")
    sieve.drop_readings(sieve.time > length[sieve.subject], "window", "after the end")
    sieve.drop_subjects(sieve.counts() == 0, "window", "no readings in the window")
    return origin, length
