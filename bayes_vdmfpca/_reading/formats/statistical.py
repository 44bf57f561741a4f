"""Files of SAS, Stata and SPSS."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.wording import fold
from ..limits import check_limit
from ..table import Table, as_table
from .optional import require

_PACKAGES = {
    "xport": ("a SAS transport", rb"HEADER RECORD\*{7}LIB"),
    "sas7bdat": ("a SAS", rb"\0{12}\xc2\xea\x81\x60"),
    "dta": ("a Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sav": ("an SPSS", rb"\$FL[23]"),
}
_RECORD = 80  # bytes, in a transport file


def package_of(raw: bytes) -> str | None:
    return next((key for key, (_, magic) in _PACKAGES.items() if re.match(magic, raw)), None)


def read_statistical(
    raw: bytes, name: str, package: str, numbers: Sequence[str], encoding: str | None
) -> Table:
    """Read dates as dates, and codes as their labels, except in the columns `numbers`."""
    kind = _PACKAGES[package][0]
    read = getattr(require("pyreadstat", name, kind), f"read_{package}")
    if package == "xport":
        _check_transport(raw, name)
    try:
        about = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)[1]
        check_limit("rows", about.number_rows or 0, name)
        check_limit("columns", about.number_columns, name)
        frame, about = read(io.BytesIO(raw), encoding=encoding)
    except DataError:
        raise
    except Exception as error:  # the library's own errors share no base class
        raise DataError(
            f"Cannot read {name} as {kind} file ({error}). It may be damaged, or its text may "
            "need encoding=..."
        ) from error
    labelled, plain = {}, {fold(column) for column in numbers}
    for column, storage in about.readstat_variable_types.items():
        cells = frame[column]
        if storage == "string":
            frame[column] = cells.mask(cells == "")
        elif storage == "float" and cells.dtype.kind == "f":
            # Single precision would show 37.9 as 37.900001525.
            codes, levels = pd.factorize(cells.astype(np.float32))
            frame[column] = np.append(levels.to_numpy().astype(str).astype(float), np.nan)[codes]
        labels = about.variable_value_labels.get(column)
        if labels and fold(column) not in plain and _names_every_code(labels, cells):
            frame[column] = pd.Categorical(cells.map(labels), _levels(labels, cells))
            labelled[column] = labels
    frame.index += 1
    return replace(as_table(frame, name), value_labels=labelled)


def _levels(labels: Mapping[Any, str], cells: pd.Series) -> list[str]:
    """In the order of the codes, so that the label of 1 is still the event."""
    return [labels[code] for code in sorted(cells.dropna().unique())]


def _names_every_code(labels: Mapping[Any, str], cells: pd.Series) -> bool:
    codes = cells.dropna().unique()
    return all(code in labels for code in codes) and len({labels[c] for c in codes}) == len(codes)


def _check_transport(raw: bytes, name: str) -> None:
    """The library would read either of these to its end, as if all were well."""
    if len(raw) % _RECORD:
        raise DataError(f"{name} is a SAS transport file that was cut short or damaged.")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError(f"{name} holds several data sets. Export each to a file of its own.")
