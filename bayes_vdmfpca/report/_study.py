"""The report on a whole cohort."""

from collections.abc import Sequence
from pathlib import Path

from .._outcomes.columns import column_of
from .._posterior.fit import Fit
from .._settings import probability
from ..plot._choices import require_fit, subjects_of
from ..plot._wording import joined, level
from . import _assurance, _comparisons, _population
from ._page import Bullets, PathLike, Section, Text, check_target, write_page
from ._phrases import CAUTIONS, verdict, weighting

_MOST_COLUMNS = 3  # groups that the cohort table can be split into, and still fit the page


def write_html(
    fit: Fit,
    path: PathLike,
    outcomes: Sequence[str] = (),
    groups: Sequence[str] = (),
    age: str | None = None,
    title: str | None = None,
    ci_prob: float = 0.95,
) -> Path:
    """Write the clinical report: one HTML file that works offline and prints well.

    It opens with whether the fit can be trusted and the main findings. Then come the cohort, the
    means, covariates, components, associations, example patients, diagnostics and methods. It
    shows some subjects' ids and readings, unless the fit was saved with ``population_only=True``.

    Parameters
    ----------
    fit : Fit
    path : path
        An existing file is replaced.
    outcomes : list of str
        Columns of ``fit.data.subjects`` with two values. The later in sorted order, such as 1, is
        the event. A column with more values is compared as groups.
    groups : list of str
        Columns whose groups' scores are compared. A number is cut at its quartiles.
    age : str, optional
        The column of ages, for the table by age group.
    title : str, optional
    ci_prob : float
        The level of every band and interval.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    DataError
        If a column does not exist. One that exists but cannot be compared, such as a constant,
        gets a note in the report.
    """
    require_fit(fit)
    target, ci_prob = check_target(path), probability("ci_prob", ci_prob)
    outcomes, groups = _names("outcomes", outcomes), _names("groups", groups)
    ages = _names("age", [] if age is None else [age])
    named = list(dict.fromkeys([*ages, *outcomes, *groups]))
    counts = {name: column_of(subjects_of(fit), name).nunique() for name in named}
    split = next((name for name in outcomes if 1 < counts[name] <= _MOST_COLUMNS), None)
    described = list(dict.fromkeys([*named, *fit.settings["covariates"]]))

    findings: list[str] = []
    sections = [
        _population.cohort(fit, split, described, findings),
        _population.means(fit, ci_prob, findings),
    ]
    if fit.settings["covariates"]:
        sections.append(_population.covariates(fit, ci_prob, findings))
    sections.append(_population.components(fit, ci_prob, findings))
    if fit.data is not None:
        sections.append(_comparisons.associations(fit, outcomes, groups, age, ci_prob, findings))
        sections.append(_assurance.examples(fit, ci_prob))
    sections += [_assurance.diagnostics(fit, ci_prob, findings), _assurance.methods(fit, ci_prob)]
    terms = (
        f"Brackets hold {level(ci_prob)} intervals. A stay is one subject's window of observation, "
        "in hospital or in follow-up, and T is its length."
    )
    cautions = [*CAUTIONS, *[weighting(fit)] * (len(fit.variables) > 1)]
    opening = [
        Section("Findings", [Bullets(findings), Text(terms, "note")]),
        *_doubts(fit),
        Section("Cautions", [Bullets(cautions)]),
    ]
    return write_page(
        target,
        title=title or f"The course of {joined(fit.variables)}",
        subtitle="Variable-domain functional principal component analysis",
        verdict=verdict(fit),
        sections=[*opening, *sections],
        compact=False,
    )


def _doubts(fit: Fit) -> list[Section]:
    if fit.data is None or fit.data.doubts.empty:
        return []
    doubts = [f"{row.problem} For example, {row.example}." for row in fit.data.doubts.itertuples()]
    note = (
        "These were raised when the table was read, and were not settled before the fit. "
        "The command bayes-vdmfpca check says how to settle each."
    )
    return [Section("Doubts about the data", [Bullets(doubts), Text(note, "note")])]


def _names(argument: str, given: Sequence[str] | None) -> list[str]:
    names = [given] if isinstance(given, str) else [] if given is None else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{argument} must name columns of fit.data.subjects.")
    return list(dict.fromkeys(names))
