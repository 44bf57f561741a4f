"""Tables with a row a subject and a column a time, such as HR_0, HR_6 and HR_12."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.wording import SECONDS, fold, listing
from .exclusions import Exclusion
from .limits import check_limit
from .log import Log
from .options import Options
from .table import Table

_UNITS = "|".join(sorted([*SECONDS, "w", "m"], key=len, reverse=True))
_TIME = (
    rf"(?:(?P<before>{_UNITS}|time|t|visit|v)[_ .]?)?"
    rf"(?P<time>-?\d+(?:\.\d+)?)(?:[_ ]?(?P<after>{_UNITS}))?"
)
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<name>)(?:x(?=\d))?{_TIME}",
        rf"(?P<name>.+?)(?:[_ .@]+|-(?=\w)){_TIME}",
        rf"{_TIME}[_ .]+(?P<name>\D.*)",
        # Not after an O, since SpO20 could be SpO2 at time 0.
        r"(?P<name>\D*[^\Wo\d])(?P<before>)(?P<time>\d+)(?P<after>)",
    )
]


class _Header(NamedTuple):
    variable: str
    time: str
    unit: str


def stack_time_columns(table: Table, options: Options, log: Log) -> tuple[Table, Options] | None:
    """The table with a row a reading, and the options for that; or None if it is another kind."""
    if options.time != Options.time or table.has("time") or table.has(options.value):
        return None
    named = [*options.used_columns, *filter(None, [options.variable, options.unit_column])]
    carried = sorted({position for name in named for position in table.positions(name)})
    free = {i: name for i, name in enumerate(table.names) if i not in carried}
    headers = _read_headers(free, options)
    labelled = options.variable is not None and table.has(options.variable)
    keys = [*options.subject, *[options.variable or ""] * labelled]
    if not headers or not all(map(table.has, keys)):
        return None
    records = pd.DataFrame({i: table.column(key).text.to_pandas() for i, key in enumerate(keys)})
    repeats = records[records[0] != ""].duplicated().any()
    if repeats or (labelled and any(header.variable for header in headers.values())):
        return None
    check_limit("rows", len(table) * len(headers))

    others = [table.at(position) for position in free if position not in headers]
    if unused := sum(int((~column.blank()).sum()) for column in others):
        log.lines.append(Exclusion("variables", "column names no time", "", unused, 0))
    stacked = replace(table, frame=table.frame.iloc[:, carried])
    stacked = stacked.take(np.tile(np.arange(len(table)), len(headers)))
    added = {"time": pd.Series(_times(headers, options)).repeat(len(table))}
    if not labelled:
        names = [header.variable or options.value for header in headers.values()]
        added["variable"] = pd.Series(names).repeat(len(table))
    cells = [table.at(position).cells for position in headers]
    if len({str(column.dtype) for column in cells}) > 1:
        cells = [column.astype(object) for column in cells]
    added[options.value] = pd.concat(cells)
    for name, column in added.items():
        stacked = stacked.with_cells(name, column)
    variable = options.variable if labelled else "variable"
    return stacked, replace(options, variable=variable, layout="long")


def _read_headers(names: dict[int, str], options: Options) -> dict[int, _Header]:
    """The headers that name a time, by the pattern that fits most of them."""
    patterns = _PATTERNS
    if options.time_labels:
        labels = "|".join(map(re.escape, sorted(options.time_labels, key=len, reverse=True)))
        ending = rf"(?:(?P<name>.+?)[_ .@-]+)??(?P<before>)(?P<time>{labels})(?P<after>)"
        patterns = [re.compile(ending, re.IGNORECASE)]
    best: dict[int, _Header] = {}
    for pattern in patterns:
        found = {
            position: _Header(m["name"] or "", m["time"], fold(m["after"] or m["before"] or ""))
            for position, name in names.items()
            if (m := pattern.fullmatch(name))
        }
        # A name with one time, such as SF_36, is a variable only if others share that time.
        counts = Counter(header.variable for header in found.values())
        times = {header.time for header in found.values() if counts[header.variable] > 1}
        found = {position: header for position, header in found.items() if header.time in times}
        best = max(best, found, key=len)
    return best


def _times(headers: dict[int, _Header], options: Options) -> list:
    if options.time_labels:
        return [header.time for header in headers.values()]
    units = {header.unit for header in headers.values() if float(header.time)}
    if len(units) <= 1 and not (options.time_unit and units & set(SECONDS)):
        return [float(header.time) for header in headers.values()]
    if not units <= set(SECONDS):
        raise DataError(
            f"The headers give times in several ways ({listing(sorted(units))}). Say which time "
            "each ending stands for, as in time_labels={'30m': 0.5, '2h': 2}."
        )
    return [pd.Timedelta(seconds=float(h.time) * SECONDS.get(h.unit, 0)) for h in headers.values()]
