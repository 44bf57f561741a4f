"""An outcome against the whole curves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ... import plot
from ..._base.errors import DataError
from ..._components.bands import bands
from ..._results.fit import Fit
from ..._results.regression import Regression
from ...plot._wording import duration, joined, level, transform
from .._blocks import Figures, Section, Table, Text
from .._meanings import THIRDS, by_third
from .._phrases import band_cell, cell, excludes, fixed, quantity, ratio, signed
from .._request import Study
from .comparisons import adjusted_for

_WHOLE = "throughout"
_POSITIONS = (np.arange(60) + 0.5) / 60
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
        section = Section(f"Whole curves: {result.name}", [Text(text)])
        finding = f"{_contrasts(study, result, section)}, {adjusted}."
        meaning = f"more stays with {result.outcome}" if result.binary else f"higher {result.name}"
        caption = (
            "Each part of a short, a median and a long stay, given the rest. Above zero, a "
            f"higher reading at that time goes with {meaning}."
        )
        drawn = partial(plot.coefficient_curves, result, ci_prob=study.ci_prob)
        section.blocks.append(Figures(f"regression {result.name}", caption, [drawn]))
        if study.fit.lengths.vary:
            caption = "The same for every length of stay, beside its uncertainty."
            drawn = partial(plot.coefficient_surface, result, relative=True, ci_prob=study.ci_prob)
            section.blocks.append(Figures(f"regression map {result.name}", caption, [drawn], 2))
        finding += _accuracy(study, result, section)
        if result.converged:
            section.findings.append(finding)
        else:
            warning = f"The analysis of {result.name} on the whole curves failed its checks"
            section.doubts.append(f"{warning}: do not rely on it.")
            section.blocks.insert(0, Text(f"{warning}. {' '.join(result.problems)}", "warning"))
        yield section


def _step(fit: Fit, name: str) -> tuple[float, str]:
    """A round difference on the model's scale, at most that between stays, and words for it."""
    scale = transform(fit, name)
    if scale != "none":
        return (np.log(2), "twice as high") if scale == "log" else (1.0, "higher by 1 logit")
    median = fit.lengths.median
    sd = float(np.sqrt(fit.thin(20).univariate(name, 1).eigenvalues(median).mean() / median))
    power = 10 ** np.floor(np.log10(sd))
    step = float(max(one for one in (1, 2, 5) if one * power <= sd * (1 + 1e-9)) * power)
    return step, f"higher by {quantity(fit, name, step, difference=True)}"


def _contrasts(study: Study, result: Regression[Fit], section: Section) -> str:
    fit, form = result.fit, ratio if result.binary else signed
    steps = {name: _step(fit, name) for name in fit.variables}
    surface = result.coefficient_function(fit.lengths.median, _POSITIONS)
    parts = by_third(surface.isel(domain_length=0, drop=True)) / len(THIRDS)
    parts = xr.concat([parts.sum("third").expand_dims(third=[_WHOLE]), parts], "third")
    effects = parts * xr.DataArray([step for step, _ in steps.values()], dims="variable")
    band = bands(effects, study.ci_prob)
    shown = band.map(np.exp) if result.binary else band
    rows = [
        [
            f"{name} {words}",
            *(band_cell(shown.sel(variable=name, third=one), form) for one in (_WHOLE, *THIRDS)),
        ]
        for name, (_, words) in steps.items()
    ]
    measure = "odds ratio" if result.binary else "difference"
    stay = f"in a stay of {duration(fit, fit.lengths.median)}"
    section.blocks.append(
        Table(
            f"regression {result.name}",
            f"The {measure} {'of' if result.binary else 'in'} {result.outcome}, {stay}",
            ["Comparison", *map(str.capitalize, (_WHOLE, *THIRDS))],
            rows,
            f"With {level(study.ci_prob)} intervals. Early, midway and late: higher in that third "
            "of the stay alone, and the same in the rest. So a higher early reading also stands "
            "for a steeper fall afterwards.",
            shown.assign(step=("variable", [step for step, _ in steps.values()])).to_dataframe(),
        )
    )
    clear = [name for name in steps if excludes(band.sel(variable=name, third=_WHOLE))]
    opening = f"On the whole curves, {stay}, "
    if not clear:
        return f"{opening}no variable's overall level had a clear association with {result.outcome}"
    found = [
        f"{band_cell(shown.sel(variable=name, third=_WHOLE), form)} for {name} {steps[name][1]}"
        for name in clear
    ]
    link, each = "of" if result.binary else "in", ", each" * (len(found) > 1)
    return f"{opening}the {measure} {link} {result.outcome} is {joined(found)}{each} throughout"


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
    section.blocks.append(
        Table(f"cross-validation {result.name}", caption, ["From", heading], rows, note, table)
    )
    return (
        f" In stays held out, the curves gave an {heading} of {cell(table.iloc[0], name)}, against "
        f"{fixed(table[name].iloc[1])} from the mean and last readings."
    )
