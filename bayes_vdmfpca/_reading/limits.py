"""The largest inputs that are read, and the refusal beyond them."""

from .._base.errors import DataError

LIMITS = {
    "rows": 30_000_000,
    "readings": 30_000_000,
    "columns": 5_000,
    "subjects": 500_000,
    "variables": 100,
    "bytes unpacked": 2_000_000_000,
    "worksheet cells": 50_000_000,
}

_REMEDIES = {
    "variables": "Check which column names the variable, or choose some with variables=[...].",
    "subjects": "Check which column holds the ids (subject=...), or read a sample of the cohort.",
    "worksheet cells": "Delete the unused rows and columns, or export the sheet as CSV.",
}


def check_limit(what: str, count: int, source: str = "The table") -> None:
    if count > LIMITS[what]:
        remedy = _REMEDIES.get(what, "Export only the subjects and variables that you need.")
        raise DataError(f"{source} has more than the limit of {LIMITS[what]:,} {what}. {remedy}")
