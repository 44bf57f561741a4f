"""Checking which variables, components and subjects were asked for, and sampling the rest."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._base.errors import DataError
from .._base.labels import variable_position
from .._base.settings import whole_number
from .._data.container import FunctionalData, require_data
from .._results.fit import Fit

Names = str | Sequence[str] | None
Numbers = int | Sequence[int] | None
CURVE_DRAWS, GRID_DRAWS = 1000, 400  # for a few lengths, and for a grid of them
LEADING = 3  # components shown unless others are asked for


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(
            f"fit must be the result of VDMFPCA.fit or vd.load, not {type(fit).__name__}."
        )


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
    if data is None and isinstance(source, FunctionalData):
        return source
    require_fit(source)
    if data is None and isinstance(source, Fit):
        data = source.data
    if data is None:
        raise DataError(
            "This fit was saved with population_only=True and holds no subjects. "
            "Pass them as data=."
        )
    return require_data(data)


def one_subject(fit: Fit, subject: Any, data: FunctionalData | None) -> FunctionalData:
    if not np.isscalar(subject) or isinstance(subject, bool):
        raise TypeError(f"subject must be one subject's id, not {type(subject).__name__}.")
    return subjects_of(fit, data).select(subjects=[subject])


def own_ending(fit: Fit, own: FunctionalData) -> Any:
    """One subject's kind of ending. None if it is censored, or if the fit has no endings."""
    if not fit.endings:
        return None
    (code,) = fit.ending_codes(own)
    return None if code < 0 else list(fit.endings)[code]


def sample_rows(count: int, most: int) -> np.ndarray:
    """Up to `most` positions at random, in order, and the same ones every time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def sample_note(shown: int, count: int) -> str:
    return f"A random {shown:,} of {count:,} subjects." if shown < count else ""


def sample_subjects(
    data: FunctionalData, most: int, most_readings: int
) -> tuple[FunctionalData, str]:
    """A part of the cohort that is quick to draw, and a note if it is not the whole."""
    affordable = most_readings * data.n_subjects // max(data.n_readings, 1)
    rows = sample_rows(data.n_subjects, min(most, max(affordable, 10)))
    note = sample_note(len(rows), data.n_subjects)
    return (data.select(subjects=data.subject_ids[rows]) if note else data), note


def readings_table(data: FunctionalData) -> pd.DataFrame:
    """The readings, each with its subject's ``row`` in the cohort and its ``position``."""
    frame = data.to_frame()
    row = data.subject_ids.get_indexer(frame["subject"])
    return frame.assign(row=row, position=frame["time"] / data.domain_length[row])


def reading_counts(data: FunctionalData) -> np.ndarray:
    """Shaped (subject, variable)."""
    counts = data.to_frame().groupby(["subject", "variable"]).size().unstack(fill_value=0)
    return counts.reindex(data.subject_ids, columns=list(data.variables), fill_value=0).to_numpy()


def flat(draws: xr.DataArray) -> np.ndarray:
    """The values, with chains and draws along one first axis."""
    return draws.to_numpy().reshape(-1, *draws.shape[2:])
