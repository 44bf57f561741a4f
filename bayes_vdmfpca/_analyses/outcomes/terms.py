"""An outcome and the columns that it is adjusted for, checked and coded as numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from ..._base.errors import DataError
from ..._base.wording import counted, listing, quoted
from ..._data.container import FunctionalData
from ..._data.fittable import require_quantities
from ..._model.scaling import Covariate, code_covariates, covariate_design
from .columns import Column, as_numbers, column_of, level_label, require_finished, settled_column

Columns: TypeAlias = Column | Sequence[Column] | None
_MOST_LEVELS = 30
FEWEST = 6  # subjects with an outcome


@dataclass(frozen=True)
class Outcome:
    name: str
    label: str  # such as "death = 1", or the name of a continuous outcome
    binary: bool
    values: np.ndarray  # by subject: 1 for an event, and NaN where it is not known

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def happened(self) -> np.ndarray:
        return self.values == 1

    @classmethod
    def events(cls, data: FunctionalData, outcome: Column, event: Any = None) -> "Outcome":
        values, levels = _with_levels(data, outcome)
        name = str(values.name)
        if event is None and len(levels) > 2:
            raise DataError(
                f"The outcome {quoted(name)} has {len(levels):,} values ({listing(levels, 5)}), "
                "and a rate needs two. If one of them stands for unknown, read the table with "
                f"missing={{{name!r}: [that value]}}. Otherwise name the one that counts "
                "with event=."
            )
        if event is not None:
            event = data._level(name, event)
            matches = [one for one in levels if event in (one, level_label(one))]
            if not matches:
                raise DataError(
                    f"The outcome {quoted(name)} is {listing(levels)}, not {quoted(event)}."
                )
            levels = matches
        happened = np.where(values.notna(), values.isin(levels[-1:]), np.nan)
        return cls(name, f"{name} = {level_label(levels[-1])}", True, happened)

    @classmethod
    def of(cls, data: FunctionalData, outcome: Column, event: Any = None) -> "Outcome":
        """Continuous, if it is a number on a scale and no `event` is named. Three values, or four
        that are unevenly spaced, may as well be two and a code for unknown."""
        values, levels = _with_levels(data, outcome)
        numeric = event is None and pd.api.types.is_numeric_dtype(values) and len(levels) > 3
        if numeric and (len(levels) > 4 or np.allclose(np.diff(levels, 2), 0)):
            require_quantities(data, [values.name])
            return cls(str(values.name), str(values.name), False, as_numbers(values))
        return cls.events(data, outcome, event)


def _with_levels(data: FunctionalData, outcome: Column) -> tuple[pd.Series, list[Any]]:
    values = settled_column(data, outcome)
    levels = list(pd.Categorical(values).remove_unused_categories().categories)
    named = f"The outcome {quoted(values.name)}"
    require_finished(data.is_open & values.notna().to_numpy(), named)
    if not levels:
        raise DataError(f"{named} is missing for every subject.")
    if values.notna().sum() < FEWEST:
        raise DataError(f"{named} is known for under {FEWEST} subjects.")
    if len(levels) == 1:
        raise DataError(
            f"{named} is constant: it has 1 value ({listing(levels)}), so there is nothing to "
            "explain."
        )
    return values, levels


@dataclass(frozen=True)
class Adjustment:
    outcome: Outcome
    terms: tuple[Covariate, ...]
    complete: np.ndarray  # by subject: whether it has the outcome and every column
    design: np.ndarray  # (complete subject, term), standardised

    @classmethod
    def of(cls, data: FunctionalData, adjust: Columns, outcome: Outcome) -> "Adjustment":
        table = table_of(data, adjust)
        if outcome.name in table:
            raise DataError(f"The outcome {quoted(outcome.name)} cannot be adjusted for itself.")
        require_quantities(data, list(table))
        complete = outcome.known & table.notna().all(axis=1).to_numpy()
        values, table = outcome.values[complete], table[complete]
        if len(values) < FEWEST or np.ptp(values) == 0:
            raise DataError(
                f"Only {counted(len(values), 'subject')} have {quoted(outcome.name)} and "
                f"{listing(table)}. That needs at least {FEWEST}, whose outcomes differ."
            )
        terms = code_covariates(table, list(table))
        design = covariate_design(terms, table)[:, 1:]
        if outcome.binary and terms and separates(design, values):
            raise DataError(
                f"There is complete separation: {listing(table)} alone can tell who has "
                f"{outcome.label}, so nothing is left for the curves to explain. Adjust only for "
                "what is known before the outcome."
            )
        return cls(outcome, terms, complete, design)


def refuse_explained(fit: Any, column: Column, data: FunctionalData | None) -> None:
    """For the outcome, or the groups, of anything that is computed from a `Fit`'s subjects."""
    name = settled_column(fit.conform(data), column).name
    if fit.explains(column, data):
        raise DataError(
            f"{quoted(name)} is a covariate of this fit, or follows from this fit's ending or "
            "covariates. The curves were estimated from it and the scores are free of it, so any "
            "association would be false. Fit the curves without it; or see `covariate_effects`, "
            "and for an ending `risk` and `mean_function(ending=...)`."
        )


