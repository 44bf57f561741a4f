"""The table that describes a cohort."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._data.container import FunctionalData
from .._numbers import number
from .._outcomes.columns import MOST_LEVELS, Column, as_numbers, column_of, grouped, is_continuous
from .._posterior.fit import Fit
from ..plot._choices import subjects_of
from ..plot._wording import length_label, value_label

_Rows = Iterator[tuple[str, list[str]]]


def cohort_table(
    fit: Fit | FunctionalData, by: Column | None = None, columns: Sequence[str] | None = None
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

    Returns
    -------
    pandas.DataFrame
        Cells of text: a median with its quartiles, or a count with its percentage of the subjects
        whose value is known. Missing values are counted in rows of their own.
    """
    data = subjects_of(fit)
    names = [columns] if isinstance(columns, str) else columns
    parts, split = {"All": np.ones(data.n_subjects, dtype=bool)}, None
    if by is not None:
        groups = grouped(column_of(data, by))
        split = groups.name
        parts |= {f"{split}: {text}": groups.codes == i for i, text in enumerate(groups.labels)}
        if groups.n_missing:
            parts[f"{split} missing"] = groups.codes < 0
    masks = list(parts.values())
    rows = list(_about_readings(data, masks))
    for name in data.subjects.columns if names is None else names:
        if name != split and (names is not None or name != data._end_column):
            rows += _about_column(column_of(data, name), masks)
    index = pd.Index([label for label, _ in rows], name="characteristic")
    return pd.DataFrame([cells for _, cells in rows], index, list(parts))


def _about_readings(data: FunctionalData, masks: list[np.ndarray]) -> _Rows:
    readings = data._readings
    yield "Subjects", [f"{mask.sum():,}" for mask in masks]
    yield length_label(data), [_quartiles(data.domain_length[mask]) for mask in masks]
    for j, name in enumerate(data.variables):
        own = readings.variable == j
        values, who = readings.value[own], readings.subject[own]
        yield f"Readings of {name} per subject", [_quartiles(readings.counts[m, j]) for m in masks]
        yield (
            f"{value_label(data, name)}, all readings",
            [_quartiles(values[m[who]]) for m in masks],
        )


def _about_column(values: pd.Series, masks: list[np.ndarray]) -> _Rows:
    name, known = str(values.name), values.notna().to_numpy()
    if is_continuous(values):
        yield name, [_quartiles(as_numbers(values)[mask & known]) for mask in masks]
    elif values.nunique() > MOST_LEVELS:
        yield f"{name}, distinct values", [f"{values[mask].nunique():,}" for mask in masks]
    elif known.any():
        groups = grouped(values)
        for code, label in enumerate(groups.labels):
            yield f"{name}: {label}", [_share(groups.codes[mask & known] == code) for mask in masks]
    if not known.all():
        yield f"{name} missing", [f"{np.sum(mask & ~known):,}" for mask in masks]


def _quartiles(values: np.ndarray) -> str:
    if not len(values):
        return "–"
    low, middle, high = map(number, np.quantile(values, [0.25, 0.5, 0.75]))
    return f"{middle} ({low} to {high})"


def _share(chosen: np.ndarray) -> str:
    return f"{chosen.sum():,} ({chosen.mean():.0%})" if len(chosen) else "–"
