"""Files of SAS, Stata and SPSS."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import fold, quoted
from ..limits import check_limit
from ..table import Table, as_table, as_written
from .libraries import parsing, require

_PACKAGES = {
    "xport": ("a SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "sas7bdat": ("a SAS", rb"\0{12}\xc2\xea\x81\x60"),
    "dta": ("a Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sav": ("an SPSS", rb"\$FL[23]"),
}
_WIDTH = r"\d*\.?\d*"
# The display formats that make a number a time, with its unit in seconds and its day 0, if any.
_SAS = [
    (r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
     r"|([EB]|IS)8601(D[TNXZ]|LX)", 1, "1960-01-01"),
    (r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONTH|MONNAME"
     r"|YEAR|QTRR?|WEEK([UVW]|DAY|DAT[EX])|WORDDAT[EX]|JUL(IAN|DAY)|NLDATE[A-Z]*|EURDF[A-Z]+"
     r"|([EB]|IS)8601DA|MINGUO|NENGO", 86400, "1960-01-01"),
    (r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|([EB]|IS)8601(T[MXZ]|LZ)", 1, None),
]  # fmt: skip
_STATA = [
    (r"%-?TC\+?H[HMS:.AP_+]*", 1e-3, None),
    (r"%-?TC.*", 1e-3, "1960-01-01"),
    (r"%-?T?D.*", 86400, "1960-01-01"),
]
_SPSS = [(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1, "1582-10-14"), (r"[DM]?TIME", 1, None)]
_TIMES: dict[str, Any] = {"xport": _SAS, "sas7bdat": _SAS, "dta": _STATA, "sav": _SPSS}
_PLAIN = r"%-?(\d.*|T[GHMQWY].*)|BESTD?|COMMAX?|NUMX|DOT|NULL|[DEFNZ]|"
_RECORD = 80  # bytes, in a transport file


def package_of(raw: bytes) -> str | None:
    return next((key for key, (_, magic) in _PACKAGES.items() if re.match(magic, raw)), None)


def read_statistical(
    raw: bytes, name: str, package: str, times: Sequence[str], encoding: str | None
) -> Table:
    """Read each column by its display format and its labels. `times` name those that hold times."""
    kind = _PACKAGES[package][0]
    read = getattr(require("pyreadstat", name, kind), f"read_{package}")
    if package == "xport":
        _check_transport(raw, name)
    with parsing(name, f"{kind} file", "be damaged, or its text may need encoding=..."):
        about = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)[1]
        check_limit("rows", about.number_rows or 0, name)
        check_limit("columns", about.number_columns, name)
        frame, about = read(io.BytesIO(raw), encoding=encoding, disable_datetime_conversion=True)
    labelled, formats = {}, _TIMES[package]
    for column, storage in about.readstat_variable_types.items():
        cells, shown = frame[column], (about.original_variable_types[column] or "").upper()
        is_time = fold(column) in map(fold, times)
        meaning = [how for form, *how in formats if re.fullmatch(f"({form}){_WIDTH}", shown)]
        if storage == "string":
            cells = cells.mask(cells == "")
        elif meaning:
            cells = as_times(cells, *meaning[0]).set_axis(frame.index)
            # A time of day stays one, so that it is not taken for elapsed time unasked.
            if cells.dtype.kind == "m" and cells.dropna().dt.days.eq(0).all():
                cells = (cells + pd.Timestamp(0)).dt.time
        elif is_time and not re.fullmatch(f"({_PLAIN}){_WIDTH}", shown) and cells.max() > 3650:
            raise DataError(
                f"The column {quoted(column)} of {name} has the format {quoted(shown)}, which is "
                "not known, and may hold dates. Give it a standard format, or none."
            )
        elif storage == "float" and cells.dtype.kind == "f":
            # Whole numbers keep their type, which shows whether ids were too large for it.
            cells = cells.astype(np.float32)
            cells = as_written(cells) if (cells % 1).any() else cells
        frame[column] = cells
        if not is_time and (labels := about.variable_value_labels.get(column)):
            frame[column], labelled[column] = with_labels(cells, labels), labels
    frame.index += 1
    return replace(as_table(frame, name), value_labels=labelled)


def as_times(numbers: Any, seconds: float, origin: str | None) -> pd.Series:
    """Counts of a unit of so many seconds, as date-times since `origin` or else as durations."""
    ticks = np.round(np.ma.filled(np.ma.asarray(numbers).astype(float), np.nan) * seconds * 1e6)
    ticks = np.where(np.abs(ticks) < 9e18, ticks, np.iinfo(np.int64).min)  # which is NaT
    spans = ticks.astype(np.int64).view("m8[us]")
    return pd.Series(spans if origin is None else np.datetime64(origin) + spans)


def with_labels(cells: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Codes as categories in their own order, if each has a label to itself."""
    levels = [labels.get(code) for code in sorted(cells.dropna().unique())]
    if None in levels or len(set(levels)) < len(levels):
        return cells
    return cells.map(labels).astype(pd.CategoricalDtype(levels))


def _check_transport(raw: bytes, name: str) -> None:
    """The library would read either of these to its end, as if all were well."""
    if len(raw) % _RECORD:
        raise DataError(f"{name} is a SAS transport file that was cut short or damaged.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError(f"{name} holds several data sets. Export each to a file of its own.")
