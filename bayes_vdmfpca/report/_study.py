"""The report on a whole cohort."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.atomic import PathLike
from .._results.fit import Fit
from .._results.tables.wording import joined, level
from ._blocks import Bullets, Section
from ._page import check_page, write_page
from ._phrases import verdict, weighting
from ._request import Regressions, Study
from ._sections import (
    appendix,
    cohort,
    comparisons,
    components,
    course,
    endings,
    methods,
    regressions,
)

_CAUTIONS = (
    "Everything here is conditional on the length of the stay (T in the figures), which is known "
    "only at its end and is often tied to the outcome. An association with an outcome describes "
    "finished stays. It is not a bedside prediction, and it does not show a cause.",
    "Scores are in standard deviations (SD) among stays of the same length, since raw scores grow "
    "with the length. The sign is a convention: a high score is not in itself good or bad.",
    "Where a component is marked as not separated, the data cannot tell it from a neighbour. "
    "Read the two together, and do not interpret either alone.",
    "Stays are treated as independent, even if one patient has several, and nothing is corrected "
    "for the number of comparisons.",
)
_WITH_ENDINGS = (
    "Curves and scores are conditional on the length of the stay (T in the figures) and on how it "
    "ended, which are known only at its end. Only the risks are predictions. Observation is taken "
    "to have stopped for reasons that say nothing about the patient. Nothing shows a cause."
)


def _cautions(study: Study) -> Iterator[Section]:
    weights = [weighting(study.fit)] * (len(study.fit.variables) > 1)
    first = _WITH_ENDINGS if study.fit.endings else _CAUTIONS[0]
    yield Section("Cautions", [Bullets([first, *_CAUTIONS[1:], *weights])])


# In the order of the page. Each also gives the first screen its findings and its doubts.
SECTIONS: tuple[Callable[[Study], Iterator[Section]], ...] = (
    _cautions,
    cohort.doubts,
    cohort.cohort,
    course.typical_course,
    endings.how_stays_end,
    course.covariates,
    components.components,
    comparisons.outcomes,
    regressions.regressions,
    comparisons.groups,
    components.examples,
    appendix.by_length,
    appendix.checks,
    methods.methods,
)


def sections_of(study: Study) -> list[Section]:
    return [section for build in SECTIONS for section in build(study)]


def write_html(
    fit: Fit,
    path: PathLike,
    outcomes: Sequence[str] = (),
    groups: Sequence[str] = (),
    age: str | None = None,
    title: str | None = None,
    ci_prob: float = 0.95,
    *,
    adjust: Sequence[str] = (),
    events: Mapping[str, Any] | None = None,
    regress: Regressions = (),
    patient_column: str | None = None,
    show_ids: bool = False,
    validation: pd.DataFrame | None = None,
) -> Path:
    """Write the clinical report: one file that works offline and prints well.

    Its first screen says whether the fit can be trusted, who was studied, and the main findings.
    Then come the cohort, the typical course, the components and the outcomes.
    Checks and methods are in appendices.

    Parameters
    ----------
    fit : Fit
    path : path
        An existing file is replaced. A name that ends in .pdf gives a PDF, which needs Chromium,
        Chrome or Edge.
    outcomes : list of str
        Columns of ``fit.data.subjects`` with two values. A column with more is compared as groups,
        unless `events` names it.
    groups : list of str
        Columns whose groups' curves and scores are compared. A number is cut at its quartiles.
    age : str, optional
        The column of ages, for the table by age group.
    title : str, optional
    ci_prob : float
        The level of every band and interval.
    adjust : list of str
        Columns that the odds ratios and regressions are adjusted for.
    events : mapping, optional
        By outcome, the value that counts. By default the later in sorted order, such as 1.
    regress : list of str or Regression
        Binary or continuous outcomes to regress on the whole curves, or results of `Fit.regress`.
    patient_column : str, optional
        The patient behind each stay. Patients are counted, and cross-validation keeps them whole.
    show_ids : bool
        Add example patients, single readings and scores with their ids, and groups of under 5.
    validation : pandas.DataFrame, optional
        From `backtest`, for a fit with endings. Without it the report says that risks were not
        validated.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    DataError
        If a column does not exist, or an adjustment or a regression is impossible. An outcome or a
        group that cannot be compared, such as a constant, gets a note in the report.
    OSError
        If a PDF is asked for and no browser makes one.

    Examples
    --------
    >>> vd.report.write_html(fit, "report.html", ["death"], adjust=["age"]).name
    'report.html'
    """
    study = Study(fit, outcomes, groups, age, adjust, events, regress, patient_column, ci_prob,
                  show_ids, validation)  # fmt: skip
    target, sections = check_page(path), sections_of(study)
    findings, doubts, assurances = (
        [sentence for section in sections for sentence in getattr(section, kind)]
        for kind in ("findings", "doubts", "assurances")
    )
    terms = (
        f"Brackets hold {level(study.ci_prob)} intervals. A stay is one period of observation, in "
        "hospital or in follow-up. These are associations"
        + " in finished stays" * (not fit.n_censored)
        + ", and show no cause."
    )
    summary = {"cohort": cohort.who_was_studied(study), "findings": findings, "terms": terms}
    title = title or f"The course of {joined(fit.variables)}"
    return write_page(target, sections, title, verdict(fit, doubts, assurances), summary=summary)
