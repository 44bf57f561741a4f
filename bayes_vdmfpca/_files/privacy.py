"""What in the subjects table can point to one patient."""

import re
import warnings
from collections.abc import Collection
from copy import copy

import numpy as np
import pandas as pd

from .._analyses.outcomes.columns import MOST_LEVELS, level_label
from .._base.errors import DataWarning
from .._base.wording import listing, words
from .._components.lengths import FEWEST_SUBJECTS
from .._components.state import State
from .._data.clusters import cluster_column
from .._data.container import FunctionalData

_DATE = r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}"
_SENTENCE = r"(\S+\s+){4}"
_CODE = r"\S*\d\S*"
# How the names of columns end, whose numbers are dates or identify someone.
_DATE_NAME = r"\b(date|dt|do[bd]|born|(?<!at )birth( ?date| ?day)?)$|^date "
_ID_NAME = r"(\b|stay|patient|person|visit|adm|p)id$|\b(mrn|nhs|ssn|phone|zip|number|no|nr)$"


def without_free_text(
    data: FunctionalData, used: Collection[str | None], cluster: str | bool | None = None
) -> FunctionalData:
    """Without the dates and free text that are not `used`. A warning names them.

    The clusters' labels, and codes that several stays share, become numbers that make the same
    groups.
    """
    table, kept, cluster = data.subjects, copy(data), cluster_column(data, cluster)
    personal = [name for name in table if is_personal(table[name])]
    plain = table.drop(columns=personal).dropna(axis=1, how="all")
    kept._left_out = data._left_out.filter(items=plain.columns)
    if not (personal := [name for name in personal if name not in used]):
        return kept
    shared = [name for name in personal if name == cluster or _is_shared_code(table[name])]
    codes = {name: _numbered(table[name]) for name in shared}
    warnings.warn(
        f"The file leaves out the dates, ids and free text of {listing(personal, len(personal))}, "
        "which the results do not need."
        + f" Numbers that make the same groups stand in for {listing(codes)}." * bool(codes)
        + " If an analysis will need one, name it in save(keep=...).",
        DataWarning,
        stacklevel=4,
    )
    kept.subjects = table.assign(**codes).drop(columns=list(set(personal) - set(codes)))
    kept.doubts = data.doubts[~data.doubts["variable"].isin(set(personal) - set(data.variables))]
    return kept


def is_personal(column: pd.Series) -> bool:
    """Text is free if its values make no groups, or if one is a sentence about one subject."""
    if column.dtype.kind in "bm" or column.isna().all():
        return False
    if column.dtype.kind in "iuf":
        return _is_dated(column) or _is_record_number(column)
    counts = column.dropna().astype(str).value_counts()
    alone = (counts == 1) | (len(counts) == 1)
    return bool(
        counts.index.str.match(_DATE).any()
        or (counts == 1).mean() > 0.5
        or (len(counts) > MOST_LEVELS and counts.median() < FEWEST_SUBJECTS)
        or counts.index[alone].str.match(_SENTENCE).any()
    )


def _is_dated(column: pd.Series) -> bool:
    """By its name, if it has the many values of a date. Programs count days from any origin."""
    named = re.search(_DATE_NAME, words(column.name)) and column.nunique() > MOST_LEVELS
    return bool(named and column.abs().max() >= 1000)


def _is_record_number(column: pd.Series) -> bool:
    """Long whole numbers, named as ids or all of like size. A large count is rounded, or varies
    more. Dates such as 19370301, and in seconds since 1970, are of like size too."""
    numbers = np.unique(column.dropna().to_numpy(dtype=float))
    if len(numbers) <= MOST_LEVELS or (numbers != numbers.round()).any():
        return False
    alike = 1e5 <= numbers[0] > numbers[-1] / 10 and ((numbers % 100).any() or numbers[0] > 1e8)
    return bool(alike or (numbers[0] >= 1000 and re.search(_ID_NAME, words(column.name))))


def _is_shared_code(column: pd.Series) -> bool:
    text = column.dropna().astype(str)
    if text.is_unique or re.search(_DATE_NAME, words(column.name)):
        return False
    return (text.str.fullmatch(_CODE) & ~text.str.match(_DATE)).all()


def _numbered(column: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(column)[0] + 1, column.index).where(column.notna())


def level_counts(state: State) -> dict[str, dict[str, int]]:
    """By covariate, the subjects at each value. With no data, as far as its coding tells."""
    shares: dict[str, dict[str, float]] = {}
    for part in state.draws.structure.covariates:
        if part.level is not None:
            own = shares.setdefault(part.column, {part.levels[0]: 1.0})
            own[part.level] = part.centre
            own[part.levels[0]] -= part.centre
        elif state.data is not None:
            found = state.data.subjects[part.column].astype(float).value_counts(normalize=True)
            shares[part.column] = dict(found.rename(level_label))
        elif part.is_zero_or_one:
            shares[part.column] = {"0": 1 - part.centre, "1": part.centre}
    return {
        column: {level: round(share * state.about.n_subjects) for level, share in own.items()}
        for column, own in shares.items()
    }
