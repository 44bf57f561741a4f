"""The table that describes a cohort."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import (
    MOST_LEVELS,
    Column,
    as_numbers,
    column_of,
    grouped,
    is_continuous,
    subsets,
)
from .._base.numbers import number
from .._base.settings import whole_number
from .._data.container import FunctionalData
from .._results.fit import Fit
from ..plot._choices import reading_counts, readings_table, subjects_of
from ..plot._wording import length_label, value_label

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
        The columns of the subjects table to describe. By default all.
    fewest : int
        Leave out groups of fewer subjects, and medians that rest on fewer.

    Returns
    -------
    pandas.DataFrame
        Cells of text: a median with its quartiles, or a count with its percentage of the subjects
        whose value is known. Missing values are counted in rows of their own.

    Examples
    --------
    >>> list(vd.report.cohort_table(fit, "sex", ["age", "death"]))
    ['All', 'sex: female', 'sex: male']
    """
    data, fewest = subjects_of(fit), whole_number("fewest", fewest, 1)
    split = None if by is None else column_of(data, by)
    parts = {label: mask for label, mask in subsets(data, split).items() if mask.sum() >= fewest}
    if columns is None:
        columns = [name for name in data.subjects.columns if name != data._end_column]
    masks = list(parts.values())
    rows = list(_about_readings(data, masks, fewest))
    for column in [columns] if isinstance(columns, str) else columns:
        values = column_of(data, column)
        if split is None or values.name != split.name:
            rows += _about_column(values, masks, fewest)
    index = pd.Index([label for label, _ in rows], name="characteristic")
    return pd.DataFrame([cells for _, cells in rows], index, list(parts))


def _about_readings(data: FunctionalData, masks: list[np.ndarray], fewest: int) -> _Rows:
    readings, counts = readings_table(data), reading_counts(data)
    yield "Subjects", [f"{mask.sum():,}" for mask in masks]
    yield length_label(data), [_quartiles(data.domain_length[mask], fewest) for mask in masks]
    for j, name in enumerate(data.variables):
        own = readings[readings["variable"] == name]
        values, who = own["value"].to_numpy(), own["row"].to_numpy()
        yield f"Readings of {name} per subject", [_quartiles(counts[m, j], fewest) for m in masks]
        yield (
            f"{value_label(data, name)}, all readings",
            [
                _quartiles(values[m[who]], 1) if np.count_nonzero(counts[m, j]) >= fewest else "–"
                for m in masks
            ],
        )


def _about_column(values: pd.Series, masks: list[np.ndarray], fewest: int) -> _Rows:
    name, known = str(values.name), values.notna().to_numpy()
    if is_continuous(values):
        yield name, [_quartiles(as_numbers(values)[mask & known], fewest) for mask in masks]
    elif values.nunique() > MOST_LEVELS:
        yield f"{name}, distinct values", [f"{values[mask].nunique():,}" for mask in masks]
    elif known.any():
        groups = grouped(values)
        for code, label in enumerate(groups.labels):
            yield f"{name}: {label}", [_share(groups.codes[mask & known] == code) for mask in masks]
    if not known.all():
        yield f"{name} missing", [f"{np.sum(mask & ~known):,}" for mask in masks]


def _quartiles(values: np.ndarray, fewest: int) -> str:
    if len(values) < fewest:
        return "–"
    low, middle, high = map(number, np.quantile(values, [0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})"


def _share(chosen: np.ndarray) -> str:
    return f"{chosen.sum():,} ({chosen.mean():.0%})" if len(chosen) else "–"
