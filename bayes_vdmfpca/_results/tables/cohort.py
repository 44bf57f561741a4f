"""The tables that describe a cohort."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._analyses.outcomes.columns import (
    MOST_LEVELS,
    Column,
    as_numbers,
    column_of,
    grouped,
    is_continuous,
    subsets,
)
from ..._base.numbers import number
from ..._base.settings import whole_number
from ..._data.container import FunctionalData
from ..._files.privacy import is_personal
from ..fit import Fit
from .choices import readings_table, subjects_of
from .wording import length_label, value_label

MEAN = ", mean (SD)"
_Rows = Iterator[tuple[str, list[str]]]


def cohort_table(
    fit: Fit | FunctionalData,
    by: Column | None = None,
    columns: Sequence[Column] | None = None,
    *,
    fewest: int = 1,
) -> pd.DataFrame:
    """A description of the cohort, ready to print.

    Parameters
    ----------
    fit : Fit or FunctionalData
    by : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id. Each of its groups gets a column
        beside "All", and so do the subjects for whom it is missing.
    columns : list of str, optional
        The columns of the subjects table to describe. By default all but dates and free text.
    fewest : int
        Leave out groups of fewer subjects, and medians that rest on fewer.

    Returns
    -------
    pandas.DataFrame
        Cells of text: a median with its quartiles, a mean with its SD, or a count with its
        percentage of the subjects whose value is known. Missing values are counted in rows of
        their own.

    Examples
    --------
    >>> list(vd.report.cohort_table(fit, "sex", ["age", "death"]))
    ['All', 'sex: female', 'sex: male']
    """
    data, fewest = subjects_of(fit), whole_number("fewest", fewest, 1)
    split = None if by is None else column_of(data, by)
    parts = {label: mask for label, mask in subsets(data, split).items() if mask.sum() >= fewest}
    if columns is None:
        columns = [name for name, values in data.subjects.items() if not is_personal(values)]
        columns = [name for name in columns if name != data._end_column]
    masks = list(parts.values())
    rows = list(_about_readings(data, masks, fewest))
    for column in [columns] if isinstance(columns, str) else columns:
        values = column_of(data, column)
        if split is None or values.name != split.name:
            rows += _about_column(values, masks, fewest)
    index = pd.Index([label for label, _ in rows], name="characteristic")
    return pd.DataFrame([cells for _, cells in rows], index, list(parts))


def _about_readings(data: FunctionalData, masks: list[np.ndarray], fewest: int) -> _Rows:
    readings, counts = readings_table(data), data._readings.counts
    yield "Subjects", [f"{mask.sum():,}" for mask in masks]
    yield from _about_numbers(length_label(data), [data.domain_length[m] for m in masks], fewest)
    for j, name in enumerate(data.variables):
        own = readings[readings["variable"] == name]
        values, who = own["value"].to_numpy(), own["row"].to_numpy()
        yield f"Readings of {name} per subject", [_quartiles(counts[m, j], fewest) for m in masks]
        shown = [values[m[who] & (np.count_nonzero(counts[m, j]) >= fewest)] for m in masks]
        yield from _about_numbers(f"{value_label(data, name)}, all readings", shown, 1)


def _about_column(values: pd.Series, masks: list[np.ndarray], fewest: int) -> _Rows:
    name, known = str(values.name), values.notna().to_numpy()
    if is_continuous(values):
        yield from _about_numbers(name, [as_numbers(values)[m & known] for m in masks], fewest)
    elif values.nunique() > MOST_LEVELS:
        yield f"{name}, distinct values", [f"{values[mask].nunique():,}" for mask in masks]
    elif known.any():
        groups = grouped(values)
        for code, label in enumerate(groups.labels):
            yield f"{name}: {label}", [_share(groups.codes[mask & known] == code) for mask in masks]
    if not known.all():
        yield f"{name} missing", [f"{np.sum(mask & ~known):,}" for mask in masks]


def _about_numbers(label: str, samples: list[np.ndarray], fewest: int) -> _Rows:
    yield label, [_quartiles(one, fewest) for one in samples]
    yield f"{label}{MEAN}", [_moments(one, fewest) for one in samples]


def _moments(values: np.ndarray, fewest: int) -> str:
    if len(values) < max(fewest, 2):
        return "–"
    return f"{number(values.mean())} ({number(values.std(ddof=1))})"


def _quartiles(values: np.ndarray, fewest: int) -> str:
    if len(values) < fewest:
        return "–"
    low, middle, high = map(number, np.quantile(values, [0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})"


def _share(chosen: np.ndarray) -> str:
    return f"{chosen.sum():,} ({chosen.mean():.0%})" if len(chosen) else "–"


def usual_lengths(fit: Fit, shares: Sequence[float] = (0.1, 0.5, 0.9)) -> np.ndarray:
    """Quantiles of the finished stays. A fit with no subjects knows them only roughly."""
    if fit.data is None:
        return np.array([float(f"{fit.lengths.quantile(share):.2g}") for share in shares])
    return np.quantile(fit.data.domain_length[fit.ending_codes(fit.data) >= 0], shares)


def subjects_lost(fit: Fit) -> dict[str, int]:
    """By reason, in order, how many were left out before the fit."""
    lost: Counter[str] = Counter()
    for line in fit.exclusions.query("subjects > 0").itertuples():
        lost[line.reason + f" of {line.variable}" * bool(line.variable)] += line.subjects
    return lost


def left_out_table(analysed: pd.DataFrame, lost: pd.DataFrame, fewest: int) -> pd.DataFrame:
    """The same columns of two tables of subjects, side by side."""
    both = pd.concat([analysed, lost], ignore_index=True)
    masks = [both.index < len(analysed), both.index >= len(analysed)]
    rows = [row for _, values in both.items() for row in _about_column(values, masks, fewest)]
    table = pd.DataFrame(dict([("Subjects", [f"{m.sum():,}" for m in masks]), *rows])).T
    return table.set_axis(["Analysed", "Left out"], axis=1).rename_axis("characteristic")


def observed_table(fit: Fit | FunctionalData, by: Column | None = None) -> pd.DataFrame:
    """How often each variable was read, in all subjects and in each group.

    Where a variable was seldom read, its curves rest on the model and on the other variables.

    Parameters
    ----------
    fit : Fit or FunctionalData
    by : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id.

    Returns
    -------
    pandas.DataFrame
        A row for each ``variable`` and ``group``: its ``n`` subjects, and the ``n_read`` of them
        with any reading. Among those, the medians of the number of ``readings``, and of the
        ``longest_gap`` with no reading as a share of the window.

    Examples
    --------
    >>> list(vd.report.observed_table(fit, "sex")["group"].unique())
    ['All', 'sex: female', 'sex: male']
    """
    data, rows = subjects_of(fit), []
    parts = subsets(data, None if by is None else column_of(data, by))
    readings = readings_table(data).sort_values(["row", "position"])
    for name in data.variables:
        own = readings[readings["variable"] == name]
        by_record = own.groupby("row")["position"]
        before = by_record.diff().fillna(own["position"]).groupby(own["row"]).max()
        gap, count = np.maximum(before, 1 - by_record.max()), by_record.size()
        for label, members in parts.items():
            read = members[count.index]
            rows.append(
                {"variable": name, "group": label, "n": members.sum(), "n_read": read.sum()}
                | {"readings": count[read].median(), "longest_gap": gap[read].median()}
            )
    return pd.DataFrame(rows)
