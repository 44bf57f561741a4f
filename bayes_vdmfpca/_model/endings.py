"""The kinds of ending, and which windows closed before their stays did."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError, ModelWarning
from .._base.settings import Level, Settings
from .._base.wording import counted, listing, quoted
from .._data.container import FunctionalData
from .span import coarse_span

CENSORED = -1  # in place of a kind's position
ONLY_KIND = "end"  # where no column tells kinds apart
BEYOND = 1.25  # a stay that outlasts all follow-up is taken to be this many times as long
_MAX_KINDS, _HANDFUL = 12, 10


def as_text(level: Any) -> str:
    """Levels are matched by this, so 2, 2.0 and "2" are the same."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


@dataclass(frozen=True)
class Endings:
    column: str  # empty if only the data's own marks say which stays are open
    kinds: tuple[Level, ...]
    counts: tuple[int, ...]
    censored: tuple[Level, ...]  # the column's levels for a window that closed first
    n_censored: int
    follow_up: float  # a little more than the longest window
    is_flag: bool  # whether the column only says, true or false, who was censored

    @property
    def shares(self) -> tuple[float, ...]:
        return tuple(count / sum(self.counts) for count in self.counts)

    def position(self, kind: Any) -> int:
        known = [as_text(one) for one in self.kinds]
        if as_text(kind) not in known:
            raise ValueError(f"ending must be one of {list(self.kinds)}, not {kind!r}.")
        return known.index(as_text(kind))

    def code(self, subjects: pd.DataFrame) -> np.ndarray:
        """By finished subject, its kind's position, or `CENSORED`."""
        if not self.column:
            return np.zeros(len(subjects), dtype=int)
        values = _complete(subjects, self.column)
        if self.is_flag:
            return np.where(_as_flags(values), CENSORED, 0)
        codes = {as_text(level): CENSORED for level in self.censored}
        codes |= {as_text(kind): k for k, kind in enumerate(self.kinds)}
        texts = [as_text(value) for value in values.tolist()]
        if unseen := sorted(set(texts) - set(codes)):
            raise DataError(
                f"The ending {quoted(self.column)} has the level {quoted(unseen[0])}, which the "
                f"fit has not seen. It knows {listing([*self.kinds, *self.censored])}."
            )
        return np.array([codes[text] for text in texts])

    def codes(self, data: FunctionalData) -> np.ndarray:
        """By subject. An open stay is `CENSORED`, whatever its column says."""
        codes = np.full(data.n_subjects, CENSORED)
        if not data.is_open.all():
            codes[~data.is_open] = self.code(data.subjects[~data.is_open])
        return codes


def find_endings(data: FunctionalData, settings: Settings) -> Endings | None:
    """None if the settings name no column, and no stay is open."""
    subjects, censored, closed = data.subjects, settings.censored, ~data.is_open
    if settings.ending is None and settings.entry is None and not censored and closed.all():
        return None
    is_flag, column = settings.ending is None, settings.ending or str(next(iter(censored), ""))
    if is_flag and censored and (len(censored) > 1 or column not in subjects):
        raise DataError(
            f"censored gives {listing(censored)}, but no column to find that in. Name the "
            "column with ending=. On its own, censored names a true-or-false column of the "
            f"subjects table, which has {listing(subjects.columns)}."
        )
    if column in settings.covariates:
        raise DataError(
            f"{quoted(column)} says how a stay ends, so it cannot be a covariate too. Each ending "
            "has its own mean already: take it out of covariates."
        )
    if not is_flag:
        censored = tuple(data._level(column, level) for level in censored)
    kinds: tuple[Level, ...] = (ONLY_KIND,)
    counts: tuple[int, ...] = (int(closed.sum()),)
    if column and is_flag:
        counts = (int(np.sum(~_as_flags(_complete(subjects[closed], column)))),)
    elif column:
        kinds, counts = _kinds(_complete(subjects[closed], column), censored, subjects[column])
    if not sum(counts):
        raise DataError(
            "Every subject is censored or open, so nothing shows how or when stays end. Check "
            "censored= and open_ends=. To describe windows that were cut on purpose as they are, "
            "read the table again with their end as end=, and leave out ending= and censored=."
        )
    n_censored, follow_up = data.n_subjects - sum(counts), coarse_span(data.domain_length)[2]
    return Endings(column, kinds, counts, censored * (not is_flag), n_censored, follow_up, is_flag)


def warn_of_rare_kinds(endings: Endings) -> None:
    for kind, count in zip(endings.kinds, endings.counts, strict=True):
        if count < _HANDFUL:
            warnings.warn(
                f"The ending {quoted(kind)} has only {counted(count, 'case')}, so its mean and its "
                "risk rest largely on the prior.",
                ModelWarning,
                stacklevel=5,
            )


def _kinds(
    values: pd.Series, censored: tuple[Level, ...], whole: pd.Series
) -> tuple[tuple[Level, ...], tuple[int, ...]]:
    """`values` are those of the `whole` column whose stays are not open."""
    texts = pd.Series([as_text(value) for value in values.tolist()])
    levels = dict(sorted(zip(texts, values.tolist(), strict=True), key=lambda pair: pair[0]))
    present = sorted({as_text(value) for value in whole.dropna().tolist()})
    if absent := [level for level in censored if as_text(level) not in present]:
        raise DataError(
            f"censored gives the level {quoted(absent[0])}, which is not in the column "
            f"{quoted(values.name)}. Its levels are {listing(present)}."
        )
    kept = [text for text in levels if text not in map(as_text, censored)]
    if len(kept) > _MAX_KINDS:
        raise DataError(
            f"The ending {quoted(values.name)} has {len(kept)} levels; the limit is {_MAX_KINDS}. "
            "It must say how each stay ended, and not when. Merge levels if there are that many."
        )
    kinds = (levels[text] if isinstance(levels[text], int | float) else text for text in kept)
    return tuple(kinds), tuple(int(np.sum(texts == text)) for text in kept)


def _as_flags(values: pd.Series) -> np.ndarray:
    if not values.isin([0, 1]).all():
        raise DataError(
            f"With no ending=, the column {quoted(values.name)} must be true for the censored and "
            "false for the rest. If it has levels, name it with ending=, and those of the "
            "censored with censored=."
        )
    return values.to_numpy(dtype=bool)


def _complete(subjects: pd.DataFrame, column: str) -> pd.Series:
    if column not in subjects.columns:
        raise DataError(
            f"The ending {quoted(column)} is not in the subjects table, which has the columns "
            f"{list(subjects.columns)}. Pass the table as subjects= when reading the data. Stays "
            "that are still open need none for risk, forecast and provisional_scores."
        )
    values = subjects[column]
    if (missing := values.isna().to_numpy()).any():
        raise DataError(
            f"The ending {quoted(column)} is missing for {counted(missing.sum(), 'subject')} (such "
            f"as {subjects.index[missing].tolist()[:3]}). Fill it in. If a stay had not ended when "
            "its window closed, give it a level that censored= names."
        )
    return values
