"""Numbers written as text: decimal commas, thousands separators and missing values."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.errors import DataError
from .table import Column, as_mask, matches

_SPACERS = " '\u2019\u00a0\u202f"
_LIMIT_SIGN = r"(<=?|>=?|=<|=>|[≤≥≦≧＜＞]=?)\s*"


def _numeral(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_SPACERS}]\d{{3}})+)"
    return rf"^[-+−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


_NUMERAL = {".": _numeral(".", ","), ",": _numeral(",", ".")}


LIMIT = rf"^{_LIMIT_SIGN}[-+−]?[\d.,]*\d([eE][-+]?\d+)?$"


def find_decimal(columns: Sequence[Column], with_limits: bool = False) -> str:
    """The decimal mark that some columns of one table share."""
    written = [column for column in columns if not (column.is_numeric or column.is_temporal)]
    # Semicolons suggest a locale in which 1.234 is a thousand and more.
    commas = (as_mask(pc.match_substring(column.text, ",")).any() for column in written)
    if not (any(column.table.semicolons for column in written) or any(commas)):
        return "."
    evidence: dict[str, str] = {}
    for column in written:
        typed = column.stored_as_number
        text = _without_limit_sign(column.text) if with_limits else column.text
        point, comma = (matches(text, _NUMERAL[mark]) & ~typed for mark in ".,")
        either = point & comma & matches(column.text, "[.,]")
        for kind, mask in ((".", point & ~comma), (",", comma & ~point), ("either", either)):
            if kind not in evidence and mask.any():
                evidence[kind] = f"{column} has {column.examples(mask)}"
    if "." in evidence and "," in evidence:
        raise DataError(
            f"Decimal points and decimal commas are mixed. {evidence['.']}. {evidence[',']}. "
            "Correct the cells of one kind, or export the table again."
        )
    if list(evidence) == ["either"]:
        raise DataError(
            f"{evidence['either']}, where the mark may separate decimals or thousands. "
            "State the decimal mark with decimal='.' or decimal=','."
        )
    return "," if "," in evidence else "."


def read_numbers(
    column: Column, decimal: str, markers: tuple[str, ...] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's number, or NaN; and which cells are neither a finite number nor missing."""
    blank = column.blank(markers)
    if column.is_numeric:
        numbers = column.cells.to_numpy(dtype=float, na_value=np.nan)
        blank = blank | np.isnan(numbers)
    elif column.is_temporal:
        numbers = np.full(len(column), np.nan)
    else:
        text = pc.if_else(pa.array(blank), None, column.text)
        numbers = _parse(text, decimal)
        if decimal != "." and column.stored_as_number.any():
            numbers = np.where(column.stored_as_number, _parse(text, "."), numbers)
    for marker in markers:
        if (code := as_number(marker)) is not None:
            blank = blank | (numbers == code)
    usable = np.isfinite(numbers) & ~blank
    return np.where(usable, numbers, np.nan), ~usable & ~blank


def read_limits(column: Column, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """For cells such as "<5" or ">100": the number, and -1 or 1. For all others: NaN and 0."""
    numbers = _parse(_without_limit_sign(column.text), decimal)
    is_limit = column.matching(f"^{_LIMIT_SIGN}") & np.isfinite(numbers)
    side = np.where(column.matching("^=?[<≤≦＜]"), -1, 1)
    return np.where(is_limit, numbers, np.nan), side * is_limit


def _without_limit_sign(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, f"^{_LIMIT_SIGN}", "")


def as_number(mark: str) -> float | None:
    """The finite number that a mark in the options stands for, if any."""
    with suppress(ValueError):
        return float(mark) if np.isfinite(float(mark)) else None
    return None


def is_numeral(column: Column) -> np.ndarray:
    """Which cells are written as a number, with either decimal mark."""
    return column.matching("|".join(_NUMERAL.values()))


def _parse(text: pa.Array, decimal: str) -> np.ndarray:
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    text = pc.if_else(pa.array(matches(text, _NUMERAL[decimal])), text, None)
    thousands = "," if decimal == "." else "."
    text = pc.replace_substring_regex(text, f"[{thousands}{_SPACERS}]", "")
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
