"""The prior beside the readings, and a fit in another cohort."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.container import FunctionalData
from .._estimator import VDMFPCA
from .._results.tables.choices import Names, flat, readings_table, sample_rows, variables_of
from .._results.tables.wording import POSITION, duration, level, value_label
from .._validation.transport import MATTERS, MATTERS_AS_RATIO, Validation
from ._canvas import BLUE, GREY, INK, ORANGE, AxesLike, Panels, dot, line, literal, patch
from ._lengths import plain_log_ticks

_N_CURVES, _MOST_READINGS = 12, 1500


def prior_curves(
    model: VDMFPCA,
    data: FunctionalData,
    domain_length: float | None = None,
    *,
    variables: Names = None,
    ax: AxesLike = None,
) -> np.ndarray:
    """Subjects' curves drawn from the prior, with no fit, beside the readings.

    A sound prior is wider than the readings, and holds them.

    Parameters
    ----------
    model : VDMFPCA
    data : FunctionalData
    domain_length : float, optional
        Of the curves. By default the median. The readings are those of stays of any length.
    variables : list of str, optional
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    if not isinstance(model, VDMFPCA):
        raise TypeError("model must be a VDMFPCA. For a fit's, pass VDMFPCA(**fit.settings).")
    if domain_length is not None and np.size(domain_length) != 1:
        raise ValueError(f"domain_length must be one length, not {domain_length!r}.")
    curves = model.prior_curves(data, domain_length, position := np.linspace(0, 1, 61))
    curves = curves.isel(domain_length=curves.sizes["domain_length"] // 2)
    names, table = variables_of(data, variables), readings_table(data)
    note = f"Prior at T = {duration(data, curves['domain_length'].item())}."
    panels = Panels(None, ax, len(names), note=note)
    panels.key("Reading", dot(INK, size=2))
    panels.key("A curve from the prior", line(ORANGE, linewidth=0.8))
    panels.key("50% and 90% of them", patch(BLUE, 0.25))
    for one, name in zip(panels.axes, names, strict=True):
        drawn, own = flat(curves.sel(variable=name)), table[table["variable"] == name]
        band = np.quantile(drawn, [0.025, 0.05, 0.25, 0.75, 0.95, 0.975], axis=0, method="nearest")
        for k in (1, 2):
            one.fill_between(position, band[k], band[-1 - k], color=BLUE, alpha=0.14, linewidth=0)
        shown = own.iloc[sample_rows(len(own), _MOST_READINGS)]
        one.plot(shown["position"], shown["value"], ".", color=INK, ms=2, mew=0, rasterized=True)
        if is_log := model.settings["transforms"].get(name) == "log":
            one.set_yscale("log")
        one.update_datalim([(0, band[0].min()), (1, band[-1].max())])
        one.set(xlim=(0, 1), ylim=one.get_ylim())  # a rare wild curve must not flatten the rest
        one.plot(position, drawn[:_N_CURVES].T, color=ORANGE, linewidth=0.8)
        if is_log:
            plain_log_ticks(one.yaxis, *one.get_ylim())
        panels.label(one, f"Prior and readings: {name}", POSITION, value_label(data, name))
    return panels.finish()


def transport(validation: Validation, *, ax: AxesLike = None) -> np.ndarray:
    """How far a new cohort's means and scores lie from those that a fit expects.

    Parameters
    ----------
    validation : Validation
        From `report.validate`.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Three: the shifts of the variables' means, the scores' means, and the scores' SDs.
    """
    if not isinstance(validation, Validation):
        raise TypeError("This takes what report.validate returns.")
    shifts, scores = validation.shifts.dropna(), validation.scores
    panels = Panels(validation._fit, ax, 3, note=f"Bars: {level(validation.ci_prob)} intervals.")
    panels.key("Too small to matter", patch(GREY, 0.15))
    small, ratios = (-MATTERS, 0, MATTERS), (1 / MATTERS_AS_RATIO, 1, MATTERS_AS_RATIO)
    _forest(panels.axes[0], shifts[["shift", "lower", "upper"]].div(shifts["sd"], axis=0), *small)
    _forest(panels.axes[1], scores.filter(like="mean"), *small)
    _forest(panels.axes[2], scores.filter(like="sd"), *ratios)
    panels.label(panels.axes[0], "Means in the new cohort", "Shift, in SDs of subjects", "Variable")
    panels.label(panels.axes[1], "Its scores' means", "Mean standardised score", "Component")
    panels.label(panels.axes[2], "Its scores' spread", "SD of standardised score", "Component")
    return panels.finish()


def _forest(ax: Any, table: pd.DataFrame, least: float, same: float, most: float) -> None:
    (estimate, lower, upper), rows = table.to_numpy().T, np.arange(len(table))
    ax.axvspan(least, most, color=GREY, alpha=0.15, linewidth=0)
    ax.axvline(same, color=GREY, linewidth=0.6)
    ax.hlines(rows, lower, upper, color=BLUE)
    ax.plot(estimate, rows, "o", color=BLUE, markersize=4)
    ax.set_yticks(rows, [literal(name, 18) for name in table.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
