"""CDISC Dataset-JSON, versions 1.0 and 1.1, also with a row a line."""

import json
import re
from contextlib import suppress
from typing import Any

import pandas as pd

from ..._base.errors import DataError
from ..limits import check_limit
from ..table import Table, as_table
from .libraries import parsing


def is_json(raw: bytes) -> bool:
    return bool(re.match(rb'\s*(\[\s*)?\{\s*"', raw))


def read_dataset_json(raw: bytes, name: str) -> Table:
    with parsing(name, "JSON"):
        text = raw.decode().strip()
        document, end = json.JSONDecoder().raw_decode(text)
        lines = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    try:
        about, columns, rows = _contents(document, lines)
        names = [str(column["name"]) for column in columns]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{name} is JSON, but not one data set in CDISC's Dataset-JSON. Load it with pandas, "
            "and use FunctionalData.from_long."
        ) from error
    check_limit("rows", len(rows), name)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise DataError(f"Row {number} of {name} does not have {len(names)} cells.")
    if about.get("records", len(rows)) != len(rows):
        raise DataError(f"{name} should have {about['records']} rows, but has {len(rows)}.")
    frame = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), names, dtype=object)
    for position, column in enumerate(columns):
        cells = frame.iloc[:, position]
        cells = cells.mask(cells == "")
        if column.get("dataType", column.get("type")) in ("integer", "float", "double", "decimal"):
            with suppress(ValueError, TypeError):
                cells = pd.to_numeric(cells)
        frame.isetitem(position, cells)
    return as_table(frame.drop(columns="ITEMGROUPDATASEQ", errors="ignore"), name)


def _contents(document: Any, lines: list[Any]) -> tuple[dict, list, list]:
    if "columns" in document:
        return document, document["columns"], list(document.get("rows", lines))
    (group,) = (document.get("clinicalData") or document["referenceData"])["itemGroupData"].values()
    return group, group["items"], list(group["itemData"])
