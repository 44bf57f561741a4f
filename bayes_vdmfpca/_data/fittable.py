"""What a cohort needs in order to be fitted, beyond being readable."""

import re
from collections.abc import Collection

import numpy as np

from .._base.errors import DataError
from .._base.wording import counted, listing, quoted, words
from .._reading.doubts.record import ANY_USE, FITTING, NOTHING, Doubt, doubts_in, explained
from .._reading.log import Log
from .._reading.readings import Readings
from .container import FunctionalData

MIN_SUBJECTS = 5
_NAMES_CODES = re.compile(
    r"(?!.*\b(n|num|number|in|at|per|to|from|since|of)\b).*\b(code|cd|id|type|cat|category|group|arm"
    r"|ward|unit|site|centre|center|hospital|clinic|region|country|race|ethnicity|diagnosis|source"
    r"|dept|department|insurance|religion|language|marital status)( no| nr)?"
)


def require_settled(
    data: FunctionalData, columns: Collection[str] = (), *, fitting: bool = False
) -> None:
    """Refuse data whose doubts would change a result that uses these columns of `subjects`."""
    stops = {ANY_USE: True, FITTING: fitting, NOTHING: False}
    refuse_doubts([d for d in doubts_in(data.doubts) if stops.get(d.stops, d.variable in columns)])


def require_quantities(data: FunctionalData, columns: Collection[str]) -> None:
    """Refuse columns of `subjects` that would enter a model as numbers, but look like codes."""
    log = Log(data._accepted)
    for name, cells in data.subjects.items():
        named = name in columns and _NAMES_CODES.fullmatch(words(name))
        if named and cells.dtype.kind in "iuf" and cells.nunique() > 2 and not (cells % 1).any():
            problem = f"{quoted(name)} would be used as a number, but looks like a code."
            example = f"it has {listing(np.unique(cells.dropna()), 5)}"
            remedy = {"categories": [name]}
            log.doubt("category_codes", name, cells.count(), problem, example, "If it is,", remedy)
    refuse_doubts(log.doubts)


def refuse_doubts(doubts: list[Doubt]) -> None:
    if doubts:
        heading = (
            f"The data have {counted(len(doubts), 'doubt')} that would change the results. Read "
            "the table again with what each advises, or accept those that are right as they are."
        )
        raise DataError("\n\n".join([heading, *explained(doubts)]))


def check_fittable(data: FunctionalData, columns: Collection[str] = ()) -> None:
    """Raise DataError if the means and covariances cannot be learned from `data`."""
    require_settled(data, columns, fitting=True)
    if data.n_subjects < MIN_SUBJECTS:
        lost = int(data.exclusions["subjects"].sum())
        raise DataError(
            f"There are too few subjects: a fit needs at least {MIN_SUBJECTS}, and the data have "
            f"{data.n_subjects}." + (f" {lost:,} more were left out." if lost else "")
        )
    for position, name in enumerate(data.variables):
        if cause := _obstacle(data._readings, position):
            raise DataError(f"The variable {quoted(name)} {cause}")


def _obstacle(readings: Readings, variable: int) -> str:
    own, counts = readings.variable == variable, readings.counts[:, variable]
    subject, time, value = readings.subject[own], readings.time[own], readings.value[own]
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
    if (most := np.abs(value).max()) > 1e100:
        return (
            f"has values as large as {most:g}. Leave them out with a plausible range (ranges=...)."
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
