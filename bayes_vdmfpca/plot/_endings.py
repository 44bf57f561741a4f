"""How stays end: the means by ending, an open stay's risks, and their calibration."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from .._base.labels import as_times
from .._base.settings import probability, whole_number
from .._components.bands import bands
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables.choices import CURVE_DRAWS, GRID_DRAWS, Names, chosen_variables, one_subject
from .._results.tables.individuals import risk_history
from .._results.tables.wording import (
    band_note,
    centre_label,
    duration,
    level,
    time_label,
    value_label,
)
from .._validation.transport import Validation
from ._canvas import GREY, AxesLike, Panels, colour, dot, group_colours, line, marker, ribbon
from ._lengths import chosen_lengths

_N_TIMES = 61
_STYLES = ("-", "--", "-.", ":")


def chosen_kinds(fit: Fit, fewest: int = 1) -> dict[Any, int]:
    """Each kind of ending with enough cases, and its place among all."""
    if not fit.endings:
        raise ValueError("This fit has no endings. Name their column in VDMFPCA(ending=).")
    return {kind: k for k, (kind, count) in enumerate(fit.endings.items()) if count >= fewest}


def ending_means(
    fit: Fit,
    domain_length: float | None = None,
    *,
    variables: Names = None,
    fewest: int = 1,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """The mean of stays that end in each way, aligned at the start and at the end.

    Parameters
    ----------
    fit : Fit
    domain_length : float, optional
        By default, a short and a long stay are drawn together, so that the two alignments show
        whether a change keeps time with the start or with the end.
    variables : list of str, optional
    fewest : int
        Leave out kinds of ending with fewer cases.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, 2).
    """
    names = chosen_variables(fit, variables)
    kinds = chosen_kinds(fit, whole_number("fewest", fewest))
    usual = [fit.lengths.quantile(share) for share in (0.25, 0.75)]
    lengths = chosen_lengths(fit, usual if domain_length is None else domain_length)
    few, panels = fit.thin(CURVE_DRAWS), Panels(fit, ax, len(names), 2)
    panels.note(band_note(ci_prob) + " At average covariates." * bool(fit.settings["covariates"]))
    colours = group_colours(fit.endings)
    for kind, k in kinds.items():
        band = bands(few.mean_function(lengths, np.linspace(0, 1, _N_TIMES), ending=kind), ci_prob)
        panels.key(f"{kind} ({fit.endings[kind]:,})", line(colours[k]))
        for (start, end), name in zip(panels.axes, names, strict=True):
            for length, style in zip(lengths[::-1], _STYLES, strict=False):
                own = band.sel(variable=name, domain_length=length)
                ribbon(start, own["time"], own, colours[k], style)
                ribbon(end, own["time"] - length, own, colours[k], style)
    for length, style in zip(lengths[::-1], _STYLES, strict=False):
        panels.key(f"T = {duration(fit, length)}", line(GREY, style))
    for (start, end), name in zip(panels.axes, names, strict=True):
        title, value = centre_label(fit, name), value_label(fit, name)
        panels.label(start, f"{title}, from the start", time_label(fit), value)
        panels.label(end, f"{title}, up to the end", time_label(fit, "from the end"), value)
    return panels.finish()


def risk(
    fit: Fit,
    subject: Any,
    data: FunctionalData,
    horizon: float,
    *,
    validation: pd.DataFrame | Validation | None = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """An open stay's risk of each ending: as its readings arrived, and from now on.

    Parameters
    ----------
    fit : Fit
    subject : int or str
        The subject's id.
    data : FunctionalData
        Open stays, each with a window that ends at the time reached, as `FunctionalData.cut` gives.
    horizon : float
        How far ahead each risk is for.
    validation : pandas.DataFrame or Validation, optional
        From `report.backtest` or `report.validate`. The key gives its AUC, or says that the risks
        were not validated.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Two: the risk within `horizon` at each earlier time, and the risk by each later time.
    """
    own, few = one_subject(fit, subject, data, open_stay=True), fit.thin(GRID_DRAWS)
    if not 0 < (horizon := as_times(horizon, fit.time_unit).item()) < np.inf:
        raise ValueError(f"horizon must be a positive number, not {horizon!r}.")
    reached, ci_prob = float(own.domain_length[0]), probability("ci_prob", ci_prob)
    times, then = risk_history(few, own, horizon)
    past = bands(then, ci_prob)
    ahead = bands(few.risk(reached + np.linspace(0, horizon, _N_TIMES), own), ci_prob)
    panels = Panels(fit, ax, 2)
    panels.note(f"{band_note(ci_prob)} {validation_note(fit, validation, reached)}")
    colours = group_colours(kinds := ahead["ending"].to_numpy())
    for k, kind in enumerate(kinds):
        style = _STYLES[k % len(_STYLES)]
        for one, x, band in zip(panels.axes, (times, ahead["time"]), (past, ahead), strict=True):
            ribbon(one, x, band.isel(subject=0, ending=k), colours[k], style)
        panels.key(str(kind), line(colours[k], style))
    titles = f"Risk in the next {duration(fit, horizon)}, as readings arrived", "Risk from now on"
    for one, title in zip(panels.axes, titles, strict=True):
        panels.label_shares(one, title, time_label(fit), "Probability")
    return panels.finish()


def validation_note(fit: Fit, validation: pd.DataFrame | Validation | None, reached: float) -> str:
    """From the landmark nearest to the time `reached`."""
    if validation is None:
        return "These risks have not been validated."
    table = checked_backtest(validation)
    distance = abs(table["landmark"] - reached)
    rows = table[table["landmark"] == table["landmark"].iloc[distance.argmin()]]
    parts = [
        f"{row.ending}, AUC {row.auc:.2f}, with {row.predicted:.0%} predicted and "
        f"{row.observed:.0%} observed"
        if row.events
        else f"{row.ending}, no cases to judge by"
        for row in rows.itertuples()
        if row.ending in (fit.endings or [row.ending])
    ]
    landmark, ahead = (duration(fit, rows[name].iloc[0]) for name in ("landmark", "horizon"))
    return f"{_source(table)} at {landmark}, for {ahead} ahead: {'; '.join(parts)}."


def _source(table: pd.DataFrame) -> str:
    return "Cross-validated" if table.attrs["folds"] else "In another cohort"


def checked_backtest(table: Any) -> pd.DataFrame:
    if isinstance(table, Validation):
        if table.risks is None:
            raise ValueError("This validation has no risks. Give validate landmarks and a horizon.")
        return table.risks
    if not isinstance(table, pd.DataFrame) or "calibration" not in table.attrs or table.empty:
        raise TypeError("This takes what report.backtest or report.validate returns.")
    return table


def calibration(validation: pd.DataFrame | Validation, *, ax: AxesLike = None) -> np.ndarray:
    """Observed against predicted risk, in groups of stays with like risks.

    Parameters
    ----------
    validation : pandas.DataFrame or Validation
        From `report.backtest`, or some of its rows; or from `report.validate`, with landmarks.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each ending.
    """
    table = checked_backtest(validation)
    bins = pd.DataFrame(table.attrs["calibration"]).merge(table[["landmark", "ending"]])
    kinds, unit = list(dict.fromkeys(table["ending"])), table.attrs["time_unit"]
    panels = Panels(None, ax, len(kinds))
    panels.note(f"{_source(table)}. Bars: {level(table['ci_prob'].iloc[0])} intervals.")
    for one, kind in zip(panels.axes, kinds, strict=True):
        own = bins[bins["ending"] == kind]
        for k, (landmark, rows) in enumerate(own.groupby("landmark")):
            one.vlines(rows["predicted"], rows["lower"], rows["upper"], colour(k), alpha=0.45)
            one.plot(rows["predicted"], rows["observed"], marker(k), color=colour(k), markersize=4)
            panels.key(f"At {landmark:g} {unit}".rstrip(), dot(colour(k), marker(k)))
        top = min(1.05 * max(own["upper"].max(), own["predicted"].max()), 1.02)
        one.plot([0, top], [0, top], ":", color=GREY, linewidth=1)
        for axis in (one.xaxis, one.yaxis):
            axis.set_major_formatter(PercentFormatter(1.0, decimals=0))
        title = f"{kind} within {table['horizon'].iloc[0]:g} {unit}".rstrip()
        panels.label(one, title, "Predicted risk", "Observed share")
    return panels.finish()
