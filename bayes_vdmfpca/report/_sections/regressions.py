"""An outcome against the whole curves."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr

from ... import plot
from ..._base.errors import DataError
from ..._results.fit import Fit
from ..._results.regression import Regression
from ..._results.tables.effects import THIRDS, WHOLE, regression_contrasts
from ..._results.tables.wording import duration, level, some_of, transform
from .._blocks import OUTCOMES, Figures, Section, Table, Text
from .._phrases import band_cell, cell, fixed, quantity, ratio_cell, signed, widened
from .._request import Study
from .comparisons import adjusted_for

_STEPS = {"log": "twice as high", "logit": "higher by 1 logit"}
_MODELS = {
    "whole curves": "The whole curves",
    "mean and last value": "Each variable's mean and last reading",
    "no readings": "No readings",
}


def regressions(study: Study) -> Iterator[Section]:
    for result in study.regressions:
        adjusted = adjusted_for(study, list(dict.fromkeys(result.terms["column"])))
        text = (
            f"Here {result.outcome} is related to all of each curve at once, in "
            f"{result.n_subjects:,} stays, {adjusted}. "
            + f"{result.n_missing:,} stays with a missing value are left out. "
            * bool(result.n_missing)
            + "Each variable is compared between stays in which the others are alike. "
            * (len(study.fit.variables) > 1)
            + "It uses readings up to the end of the stay, so it is not a bedside prediction."
        )
        section = Section(f"Whole curves: {result.name}", [Text(text)], heading=OUTCOMES)
        finding = f"{_contrasts(study, result, section)}, {adjusted}."
        meaning = f"more stays with {result.outcome}" if result.binary else f"higher {result.name}"
        caption = (
            "Each part of a short, a median and a long stay, given the rest. Above zero, a "
            f"higher reading at that time goes with {meaning}."
        )
        options: dict[str, Any] = {"variables": study.leading(), "ci_prob": study.ci_prob}
        drawn = partial(plot.coefficient_curves, result, **options)
        caption += f" Where a band holds zero, the data do not say.{study.which}"
        section.blocks.append(Figures(f"regression {result.name}", caption, [drawn]))
        if study.fit.lengths.vary:
            caption = "The same for every length of stay. Grey is too uncertain to use."
            drawn = partial(plot.coefficient_surface, result, relative=True, **options)
            section.blocks.append(Figures(f"regression map {result.name}", caption, [drawn], 2))
        finding += _accuracy(study, result, section)
        if result.converged:
            section.findings.append(finding)
        else:
            warning = f"The analysis of {result.name} on the whole curves failed its checks"
            section.doubts.append(f"{warning}: do not rely on it.")
            section.blocks.insert(0, Text(f"{warning}. {' '.join(result.problems)}", "warning"))
        yield section


def _contrasts(study: Study, result: Regression[Fit], section: Section) -> str:
    fit, rows, found = result.fit, [], []
    table = regression_contrasts(result, study.ci_prob)
    strict = regression_contrasts(result, widened(study.ci_prob, len(fit.variables)))

    def words(band: xr.Dataset) -> str:
        values = (float(band[name]) for name in ("mean", "lower", "upper"))
        return ratio_cell(*values) if result.binary else band_cell(band, signed)

    for name in fit.variables:
        own, whole = table.sel(variable=name), strict.sel(variable=name, third=WHOLE)
        step = f"higher by {quantity(fit, name, float(own['step']), difference=True)}"
        step = _STEPS.get(transform(fit, name), step)
        rows.append([f"{name} {step}", *(words(own.sel(third=x)) for x in (WHOLE, *THIRDS))])
        if whole["clear"]:
            found.append(f"{words(whole)} for {name} {step}")
    measure = f"{'odds ratio of' if result.binary else 'difference in'} {result.outcome}"
    stay = f"in a stay of {duration(fit, fit.lengths.median)}"
    header = ["Comparison", *map(str.capitalize, (WHOLE, *THIRDS))]
    note = (
        f"With {level(study.ci_prob)} intervals. Early, midway and late: higher in that third of "
        "the stay alone, and the same in the rest. So a higher early reading also stands for a "
        "steeper fall afterwards."
    )
    name, caption = f"regression {result.name}", f"The {measure}, {stay}"
    place = section.main if result.converged else section.blocks
    place.append(Table(name, caption, header, rows, note, table.to_dataframe()))
    opening = f"On the whole curves, {stay}, "
    if not found:
        return f"{opening}no variable's overall level had a clear association with {result.outcome}"
    return f"{opening}the {measure} is {some_of(found, 4)}{', each' * (len(found) > 1)} throughout"


def _accuracy(study: Study, result: Regression[Fit], section: Section) -> str:
    try:
        table = result.cross_validate(by=study.patient_column, ci_prob=study.ci_prob)
    except DataError as error:
        section.blocks.append(Text(f"Not cross-validated. {error}", "note"))
        return ""
    name, heading = ("auc", "AUC") if result.binary else ("r_squared", "R²")
    note = (
        "The AUC is the chance that a stay with the event is ranked above one without: 0.5 is a "
        "coin toss, and 1 is perfect."
        if result.binary
        else "R² is the share of the outcome's variance that is accounted for."
    )
    note += (
        " Each fifth of the stays was judged by a regression on the others. All three have the "
        "same adjustment."
    )
    three = partial(fixed, decimals=3)
    rows = [[_MODELS[model], cell(row, name, three)] for model, row in table.iterrows()]
    caption = "How well the outcomes of other stays are told apart"
    file = f"cross-validation {result.name}"
    section.blocks.append(Table(file, caption, ["From", heading], rows, note, table))
    return (
        f" In stays held out, the curves gave an {heading} of {cell(table.iloc[0], name)}, against "
        f"{fixed(table[name].iloc[1])} from the mean and last readings."
    )
