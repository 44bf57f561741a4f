"""Data frames saved by R, with saveRDS or save."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import SECONDS, fold, listing, quoted
from ..table import Table, as_table
from .headers import choose_table
from .libraries import parsing, require
from .statistical import as_times, with_labels

# Classes that leave a column's values as they are, or that rdata converts.
_PLAIN = {"factor", "AsIs", "labelled", "numeric", "double", "integer", "character", "logical"}
_USED = ("class", "names", "row.names", "tzone", "units", "labels", "na_values", "na_range")


def is_r_data(raw: bytes) -> bool:
    return bool(re.match(rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}", raw))


def read_r_data(
    raw: bytes, name: str, wanted: Sequence[str], sheet: str | None, option: str
) -> Table:
    """Read the data frame of that name, or else the one with most of the `wanted` columns."""
    rdata = require("rdata", name, "an R")
    convert = partial(rdata.conversion.convert, default_encoding="utf-8")

    def members(item: Any) -> Iterator[tuple[str, Any]]:
        """What a list or a pairlist holds, unconverted: a function or a model cannot be."""
        if item is not None and item.info.type.name == "VEC":
            yield from zip(map(str, attributes(item).get("names", ())), item.value, strict=False)
        while item is not None and item.info.type.name == "LIST":
            yield str(convert(item.tag)), item.value[0]
            item = item.value[1]

    def attributes(item: Any) -> dict[str, Any]:
        return {key: convert(value) for key, value in members(item.attributes) if key in _USED}

    def is_frame(item: Any) -> bool:
        return "data.frame" in attributes(item).get("class", ())

    # The warnings are about the classes that `_column` converts.
    with parsing(name, "R data"), warnings.catch_warnings(action="ignore"):
        top = rdata.parser.parse_data(raw, extension=".rda" if raw[:2] == b"RD" else ".rds").object
        frames = {name: top} if is_frame(top) else {k: x for k, x in members(top) if is_frame(x)}
        hits = {
            key: len(set(map(fold, wanted)) & {fold(column) for column, _ in members(item)})
            for key, item in frames.items()
        }
        chosen = frames[choose_table(hits, "data frame", name, sheet, option)]
        columns, labels = {}, {}
        for key, item in members(chosen):
            columns[key], labels[key] = _column(convert(item), attributes(item), key, name)
        frame = rdata.conversion.dataframe_constructor(columns, attributes(chosen))
    table = as_table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name)
    return replace(table, value_labels={key: each for key, each in labels.items() if each})


def _column(values: Any, about: dict[str, Any], key: str, file: str) -> tuple[Any, dict]:
    """A column by the meaning of its class, and the labels of its codes."""
    classes, labels = {str(each) for each in about.get("class", ())}, {}
    if classes & {"Date", "POSIXct"}:
        values = as_times(values, 86400 if "Date" in classes else 1, "1970-01-01").array
        if "POSIXct" in classes:
            values = values.tz_localize("UTC").tz_convert(str(about.get("tzone", [""])[0]) or "UTC")
    elif "POSIXlt" in classes:
        names = {"year": "year", "month": "mon", "day": "mday", "h": "hour", "m": "min", "s": "sec"}
        parts = pd.DataFrame({ours: pd.Series(values[theirs]) for ours, theirs in names.items()})
        values = pd.to_datetime(parts.add([1900, 1, 0, 0, 0, 0]), errors="coerce").array
    elif classes & {"difftime", "ITime"}:
        values = as_times(values, SECONDS[about.get("units", ["secs"])[0]], None).array
    elif "integer64" in classes:
        bits = np.ma.getdata(values).astype(float).view(np.int64)
        values = pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min)
    elif "haven_labelled" in classes:
        cells = pd.Series(values)
        cells = cells.mask(cells.isin(np.asarray(about.get("na_values", []))))
        cells = cells.mask(cells.between(*about["na_range"])) if "na_range" in about else cells
        if "labels" in about:
            labels = {code: str(label) for label, code in about["labels"].to_series().items()}
        values = (with_labels(cells, labels) if labels else cells).array
    elif classes and not classes & _PLAIN:
        raise DataError(
            f"The column {quoted(key)} of {file} has the class {listing(sorted(classes))}, which "
            "is not known. In R, remove it or make it numbers, text or a date-time."
        )
    return values, labels
