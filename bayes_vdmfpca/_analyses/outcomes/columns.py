"""Columns about the subjects, and the groups that they define."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from ..._base.numbers import number
from ..._base.wording import listing, quoted, suggestion
from ..._data.container import FunctionalData
from ..._data.fittable import require_settled

Column: TypeAlias = str | pd.Series
MOST_LEVELS = 12
FEWEST_IN_GROUP = 5  # subjects, for a curve or a density of their own


@dataclass(frozen=True)
class Groups:
    name: str
    labels: list[str]
    codes: np.ndarray  # by subject, the position of its label, or -1 if its value is missing

    @property
    def n_missing(self) -> int:
        return int(np.sum(self.codes < 0))

    def as_series(self, data: FunctionalData) -> pd.Series:
        """Each subject's group, as a level."""
        levels = pd.Categorical.from_codes(self.codes, range(len(self.labels)))
        return pd.Series(levels, data.subject_ids, name=self.name)


def column_of(data: FunctionalData, column: Column) -> pd.Series:
    """A column of the subjects table, or a Series indexed by id, in the subjects' order."""
    if isinstance(column, pd.Series):
        if not column.index.is_unique or (column.index.get_indexer(data.subject_ids) < 0).any():
            raise DataError(
                "A Series must be indexed by subject id, with one entry for every subject."
            )
        if _may_be_row_numbers(column.index, data.subject_ids):
            raise DataError(
                "The Series seems to be indexed by row numbers, which would give each subject "
                "another's value. Index it by subject id, as in table.set_index('subject')['y']. "
                "If those numbers are the ids, say so with series.rename_axis('subject')."
            )
        name = "value" if column.name is None else str(column.name)
        values = column.reindex(data.subject_ids).rename(name)
    elif not isinstance(column, str):
        raise TypeError(f"Give a column's name or a pandas Series, not {type(column).__name__}.")
    elif column in data.subjects.columns:
        values = data.subjects[column]
    else:
        known = list(data.subjects.columns)
        raise DataError(
            f"{quoted(column)} is not a column about the subjects ({listing(known)})."
            + suggestion(column, known)
        )
    return values.mask(np.isinf(values)) if values.dtype.kind == "f" else values


def _may_be_row_numbers(index: pd.Index, ids: pd.Index) -> bool:
    """pandas numbers rows from 0, and a filter leaves gaps. Just the ids are no mistake."""
    if index.name is not None or index.dtype.kind not in "iu" or len(index) == len(ids):
        return False
    return index.min() == 0 or len(index) < index.max() < 2 * len(index)


def settled_column(data: FunctionalData, column: Column) -> pd.Series:
    """`column_of`, for one that a result will depend on."""
    values = column_of(data, column)
    as_read = isinstance(column, str) or values.equals(data.subjects.get(values.name))
    require_settled(data, [values.name] if as_read else [])
    return values


def require_finished(is_open: np.ndarray, what: str) -> None:
    if count := int(is_open.sum()):
        raise DataError(
            f"{what} needs whole stays, and there are open or censored ones ({count:,}). Pass the "
            "finished ones, data.select(subjects=~data.is_open), or for a fit with endings "
            "subjects=fit.ending_codes(data) >= 0. For open stays, see `Fit.risk`."
        )


def decides(key: pd.Series, values: pd.Series) -> bool:
    """Whether `values` are set by the levels of `key`, or only rise or only fall with it."""
    key, values = key[values.notna()], values.dropna()
    if values.nunique() < 2 or len(values) < 2 * FEWEST_IN_GROUP:
        return False
    if not is_continuous(key):
        return bool(values.groupby(key, observed=True).nunique().max() == 1)
    steps = np.diff(pd.Categorical(values).codes[np.argsort(key.to_numpy(dtype=float))])
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_continuous(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and values.nunique() > MOST_LEVELS


def as_numbers(values: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(values):
        raise DataError(f"The column {quoted(values.name)} must be numeric.")
    return values.to_numpy(dtype=float, na_value=np.nan)


def level_label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def grouped(values: pd.Series) -> Groups:
    """A group for each level, or for each quarter of a number that has many values."""
    if values.isna().all():
        raise DataError(f"The column {quoted(values.name)} is missing for every subject.")
    if is_continuous(values):
        numbers = as_numbers(values)
        edges, lowest = np.nanquantile(numbers, [0.25, 0.5, 0.75]), np.nanmin(numbers)
        if gap := np.diff(edges).min():  # round ones read better
            edges = edges.round(-int(np.floor(np.log10(gap / 4))))
        above = np.unique(edges[edges > lowest])
        # If most subjects have the lowest value, they are one group and the rest another.
        return banded(values, above if len(above) else [np.min(numbers[numbers > lowest])])
    levels = pd.Categorical(values).remove_unused_categories()
    if len(levels.categories) > MOST_LEVELS:
        raise DataError(
            f"The column {quoted(values.name)} has {len(levels.categories):,} levels; the limit "
            f"is {MOST_LEVELS}. Merge some."
        )
    labels = [level_label(one) for one in levels.categories]
    return Groups(str(values.name), labels, np.asarray(levels.codes, dtype=int))


def subsets(data: FunctionalData, values: pd.Series | None) -> dict[str, np.ndarray]:
    """By label, a mask of the subjects: all, each group, and those with no value."""
    parts = {"All": np.ones(data.n_subjects, dtype=bool)}
    if values is not None:
        groups = grouped(values)
        for code, label in enumerate(groups.labels):
            parts[f"{groups.name}: {label}"] = groups.codes == code
        if groups.n_missing:
            parts[f"{groups.name} missing"] = groups.codes < 0
    return parts


def banded(values: pd.Series, edges: Any) -> Groups:
    """A group from each edge up to the next. Empty groups are left out."""
    numbers, cuts = as_numbers(values), np.atleast_1d(np.asarray(edges, dtype=float))
    if cuts.ndim != 1 or not cuts.size or not np.all(np.diff(cuts, prepend=-np.inf) > 0):
        raise ValueError(f"edges must be increasing numbers, not {edges!r}.")
    known = ~np.isnan(numbers)
    if not known.any():
        raise DataError(f"The column {quoted(values.name)} is missing for every subject.")
    text = [number(cut, 8) for cut in cuts]
    between = (f"{low} to under {high}" for low, high in pairwise(text))
    labels = [f"under {text[0]}", *between, f"{text[-1]} and over"]
    codes = np.full(len(numbers), -1)
    used, codes[known] = np.unique(np.digitize(numbers[known], cuts), return_inverse=True)
    return Groups(str(values.name), [labels[place] for place in used], codes)
