"""The report on a whole cohort."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._base.atomic import PathLike
from .._results.fit import Fit
from .._results.levels import Levels
from .._results.phenotypes import Phenotypes
from .._results.tables.wording import level
from .._validation.transport import Validation
from ._blocks import Bullets, Section, Text
from ._layout import lay_out, numbered
from ._page import check_page, verdict_on, write_page
from ._phrases import variables_of, weighting
from ._request import Regressions, Study
from ._sections import (
    appendix,
    cohort,
    comparisons,
    components,
    course,
    endings,
    groups,
    methods,
    regressions,
    review,
)
from ._sections.levels import levels
from ._sections.phenotypes import phenotypes

Builder = Callable[[Study], Iterator[Section]]
_CAUTIONS = (
    "Everything here is conditional on the length of the stay (T in the figures), which is known "
    "only at its end and is often tied to the outcome. An association with an outcome describes "
    "finished stays. It is not a bedside prediction, and it does not show a cause.",
    "Scores are in standard deviations (SD) among stays of the same length, since raw scores grow "
    "with the length. The sign is a convention: a high score is not in itself good or bad.",
    "Where a component is marked as not separated, the data cannot tell it from a neighbour. "
    "Read the two together, and do not interpret either alone.",
    "A finding on the first page that was picked from several has an interval that is widened for "
    "that choice. Tables and figures are not corrected for the number of comparisons.",
)
_WITH_ENDINGS = (
    "Curves and scores are conditional on the length of the stay (T in the figures) and on how it "
    "ended, which are known only at its end. Only the risks are predictions. Observation is taken "
    "to have stopped for reasons that say nothing about the patient. Nothing shows a cause."
)


def _cautions(study: Study) -> Iterator[Section]:
    weights = [weighting(study.fit)] * (len(study.fit.variables) > 1)
    first = _WITH_ENDINGS if study.fit.endings else _CAUTIONS[0]
    yield Section(
        "Cautions", [Bullets([first, *_CAUTIONS[1:], methods.independence(study), *weights])]
    )


def _if_given(build: Callable[[Study, Any], Iterator[Section]], name: str) -> Builder:
    """For a section on a result that the study may hold."""

    def sections(study: Study) -> Iterator[Section]:
        if (result := getattr(study, name)) is not None:
            yield from build(study, result)

    return sections


def _reading_times(study: Study) -> Iterator[Section]:
    """Its one sentence belongs in the main text."""
    for section in () if study.fit.data is None else review.reading_times(study):
        yield replace(section, main=section.blocks[:1], blocks=section.blocks[1:])


# In the order of the page, which is also that of their claims to the main text.
SECTIONS: tuple[Builder, ...] = (
    _cautions,
    cohort.doubts,
    cohort.cohort,
    course.typical_course,
    components.components,
    _if_given(phenotypes, "phenotypes"),
    _if_given(levels, "levels"),
    endings.how_stays_end,
    comparisons.outcomes,
    regressions.regressions,
    _if_given(review.transport, "transport"),
    groups.groups,
    course.covariates,
    components.examples,
    appendix.by_length,
    appendix.checks,
    _if_given(review.sensitivity, "sensitivity"),
    _if_given(review.comparison, "comparison"),
    _reading_times,
)


class Report:
    """A study's sections, laid out."""

    def __init__(self, study: Study, title: str | None) -> None:
        sections = [section for build in SECTIONS for section in build(study)]
        self.methods = methods.paragraphs(study, sections)
        sections.append(methods.methods(study, self.methods))
        self.title = title or f"The course of {variables_of(study.fit)}"
        self.verdict = verdict_on(study, sections)
        terms = (
            f"Brackets hold {level(study.ci_prob)} intervals, widened where a result was picked "
            "from several. A stay is one period of observation, in hospital or in follow-up. "
            "Curves and scores are for a given length of stay, which is known only at its end: "
            "they are not bedside predictions, and nothing here shows a cause."
        )
        who = cohort.who_was_studied(study)
        spent = [self.title, self.verdict.headline, *self.verdict.details, who, terms]
        self.layout = lay_out(sections, spent)
        self.summary = {"cohort": who, "findings": self.layout.findings, "terms": terms}


def write_validation(fit: Fit, found: Validation, path: PathLike) -> Path:
    """The page on a fit in another cohort, with nothing folded."""
    target, study = check_page(path), Study(fit, ci_prob=found.ci_prob)
    (section,) = review.transport(study, found)
    blocks = [section.blocks[0], *section.main, *section.blocks[1:], *map(Text, section.methods)]
    title = f"The model of {variables_of(fit)} in another cohort"
    shown = numbered([Section(found.verdict.partition(":")[0].rstrip("."), blocks)])
    return write_page(target, title, verdict_on(study, [section]), shown)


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
    validation: pd.DataFrame | Validation | None = None,
    sensitivity: bool | pd.DataFrame = False,
    comparison: pd.DataFrame | None = None,
    phenotypes: bool | int | Phenotypes = False,
    levels: bool | Levels = False,
) -> Path:
    """Write the clinical report: one file that works offline and prints well.

    Its first page says how far the fit can be trusted, who was studied and who was left out, the
    main patterns, and what they mean for the outcomes. With the main text that is under 1,500
    words and at most 8 figures. The rest is a supplement, which unfolds on request.

    Parameters
    ----------
    fit : Fit
    path : path
        An existing file is replaced. A name that ends in .pdf gives a PDF, which needs Chromium,
        Chrome or Edge. Its supplement follows the main text.
    outcomes : list of str
        Columns of ``fit.data.subjects`` with two values. A column with more is compared as groups,
        unless `events` names it.
    groups : list of str
        Columns whose groups are compared: first their means among those still in, and then their
        curves and scores at a fixed length. A number is cut at its quartiles.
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
        Add example patients, single readings with their ids, and groups of under 5.
    validation : pandas.DataFrame or Validation, optional
        From `backtest`, for a fit with endings, or from `validate`, in another cohort. Without it
        the report says that risks were not validated.
    sensitivity : bool or pandas.DataFrame
        The table of `vd.sensitivity`, for the supplement. True makes it, which takes refits.
    comparison : pandas.DataFrame, optional
        The table of `vd.compare`, for the supplement.
    phenotypes : bool, int or Phenotypes
        The result of `Fit.phenotypes`, for a section on classes of trajectories. True or a number
        of classes finds them.
    levels : bool or Levels
        The result of `Fit.levels`, for a section on the variation between clusters. True makes it.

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
                  show_ids, validation, sensitivity, comparison, phenotypes, levels)  # fmt: skip
    target, report = check_page(path), Report(study, title)
    parts = report.layout.main, report.layout.supplement
    return write_page(target, report.title, report.verdict, *parts, summary=report.summary)
