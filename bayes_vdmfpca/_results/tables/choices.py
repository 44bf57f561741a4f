"""Checking which variables, components and subjects were asked for, and sampling the rest."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._analyses.outcomes.columns import Column
from ..._analyses.outcomes.terms import Outcome, refuse_explained
from ..._base.labels import variable_position
from ..._base.settings import whole_number
from ..._data.container import FunctionalData
from ..fit import Fit

Names = str | Sequence[str] | None
Numbers = int | Sequence[int] | None
CURVE_DRAWS, GRID_DRAWS = 1000, 400  # for a few lengths, and for a grid of them
FEW_SUBJECTS, NEARBY = 10, 1.25  # few: fewer than so many lengths within this factor of T
LEADING = 3  # components shown unless others are asked for


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be from VDMFPCA.fit or vd.load, not a {type(fit).__name__}.")


def compared(fit: Fit, column: Column, data: FunctionalData | None) -> FunctionalData:
    """The subjects, if their scores can be compared by that column."""
    cohort = subjects_of(fit, data)
    refuse_explained(fit, column, data)
    return cohort


def events_of(fit: Fit, outcome: Column, event: Any, data: FunctionalData | None) -> Outcome:
    return Outcome.events(fit._cohorts.opened(data), outcome, event)


def chosen_variables(fit: Fit, variables: Names) -> list[str]:
    require_fit(fit)
    return variables_of(fit, variables)


def variables_of(source: Fit | FunctionalData, variables: Names) -> list[str]:
    if variables is None:
        return list(source.variables)
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise ValueError("variables must name at least one variable.")
    return [source.variables[variable_position(name, source.variables)] for name in names]


def chosen_components(fit: Fit, components: Numbers, default: int = LEADING) -> list[int]:
    require_fit(fit)
    if components is None:
        return list(range(1, min(default, fit.n_components) + 1))
    numbers = list(components) if isinstance(components, Iterable) else [components]
    if not numbers:
        raise ValueError("components must name at least one component.")
    return [whole_number("component", one, 1, fit.n_components) for one in numbers]


def subjects_of(source: Fit | FunctionalData, data: FunctionalData | None = None) -> FunctionalData:
    """The subjects given, or else those that were fitted."""
    if isinstance(source, FunctionalData):
        return source
    require_fit(source)
    return source.conform(data)


def one_subject(fit: Fit, subject: Any, data: Any, open_stay: bool = False) -> FunctionalData:
    if open_stay and data is None:
        raise TypeError("data must hold the open stays, such as the result of data.cut(time).")
    if not np.isscalar(subject) or isinstance(subject, bool):
        raise TypeError(f"subject must be one subject's id, not {type(subject).__name__}.")
    return subjects_of(fit, data).select(subjects=[subject])


def seen_length(fit: Fit, length: float) -> float:
    """The nearest length at which the fit has population results."""
    return float(np.clip(length, fit.lengths.shortest, fit.lengths.longest))


def few_subjects(fit: Fit, lengths: Any) -> np.ndarray:
    share = fit.lengths.cdf(lengths * NEARBY) - fit.lengths.cdf(lengths / NEARBY)
    return share * fit.n_subjects < FEW_SUBJECTS


def own_ending(fit: Fit, own: FunctionalData) -> Any:
    """One subject's kind of ending. None if it is censored, or if the fit has no endings."""
    (code,) = fit.ending_codes(own)
    return list(fit.endings)[code] if fit.endings and code >= 0 else None


def sample_rows(count: int, most: int) -> np.ndarray:
    """Up to `most` positions at random, in order, and the same ones every time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def sample_note(shown: int, count: int) -> str:
    return f"A random {shown:,} of {count:,} subjects." if shown < count else ""


def sample_subjects(
    data: FunctionalData, most: int, most_readings: int
) -> tuple[FunctionalData, str]:
    """A part of the cohort that is quick to draw, and a note if it is not the whole."""
    most = whole_number("max_subjects", most, 1)
    affordable = most_readings * data.n_subjects // max(data.n_readings, 1)
    rows = sample_rows(data.n_subjects, min(most, max(affordable, 10)))
    note = sample_note(len(rows), data.n_subjects)
    return (data.select(subjects=data.subject_ids[rows]) if note else data), note


def readings_table(data: FunctionalData) -> pd.DataFrame:
    """The readings, each with its subject's ``row`` in the cohort and its ``position``."""
    frame = data.to_frame()
    row = data.subject_ids.get_indexer(frame["subject"])
    return frame.assign(row=row, position=frame["time"] / data.domain_length[row])


def flat(draws: xr.DataArray) -> np.ndarray:
    """The values, with chains and draws along one first axis."""
    return draws.to_numpy().reshape(-1, *draws.shape[2:])
