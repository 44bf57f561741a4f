"""Data frames saved by R, with saveRDS or save."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import fold, listing, quoted
from ..table import Table, as_table
from .optional import require

_DIFFTIME = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}


def is_r_data(raw: bytes) -> bool:
    return bool(re.match(rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}", raw))


def read_r_data(
    raw: bytes, name: str, wanted: Sequence[str], sheet: str | None, option: str
) -> Table:
    """Read the data frame of that name, or else the one with most of the `wanted` columns."""
    rdata = require("rdata", name, "an R")
    classes = {"Date": _dates, "POSIXct": _instants, "difftime": _durations}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as a tibble's, that add nothing
            parsed = rdata.parser.parse_data(raw, extension=".rda" if raw[:2] == b"RD" else ".rds")
            found = rdata.conversion.convert(
                parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}, default_encoding="utf-8"
            )
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise DataError(f"Cannot read {name} as R data; it may be damaged: {error}") from error
    objects = found if isinstance(found, Mapping) else {name: found}
    frames = {str(key): item for key, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame.")
    names = {fold(column) for column in wanted}
    hits = {
        key: len(names & set(map(fold, frame.columns)))
        for key, frame in frames.items()
        if sheet is None or fold(key) == fold(sheet)
    }
    if not hits:
        raise DataError(f"There is no data frame {quoted(sheet)} in {name}: {listing(frames)}.")
    likely = [key for key in hits if hits[key] == max(hits.values())]
    if len(likely) > 1:
        raise DataError(
            f"Several data frames of {name} could be the table: {listing(likely)}. "
            f"Choose one with {option}=..."
        )
    frame = frames[likely[0]]
    return as_table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name)


def _ticks(numbers: Any, seconds: float, kind: str) -> np.ndarray:
    ticks = np.round(np.ma.filled(np.ma.asarray(numbers).astype(float), np.nan) * seconds * 1e6)
    known = np.isfinite(ticks)
    return np.where(known, ticks, np.iinfo(np.int64).min).astype(np.int64).view(f"{kind}64[us]")


def _dates(numbers: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.array(_ticks(numbers, 86400, "datetime"))


def _instants(numbers: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return pd.DatetimeIndex(_ticks(numbers, 1, "datetime"), tz="UTC").tz_convert(zone).array


def _durations(numbers: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.array(_ticks(numbers, _DIFFTIME[str(np.ravel(attributes["units"])[0])], "timedelta"))
