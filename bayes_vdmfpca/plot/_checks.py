"""Whether the model describes the readings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base.settings import probability
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables import readings
from .._results.tables.choices import Names, chosen_variables
from .._results.tables.wording import POSITION, level, value_label
from ._canvas import BLUE, GREY, INK, ORANGE, AxesLike, Panels, dot, line, literal, patch, zero_line

_WIDEST = 4.0


def predictive_check(
    fit: Fit,
    *,
    variables: Names = None,
    data: FunctionalData | None = None,
    max_subjects: int = 500,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Percentiles of the readings along the window, against those of simulated cohorts.

    The model simulates new subjects with the same lengths and times of readings. If it describes
    the data, the observed 10th, 50th and 90th percentiles stay mostly within their bands.

    Parameters
    ----------
    fit : Fit
    variables : list of str, optional
    data : FunctionalData, optional
        Held-out subjects, in place of the fitted ones.
    max_subjects : int
        A larger cohort is sampled, and the figure says so.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    names, ci_prob = chosen_variables(fit, variables), probability("ci_prob", ci_prob)
    found, note = readings.simulated_percentiles(fit, data, max_subjects, ci_prob)
    panels = Panels(fit, ax, len(names), note=f"Bands: {level(ci_prob)} of simulated cohorts.")
    panels.note(note)
    panels.key("Observed median", line(INK, marker="o", markersize=3, linewidth=1))
    panels.key("Simulated median", patch(ORANGE, 0.3))
    panels.key("10th, 90th percentile", line(INK, "--", marker="o", markersize=3, linewidth=1))
    panels.key("Simulated 10th, 90th", patch(BLUE, 0.3))
    for one, name in zip(panels.axes, names, strict=True):
        panels.label(one, f"Predictive check: {name}", POSITION, value_label(fit, name))
        if name not in found:
            panels.note(f"There are no readings of {name}.", one)
            continue
        x, seen, lower, upper = found[name]
        for k, percentile in enumerate(readings.PERCENTILES):
            shade = ORANGE if percentile == 50 else BLUE
            if len(x) == 1:
                one.vlines(x, lower[:, k], upper[:, k], color=shade, alpha=0.3, linewidth=12)
            one.fill_between(x, lower[:, k], upper[:, k], color=shade, alpha=0.3, linewidth=0)
            one.plot(x, seen[:, k], "o-" if percentile == 50 else "o--", color=INK, ms=3, lw=1)
        one.set_xlim(-0.02, 1.02)
    return panels.finish()


def residual_check(
    fit: Fit,
    *,
    variables: Names = None,
    data: FunctionalData | None = None,
    max_subjects: int = readings.RESIDUAL_SUBJECTS,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Residuals of readings that are hidden and then predicted from the subject's others.

    Each residual is the normal score of a reading's rank among its predictive draws. If the model
    is right they are standard normal, with no trend along the window. The population's parameters
    are not refitted: pass held-out subjects as `data` for a check that is wholly out of sample.

    Parameters
    ----------
    fit : Fit
    variables : list of str, optional
    data : FunctionalData, optional
        Held-out subjects, in place of the fitted ones.
    max_subjects : int
        A larger cohort is sampled, and the figure says so.
    ci_prob : float
        The level of the prediction intervals whose coverage is shown.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, 2): residuals along the window, and their normal quantile plot.
    """
    names, ci_prob = chosen_variables(fit, variables), probability("ci_prob", ci_prob)
    hidden = readings.hidden_residuals(fit, data, max_subjects)
    return draw_residuals(fit, hidden, names, ci_prob, ax)


def draw_residuals(
    fit: Fit, hidden: pd.DataFrame, names: Sequence[str], ci_prob: float, ax: AxesLike
) -> np.ndarray:
    panels = Panels(fit, ax, len(names), 2, note="Readings hidden, then predicted.")
    panels.note(hidden.attrs["note"])
    for (along, normal), name in zip(panels.axes, names, strict=True):
        own = hidden[hidden["variable"] == name]
        title = f"{name}: no readings"
        if len(own):
            _along_window(panels, along, own, ci_prob)
            normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
            normal.plot(*readings.normal_quantiles(own), ".", color=BLUE, ms=3, rasterized=True)
            title = f"{name}: {readings.coverage(own, ci_prob):.0%} within limits"
        panels.label(along, title, POSITION, "Residual (normal score)")
        count = f"{name}: {len(own):,} residuals"
        panels.label(normal, count, "Standard normal quantile", "Residual (normal score)")
    return panels.finish()


def _along_window(panels: Panels, ax: Axes, own: pd.DataFrame, ci_prob: float) -> None:
    limit, alpha = readings.normal_limit(ci_prob), 0.35 if len(own) > 400 else 0.7
    zero_line(ax)
    points = own["position"], own["residual"]
    ax.plot(*points, ".", color=BLUE, alpha=alpha, markersize=4, mew=0, rasterized=True)
    ax.hlines([-limit, limit], 0, 1, color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(*readings.local_means(own), "s-", color=ORANGE, markersize=3, linewidth=1.2)
    panels.key("Reading", dot(BLUE, size=2), ax)
    panels.key("Local mean", line(ORANGE, marker="s", markersize=3), ax)
    panels.key(f"{level(ci_prob)} limits", line(GREY, "--", linewidth=0.8), ax)


def checks(fit: Fit, *, ax: AxesLike = None) -> Axes:
    """How far the readings are from the model in each of `Fit.checks`. Failures are named.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = fit.checks()
    row, names = table["check"].factorize()
    miss = np.clip((table["observed"] - table["expected"]) / table["allowed"], -_WIDEST, _WIDEST)
    panels = Panels(fit, ax, 1, scale=1.8)
    one = panels.axes[0]
    one.axvspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    height = row + 0.6 * (table.groupby("check").cumcount() + 0.5) / np.bincount(row)[row] - 0.3
    one.scatter(miss, height, s=16, c=np.where(table["passed"], BLUE, ORANGE), clip_on=False)
    for k in np.flatnonzero(~table["passed"]):
        side = np.sign(miss[k]) * (-1 if abs(miss[k]) > 2.5 else 1)  # a name stays within the panel
        name, ha = literal(table["variable"][k], 40), "left" if side > 0 else "right"
        one.text(miss[k] + 0.1 * side, height[k], name, ha=ha, va="center", fontsize=7.5)
    one.set(xlim=(-_WIDEST, _WIDEST), ylim=(len(names) - 0.5, -0.5))
    one.set_yticks(range(len(names)), list(names))
    panels.label(one, "Model and readings", "Difference over its limit", "Check")
    panels.key("Passes", patch(GREY, 0.15))
    panels.key("A variable or pair", dot(BLUE))
    if not table["passed"].all():
        panels.key("Fails", dot(ORANGE))
    return panels.finish()[0]
