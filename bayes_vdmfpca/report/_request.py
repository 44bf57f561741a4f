"""What a report was asked for, checked before anything is computed."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import pandas as pd

from .._analyses.outcomes.columns import FEWEST_IN_GROUP, MOST_LEVELS, column_of
from .._analyses.outcomes.terms import Outcome, check_outcomes
from .._base.errors import DataError
from .._base.settings import probability, whole_number
from .._base.wording import counted
from .._data.container import FunctionalData
from .._reading.doubts.record import COLUMN_USE, doubts_in
from .._results.fit import Fit
from .._results.levels import Levels
from .._results.phenotypes import Phenotypes, phenotypes
from .._results.regression import Regression
from .._results.tables.choices import require_fit, subjects_of
from .._results.tables.makeup import MOST_VARIABLES, leading_variables
from .._results.tables.readings import hidden_residuals, low_coverage
from .._results.tables.wording import joined, level, some_of
from .._validation.sensitivity import sensitivity
from .._validation.transport import Validation
from ..plot._endings import checked_backtest
from ._blocks import Figures, Plot, Section
from ._phrases import percent

Regressions = Sequence[str | Regression[Fit]]
_MAIN_VARIABLES = 3


class Study:
    """It takes the arguments of `write_html`."""

    def __init__(
        self,
        fit: Fit,
        outcomes: Sequence[str] = (),
        groups: Sequence[str] = (),
        age: str | None = None,
        adjust: Sequence[str] = (),
        events: Mapping[str, Any] | None = None,
        regress: Regressions = (),
        patient_column: str | None = None,
        ci_prob: float = 0.95,
        show_ids: bool = False,
        validation: pd.DataFrame | Validation | None = None,
        sensitivity: bool | pd.DataFrame = False,
        comparison: pd.DataFrame | None = None,
        phenotypes: bool | int | Phenotypes = False,
        levels: bool | Levels = False,
    ) -> None:
        require_fit(fit)
        if show_ids not in (True, False):
            raise ValueError(f"show_ids must be True or False, not {show_ids!r}.")
        if not isinstance(events, Mapping | None):
            raise TypeError("events must be a mapping, such as {'status': 'died'}.")
        regress = [regress] if isinstance(regress, str | Regression) else list(regress or ())
        self._done = [one for one in regress if isinstance(one, Regression)]
        if any(one.fit.variables != fit.variables for one in self._done):
            raise ValueError("regress holds a regression on other variables than this fit's.")
        self._regress = _names("regress", [x for x in regress if not isinstance(x, Regression)])
        self.fit, self.age, self.patient_column = fit, age, patient_column
        self.outcomes, self.groups = _names("outcomes", outcomes), _names("groups", groups)
        self.adjust, self.events = _names("adjust", adjust), dict(events or {})
        self.ci_prob, self.show_ids = probability("ci_prob", ci_prob), bool(show_ids)
        self.transport = validation if isinstance(validation, Validation) else None
        self.backtest = (
            None if validation is None or self.transport else checked_backtest(validation)
        )
        self._leading: dict[int, list[str]] = {}
        self._sensitivity, self.comparison = sensitivity, comparison
        if not isinstance(phenotypes, bool | Phenotypes):
            phenotypes = whole_number("phenotypes", phenotypes, 1)
        if not isinstance(levels, bool | Levels):
            raise TypeError("levels must be True, False or the result of fit.levels().")
        self._phenotypes, self._levels = phenotypes, levels
        self.held_fixed = joined(
            ["the length of stay"] * fit.lengths.vary
            + ["the ending"] * bool(fit.settings["ending"])
        )
        self.among_alike = f", with {self.held_fixed} held fixed" * bool(self.held_fixed)
        # The subjects behind any number that is shown, and every column that is described.
        self.fewest = 1 if show_ids else FEWEST_IN_GROUP
        names = [*_names("age", age), *self.outcomes, *self._regress, *self.groups, *self.adjust]
        self.named = list(dict.fromkeys(names))
        for name in [*self.named, *_names("patient_column", patient_column)]:
            column_of(self.data, name)
        if self.named or self.events:
            known = [one.name for one in self._done]
            check_outcomes(self.data, self.outcomes, self._regress, self.adjust, self.events, known)

    @property
    def data(self) -> FunctionalData:
        return subjects_of(self.fit)

    @property
    def exclusions(self) -> pd.DataFrame:
        """A filter on rows may be named by what it keeps, and so by ids."""
        table = self.fit.exclusions
        if not self.show_ids:
            table.loc[table["step"] == "rows", "reason"] = "row not chosen"
        return table

    def plot(self, function: Plot, *arguments: Any, **options: Any) -> list[Plot]:
        """A figure of the fit, to be drawn later at the report's level."""
        return [partial(function, self.fit, *arguments, ci_prob=self.ci_prob, **options)]

    def show(self, section: Section, name: str, caption: str, draw: Plot, **layout: Any) -> None:
        """Offer the main text a figure of the leading variables. The supplement gets the others."""
        first = self.leading(_MAIN_VARIABLES)
        rest = [one for one in self.fit.variables if one not in first]
        note = f" The supplement has the other {len(rest)} variables." * (len(rest) > 1)
        section.main.append(
            Figures(name, caption + note, self.plot(draw, variables=first), **layout)
        )
        if rest:
            drawn = self.plot(draw, variables=rest)
            section.blocks.append(Figures(f"{name} of other variables", caption, drawn, **layout))

    @property
    def which(self) -> str:
        """For the caption of a figure that shows only the `leading` variables."""
        count = len(self.fit.variables)
        text = f" These are the {MOST_VARIABLES} of {count} variables that count most."
        return text * (count > MOST_VARIABLES)

    def leading(self, most: int = MOST_VARIABLES) -> list[str]:
        if most not in self._leading:
            self._leading[most] = leading_variables(self.fit, most)
        return self._leading[most]

    @cached_property
    def hidden(self) -> pd.DataFrame:
        return hidden_residuals(self.fit)

    @cached_property
    def unsettled(self) -> list[str]:
        """A doubt that stops the use of a column is about one that was not used."""
        found = [] if self.fit.data is None else doubts_in(self.data.doubts)
        return [doubt.summary for doubt in found if doubt.stops != COLUMN_USE]

    @cached_property
    def doubts(self) -> list[str]:
        """About the fit itself, and so for every page."""
        found = []
        if count := len(self.unsettled):
            found.append(f"The records raised {counted(count, 'doubt')} that nobody has settled.")
        low = () if self.fit.data is None else low_coverage(self.hidden, self.ci_prob)
        if poor := [f"{percent(held)} for {name}" for name, held in low]:
            found.append(
                f"When readings were hidden, the model's {level(self.ci_prob)} intervals held "
                f"only {some_of(poor)}, so it is too sure of itself."
            )
        return found

    def events_of(self, name: str) -> Outcome:
        """From every stay's value, rare ones too. It raises if either side is too small to show."""
        events = Outcome.events(self.data, name, self.events.get(name))
        if min(events.happened.sum(), (events.values == 0).sum()) < self.fewest:
            raise DataError(f"Under {self.fewest} stays had, or did not have, the outcome {name}.")
        return events

    def column(self, name: str) -> pd.Series:
        """With levels that too few subjects have as missing."""
        values = column_of(self.data, name)
        if values.notna().sum() < self.fewest:
            return values.where(values.isna())
        if values.nunique() > MOST_LEVELS:
            return values
        counts = values.value_counts()
        return values.mask(values.isin(counts.index[counts < self.fewest]))

    def splits(self, most: int, names: Sequence[str] = ()) -> list[pd.Series]:
        """The outcomes, the ending and `names`, if they make from two to `most` groups."""
        names = [*self.outcomes, *filter(None, [self.fit.settings["ending"]]), *names]
        return [one for one in map(self.column, dict.fromkeys(names)) if 1 < one.nunique() <= most]

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        if isinstance(self._sensitivity, bool):
            return sensitivity(self.fit) if self._sensitivity else None
        return self._sensitivity

    @cached_property
    def levels(self) -> Levels | None:
        return self.fit.levels() if self._levels is True else self._levels or None

    @cached_property
    def phenotypes(self) -> Phenotypes | None:
        if isinstance(asked := self._phenotypes, Phenotypes):
            return asked
        return phenotypes(self.fit, None if asked is True else asked) if asked else None

    @cached_property
    def regressions(self) -> list[Regression[Fit]]:
        new = [self.fit.regress(x, self.adjust, event=self.events.get(x)) for x in self._regress]
        return new + self._done


def _names(argument: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{argument} must name columns of fit.data.subjects.")
    return list(dict.fromkeys(names))
