"""Summaries of a cohort, as a table, as text and for notebooks."""

from html import escape
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._base.wording import counted, listing, printable
from .._reading.doubts.record import doubts_in, explained
from .._reading.readings import Readings


class _Cohort(Protocol):
    """A `FunctionalData`, which imports this module. Its other properties are public."""

    _readings: Readings

    def __getattribute__(self, name: str) -> Any: ...


def describe(data: _Cohort) -> pd.DataFrame:
    readings, counts = data._readings, pd.DataFrame(data._readings.counts)
    table = pd.DataFrame({"unit": [data.units.get(name, "") for name in data.variables]})
    table["readings"], table["subjects"] = counts.sum(), (counts > 0).sum()
    spread = ["min", "median", "max"]
    table = table.assign(**{f"{name}_readings": counts.agg(name) for name in spread})
    table = table.join(pd.Series(readings.value).groupby(readings.variable).agg(spread))
    return table.set_axis(pd.Index(data.variables, name="variable"))


def as_text(data: _Cohort) -> str:
    blocks = [
        caption if table.empty else f"{caption}\n{table.map(printable).to_string(index=False)}"
        for caption, table in _sections(data)
    ]
    return "\n\n".join(blocks + explained(doubts_in(data.doubts)))


def as_html(data: _Cohort) -> str:
    blocks = [
        f"<p>{escape(caption).replace(chr(10), '<br>')}</p>"
        + ("" if table.empty else table.to_html(index=False, border=0))
        for caption, table in _sections(data)
    ]
    blocks += [f"<p><b>Doubt:</b> {escape(str(doubt))}</p>" for doubt in doubts_in(data.doubts)]
    # The classes stop notebooks from typesetting labels that hold dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _sections(data: _Cohort) -> list[tuple[str, pd.DataFrame]]:
    """Captions, each with its table of text."""
    quartiles = np.quantile(data.domain_length, [0, 0.25, 0.5, 0.75, 1])
    shortest, lower, median, upper, longest = map(_number, quartiles)
    unit = f" {data.time_unit}" if data.time_unit else ""
    heading = (
        f"FunctionalData: {counted(data.n_subjects, 'subject')}, "
        f"{counted(len(data.variables), 'variable')}, {counted(data.n_readings, 'reading')}\n"
        f"Window length T: {shortest} to {longest}{unit}; median {median}, "
        f"quartiles {lower} and {upper}"
    )
    if data.is_open.any():
        heading += f"\nStill open: {counted(data.is_open.sum(), 'stay')}"
    if len(data.subjects.columns):
        gaps = data.subjects.isna().sum()
        heading += f"\nAbout the subjects: {listing(data.subjects.columns)}"
        if gaps.any():
            partial = (f"{name!r} for {count:,}" for name, count in gaps[gaps > 0].head(12).items())
            heading += f"\nMissing: {', '.join(partial)}"

    variables = pd.DataFrame(
        {
            "variable": f"{row.Index} ({row.unit})" if row.unit else row.Index,
            "readings": f"{row.readings:,}",
            "subjects": f"{row.subjects:,}",
            "readings a subject": _spread(row.median_readings, row.min_readings, row.max_readings),
            "values": _spread(row.median, row.min, row.max) if row.readings else "",
        }
        for row in describe(data).itertuples()
    )
    record = data.exclusions
    lost = " and ".join(counted(record[f"{n}s"].sum(), n) for n in ("reading", "subject"))
    lines = record.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,}")
    return [
        (heading, pd.DataFrame()),
        ("Kept, with median (least to most)", variables),
        ("Nothing was left out." if record.empty else f"Left out: {lost}", lines),
    ]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _spread(median: float, least: float, most: float) -> str:
    return f"{_number(median)} ({_number(least)} to {_number(most)})"
