"""What a report was asked for, checked before anything is computed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from .._analyses.outcomes.columns import FEWEST_IN_GROUP, MOST_LEVELS, column_of
from .._analyses.outcomes.terms import check_outcomes
from .._base.settings import probability
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.regression import Regression
from ..plot._choices import require_fit, subjects_of
from ..plot._endings import checked_backtest

Regressions = Sequence[str | Regression[Fit]]


@dataclass(frozen=True)
class Study:
    """The fields are the arguments of `write_html`."""

    fit: Fit
    outcomes: list[str]
    groups: list[str]
    age: str | None
    adjust: list[str]
    events: dict[str, Any]
    regress: Regressions
    patient_column: str | None
    ci_prob: float
    show_ids: bool
    validation: pd.DataFrame | None

    @classmethod
    def checked(
        cls,
        fit: Fit,
        outcomes: Sequence[str],
        groups: Sequence[str],
        age: str | None,
        adjust: Sequence[str],
        events: Mapping[str, Any] | None,
        regress: Regressions,
        patient_column: str | None,
        ci_prob: float,
        show_ids: bool,
        validation: pd.DataFrame | None,
    ) -> "Study":
        require_fit(fit)
        if show_ids not in (True, False):
            raise ValueError(f"show_ids must be True or False, not {show_ids!r}.")
        if not isinstance(events, Mapping | None):
            raise TypeError("events must be a mapping, such as {'status': 'died'}.")
        regress = [regress] if isinstance(regress, str | Regression) else list(regress or ())
        results = [one for one in regress if isinstance(one, Regression)]
        if any(one.fit.variables != fit.variables for one in results):
            raise ValueError("regress holds a regression on other variables than this fit's.")
        sampled = _names("regress", [one for one in regress if not isinstance(one, Regression)])
        study = cls(
            fit,
            _names("outcomes", outcomes),
            _names("groups", groups),
            None if age is None else _names("age", [age])[0],
            _names("adjust", adjust),
            dict(events or {}),
            [*sampled, *results],
            patient_column,
            probability("ci_prob", ci_prob),
            bool(show_ids),
            None if validation is None else checked_backtest(validation),
        )
        for name in [*study.named, *_names("patient_column", patient_column)]:
            column_of(study.data, name)
        if study.named or study.events:
            known = [one.name for one in results]
            check_outcomes(study.data, study.outcomes, sampled, study.adjust, study.events, known)
        return study

    @property
    def data(self) -> FunctionalData:
        return subjects_of(self.fit)

    @property
    def named(self) -> list[str]:
        """Every column that the report describes."""
        sampled = [one for one in self.regress if isinstance(one, str)]
        names = [self.age, *self.outcomes, *sampled, *self.groups, *self.adjust]
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def fewest(self) -> int:
        """Subjects behind any number that is shown."""
        return 1 if self.show_ids else FEWEST_IN_GROUP

    def column(self, name: str) -> pd.Series:
        """With levels that too few subjects have as missing."""
        values = column_of(self.data, name)
        if values.notna().sum() < self.fewest:
            return values.where(values.isna())
        if values.nunique() > MOST_LEVELS:
            return values
        counts = values.value_counts()
        return values.mask(values.isin(counts.index[counts < self.fewest]))

    def rare(self, name: str) -> int:
        """How many values `column` hides."""
        return int(self.column(name).isna().sum() - column_of(self.data, name).isna().sum())

    @cached_property
    def regressions(self) -> list[Regression[Fit]]:
        return [
            self.fit.regress(one, self.adjust, event=self.events.get(one))
            if isinstance(one, str)
            else one
            for one in self.regress
        ]


def _names(argument: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{argument} must name columns of fit.data.subjects.")
    return list(dict.fromkeys(names))