def check_outcomes(
    data: FunctionalData,
    rated: Sequence[str],
    regressed: Sequence[str],
    adjust: Sequence[str],
    events: Mapping[str, Any],
    done: Sequence[str] = (),
) -> None:
    """Refuse now what a report could only leave undone. `done` outcomes are regressed already."""
    if unused := [name for name in events if name not in (*rated, *regressed, *done)]:
        raise DataError(f"events names {listing(unused)}, which is not among the outcomes.")
    if adjust and not (rated or regressed or done):
        raise DataError(f"There is no outcome to adjust for {listing(adjust)}. Name one.")
    for name in dict.fromkeys([*rated, *regressed]):
        values = column_of(data, name)
        has_rate = values.nunique() == 2 and values.notna().sum() >= FEWEST
        if name in regressed or name in events or has_rate:
            Adjustment.of(data, adjust, Outcome.of(data, name, events.get(name)))


def table_of(data: FunctionalData, columns: Columns) -> pd.DataFrame:
    given = [columns] if isinstance(columns, str | pd.Series) else columns
    if isinstance(given, pd.DataFrame):
        given = [given[name] for name in given]
    values = [settled_column(data, one) for one in ([] if given is None else given)]
    names = [one.name for one in values]
    if len(set(names)) < len(names):
        raise DataError(f"Each column needs a name of its own, but they are {listing(names)}.")
    return pd.DataFrame({one.name: one for one in values}, data.subject_ids)


def separates(design: np.ndarray, events: np.ndarray) -> bool:
    """Whether a plane has all events on one side, and all other subjects on the other."""
    rows = np.column_stack([np.ones(len(design)), design]) * (1 - 2 * events)[:, None]
    plane = optimize.linprog(
        np.zeros(rows.shape[1]), rows, -np.ones(len(rows)), bounds=(None, None)
    )
    return bool(plane.status == 0)


def predictors(table: pd.DataFrame) -> np.ndarray:
    """Columns that span the `table`, where a missing value is one more level."""
    parts = [np.empty((len(table), 0))]
    for _, values in table.items():
        if pd.api.types.is_numeric_dtype(values):
            parts.append(np.nan_to_num(as_numbers(values))[:, None])
        else:
            codes = pd.factorize(values)[0]
            if codes.max() >= _MOST_LEVELS:
                raise DataError(
                    f"The column {quoted(values.name)} has {codes.max() + 1:,} levels; the limit "
                    f"is {_MOST_LEVELS}. Merge some."
                )
            parts.append(codes[:, None] == np.arange(codes.max() + 1))
        parts.append(values.isna().to_numpy()[:, None])
    return np.hstack(parts)
