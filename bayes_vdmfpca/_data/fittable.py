"""What a cohort needs in order to be fitted, beyond being readable."""

from collections.abc import Collection

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, quoted
from .._reading.doubts.record import ANY_USE, COLUMN_USE, doubts_in, explained
from .container import FunctionalData

MIN_SUBJECTS = 5


def require_settled(data: FunctionalData, columns: Collection[str] = ()) -> None:
    """Refuse data whose doubts would change a result that uses these columns of `subjects`."""
    stopping = [
        doubt
        for doubt in doubts_in(data.doubts)
        if doubt.stops == ANY_USE or (doubt.stops == COLUMN_USE and doubt.variable in columns)
    ]
    if stopping:
        heading = (
            f"The data have {counted(len(stopping), 'doubt')} that would change the results. Read "
            "the table again with what each advises, or accept those that are right as they are."
        )
        raise DataError("\n\n".join([heading, *explained(stopping)]))


def check_fittable(data: FunctionalData, columns: Collection[str] = ()) -> None:
    """Raise DataError if the means and covariances cannot be learned from `data`."""
    require_settled(data, columns)
    if data.n_subjects < MIN_SUBJECTS:
        lost = int(data.exclusions["subjects"].sum())
        raise DataError(
            f"There are too few subjects: a fit needs at least {MIN_SUBJECTS}, and the data have "
            f"{data.n_subjects}." + (f" {lost:,} more were left out." if lost else "")
        )
    readings = data._readings
    counts = readings.counts
    for position, name in enumerate(data.variables):
        own = readings.variable == position
        cause = _obstacle(
            counts[:, position], readings.subject[own], readings.time[own], readings.value[own]
        )
        if cause:
            raise DataError(f"The variable {quoted(name)} {cause}")


def _obstacle(counts: np.ndarray, subject: np.ndarray, time: np.ndarray, value: np.ndarray) -> str:
    leave_out = "Leave it out with variables=[...]."
    covariate = "Use it as a covariate instead, or leave it out with variables=[...]."
    if not len(value):
        return "has no readings. Check its name and its plausible range, or leave it out."
    if (seen := int((counts > 0).sum())) < MIN_SUBJECTS:
        return (
            f"has too few subjects: it was read in {counted(seen, 'subject')}, and a fit needs "
            f"{MIN_SUBJECTS}. {leave_out}"
        )
    if value.min() == value.max():
        return f"is constant: every reading is {value[0]:g}. {leave_out}"
    if np.abs(value).max() > 1e100:
        return (
            f"has values as large as {np.abs(value).max():g}. Leave them out with a plausible "
            "range (ranges=...)."
        )
    follows = subject[1:] == subject[:-1]
    if not (follows & (time[1:] != time[:-1])).any():
        how_often = "one reading" if counts.max() == 1 else "readings at only one time"
        return (
            f"has {how_often} per subject throughout, so a subject's curve cannot be told from "
            f"noise. {covariate}"
        )
    if not (follows & (value[1:] != value[:-1])).any():
        return f"is constant within every subject, so it is not a curve. {covariate}"
    return ""
