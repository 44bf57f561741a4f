"""What a doubt is, and how it is put to the user in Python and in TOML."""

import json
import math
import re
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..._base.errors import DataWarning
from ..._base.wording import counted, printable, quoted

# The names that `accept` takes, each with what it means in words that quote no cell.
KINDS = {
    "blank_filter": "a filter removed every reading of a variable",
    "carried_forward": "values seem to have been carried forward",
    "category_codes": "codes would be used as a quantity",
    "clock_column": "dates were read without their times of day",
    "clock_times": "times of day were read without their dates",
    "codes": "some values look like a code for a missing value",
    "duplicates": "some readings are copies of others",
    "flagged_rows": "readings that seem to be marked as wrong were kept",
    "large_loss": "much was left out, or was left out by outcome",
    "late_entry": "many records begin long after time 0",
    "limit_signs": "readings that seem to be marked as limits were taken as exact",
    "long_gap": "some windows are far too long, and nearly empty",
    "masked_values": "some values are masked, or are text among numbers",
    "missing_mark": "a mark of a missing value was kept as a true value",
    "mixed_scales": "the values seem to be in two units",
    "mixed_units": "the table gives another unit than the one stated",
    "negative_times": "time 0 moved to readings at negative times",
    "pooled_variables": "several variables seem to be read as one",
    "repeated_hour": "some times fall in an hour that the clocks showed twice",
    "several_stays": "several stays were joined into one window",
    "skipped_numbers": "cells that hold numbers or limits were skipped as text",
    "two_digit_years": "the year may be first in dates that were read with it last",
    "unit_labels": "some unit labels look wrong",
    "unlike_fit": "new subjects lie far from the cohort of the fit",
    "unmatched_ids": "some ids are written differently in the two tables",
    "unused_filter": "a filter is written in another way than this column",
    "wild_values": "some readings lie far from all the others",
    "window_unit": "the windows seem to be in another unit than the times",
}
# What a doubt stops until it is settled or accepted.
ANY_USE, FITTING, COLUMN_USE, NOTHING = "any use", "a fit", "use of the column", "nothing"

Settings = Mapping[str, Any]  # options of the reader


class Doubt(NamedTuple):
    kind: str
    variable: str  # or a column; empty if the doubt is about no one of them
    count: int  # type: ignore[assignment]
    problem: str
    example: str
    advice: str
    toml: str  # the lines for [table] that settle it
    stops: str = NOTHING

    @property
    def summary(self) -> str:
        """A sentence that quotes no cell and no id, and so may go in a report."""
        where = quoted(self.variable) if self.variable else "the table"
        return f"In {where}, {KINDS[self.kind]} ({counted(self.count, 'case')})."

    def __str__(self) -> str:
        return f"{self.problem} For example, {self.example}. {self.advice}"


def doubts_frame(doubts: Iterable[Sequence[object]] = ()) -> pd.DataFrame:
    frame = pd.DataFrame([tuple(doubt) for doubt in doubts], columns=list(Doubt._fields))
    return frame.astype(dict.fromkeys(Doubt._fields, str) | {"count": "int64"})


def doubts_in(frame: pd.DataFrame) -> list[Doubt]:
    return [Doubt(*row) for row in frame.itertuples(index=False, name=None)]


def explained(doubts: Sequence[Doubt]) -> list[str]:
    """A numbered paragraph for each doubt, with the lines that settle it in a specification."""
    paragraphs = []
    for number, doubt in enumerate(doubts, 1):
        how = "To accept it in" if doubt.toml.startswith("accept") else "In"
        lines = [f"Doubt {number} of {len(doubts)}: {doubt}"]
        lines += [f"  {how} a specification, under [table]:"]
        lines += [f"    {line}" for line in doubt.toml.split("\n")]
        paragraphs.append("\n".join(map(printable, lines)))
    return paragraphs


def warn(doubts: Iterable[Doubt]) -> None:
    """Raise each doubt as a warning, at the line of the user's program that read the table."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayes_vdmfpca."):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(str(doubt), DataWarning, stacklevel=level)


def as_python(settings: Settings) -> str:
    return ", ".join(f"{name}={_simplest(setting)!r}" for name, setting in settings.items())


def as_toml(settings: Settings, prefix: str = "") -> str:
    """Dotted keys, so that the lines of several doubts can stand in one section."""
    lines = []
    for name, setting in settings.items():
        key = prefix + (name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml_value(name))
        nested = isinstance(setting, Mapping)
        lines.append(as_toml(setting, f"{key}.") if nested else f"{key} = {_toml_value(setting)}")
    return "\n".join(lines)


def _toml_value(setting: Any) -> str:
    if isinstance(setting, list | tuple):
        return f"[{', '.join(map(_toml_value, setting))}]"
    if isinstance(setting, float) and math.isinf(setting):
        return str(setting)
    return json.dumps(_simplest(setting), ensure_ascii=False).replace("\x7f", "\\u007f")


def _simplest(setting: Any) -> Any:
    """Plain Python, with whole numbers as integers and the open side of a range as None."""
    if isinstance(setting, Mapping):
        return {name: _simplest(item) for name, item in setting.items()}
    if isinstance(setting, list | tuple):
        return [_simplest(item) for item in setting]
    if isinstance(setting, float):
        whole = setting.is_integer() and abs(setting) < 1e15
        return None if math.isinf(setting) else int(setting) if whole else float(setting)
    return setting
