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

# The names that `accept` takes.
KINDS = (
    "blank_filter",
    "clock_column",
    "clock_times",
    "codes",
    "duplicates",
    "long_gap",
    "masked_values",
    "missing_mark",
    "mixed_scales",
    "mixed_units",
    "negative_times",
    "repeated_hour",
    "several_stays",
    "skipped_numbers",
    "two_digit_years",
    "unit_labels",
    "unused_filter",
    "wild_values",
)

Settings = Mapping[str, Any]  # options of the reader


class Doubt(NamedTuple):
    kind: str
    variable: str  # or a column; empty if the doubt is about no one of them
    count: int  # type: ignore[assignment]
    problem: str  # holds no id or date
    example: str
    advice: str
    toml: str  # the lines for [table] that settle it

    def __str__(self) -> str:
        return f"{self.problem} For example, {self.example}. {self.advice}"


def doubts_frame(doubts: Iterable[Sequence[object]] = ()) -> pd.DataFrame:
    frame = pd.DataFrame([tuple(doubt) for doubt in doubts], columns=list(Doubt._fields))
    return frame.astype(dict.fromkeys(Doubt._fields, str) | {"count": "int64"})


def doubts_in(frame: pd.DataFrame) -> list[Doubt]:
    return [Doubt(*row) for row in frame.itertuples(index=False, name=None)]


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
