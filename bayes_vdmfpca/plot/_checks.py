"""Whether the model describes the readings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from .._base.settings import probability, whole_number
from .._data.container import FunctionalData
from .._results.fit import Fit
from ._canvas import BLUE, GREY, INK, ORANGE, AxesLike, Panels, dot, line, patch, zero_line
from ._choices import Names, chosen_variables, flat, readings_table, sample_subjects, subjects_of
from ._lengths import is_wide, plain_log_ticks
from ._wording import POSITION, level, transform, value_label

_REPLICATES, _MOST_READINGS, _MOST_BINS, _PER_BIN = 200, 60_000, 10, 40
_PERCENTILES, _RESIDUAL_SUBJECTS = (10, 50, 90), 400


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
    names, tail = chosen_variables(fit, variables), (1 - probability("ci_prob", ci_prob)) / 2
    part, note = _sampled(fit, data, max_subjects)
    simulated, frame = flat(fit.thin(_REPLICATES).simulate_readings(part)), readings_table(part)
    panels = Panels(fit, ax, len(names))
    panels.note(f"Bands: {level(ci_prob)} of simulated cohorts.")
    panels.note(note)
    panels.key("Observed median", line(INK, marker="o", markersize=3, linewidth=1))
    panels.key("Simulated median", patch(ORANGE, 0.3))
    panels.key("10th, 90th percentile", line(INK, "--", marker="o", markersize=3, linewidth=1))
    panels.key("Simulated 10th, 90th", patch(BLUE, 0.3))
    for one, name in zip(panels.axes, names, strict=True):
        own = frame[frame["variable"] == name]
        panels.label(one, f"Predictive check: {name}", POSITION, value_label(fit, name))
        if own.empty:
            panels.note(f"There are no readings of {name}.", one)
            continue
        position, values = own["position"].to_numpy(), own["value"].to_numpy()
        bins, copies = _bins(position), simulated[:, own.index]
        x = [position[rows].mean() for rows in bins]
        seen = np.array([np.percentile(values[rows], _PERCENTILES) for rows in bins])
        drawn = np.array([np.percentile(copies[:, rows], _PERCENTILES, axis=1) for rows in bins])
        lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=-1)
        for k, percentile in enumerate(_PERCENTILES):
            shade = ORANGE if percentile == 50 else BLUE
            if len(bins) == 1:
                one.vlines(x, lower[:, k], upper[:, k], color=shade, alpha=0.3, linewidth=12)
            one.fill_between(x, lower[:, k], upper[:, k], color=shade, alpha=0.3, linewidth=0)
            one.plot(x, seen[:, k], "o-" if percentile == 50 else "o--", color=INK, ms=3, lw=1)
        one.set_xlim(-0.02, 1.02)
        if transform(fit, name) == "log" and is_wide(np.append(lower, upper)):
            one.set_yscale("log")
            plain_log_ticks(one.yaxis, lower.min(), upper.max())
    return panels.finish()


def residual_check(
    fit: Fit,
    *,
    variables: Names = None,
    data: FunctionalData | None = None,
    max_subjects: int = _RESIDUAL_SUBJECTS,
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
    return draw_residuals(fit, hidden_residuals(fit, data, max_subjects), names, ci_prob, ax)


def draw_residuals(
    fit: Fit, hidden: pd.DataFrame, names: Sequence[str], ci_prob: float, ax: AxesLike
) -> np.ndarray:
    limit = stats.norm.ppf((1 + ci_prob) / 2)
    panels = Panels(fit, ax, len(names), 2)
    panels.note("Readings hidden, then predicted.")
    panels.note(hidden.attrs["note"])
    for (along, normal), name in zip(panels.axes, names, strict=True):
        own = hidden[hidden["variable"] == name]
        position, residual = own["position"].to_numpy(), own["residual"].to_numpy()
        title = f"{name}: no readings"
        if len(own):
            _along_window(panels, along, position, residual, limit, ci_prob)
            expected = stats.norm.ppf((np.arange(len(own)) + 0.5) / len(own))
            normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
            normal.plot(expected, np.sort(residual), ".", color=BLUE, ms=3, rasterized=True)
            title = f"{name}: {coverage(residual, ci_prob):.0%} within limits"
        panels.label(along, title, POSITION, "Residual (normal score)")
        count = f"{name}: {len(own):,} residuals"
        panels.label(normal, count, "Standard normal quantile", "Residual (normal score)")
    return panels.finish()


def coverage(residual: Any, ci_prob: float) -> float:
    return float(np.mean(np.abs(residual) < stats.norm.ppf((1 + ci_prob) / 2)))


def hidden_residuals(
    fit: Fit, data: FunctionalData | None = None, most: int = _RESIDUAL_SUBJECTS
) -> pd.DataFrame:
    data, note = _sampled(fit, data, most)
    hidden = fit.thin(_REPLICATES).residuals(data)
    hidden.attrs["note"] = note
    return hidden


def _along_window(
    panels: Panels, ax: Axes, x: np.ndarray, residual: np.ndarray, limit: float, ci_prob: float
) -> None:
    zero_line(ax)
    alpha = 0.35 if len(x) > 400 else 0.7
    ax.plot(x, residual, ".", color=BLUE, alpha=alpha, markersize=4, mew=0, rasterized=True)
    ax.hlines([-limit, limit], 0, 1, color=GREY, linestyle="--", linewidth=0.8)
    means = np.array([(x[rows].mean(), residual[rows].mean()) for rows in _bins(x)])
    ax.plot(*means.T, "s-", color=ORANGE, markersize=3, linewidth=1.2)
    panels.key("Reading", dot(BLUE, size=2), ax)
    panels.key("Local mean", line(ORANGE, marker="s", markersize=3), ax)
    panels.key(f"{level(ci_prob)} limits", line(GREY, "--", linewidth=0.8), ax)


def _sampled(fit: Fit, data: FunctionalData | None, most: int) -> tuple[FunctionalData, str]:
    most = whole_number("max_subjects", most, 1)
    return sample_subjects(subjects_of(fit, data), most, _MOST_READINGS)


def _bins(position: np.ndarray) -> list[np.ndarray]:
    """The rows of bins with about equal counts. Equal positions stay together."""
    count = int(np.clip(len(position) // _PER_BIN, 1, _MOST_BINS))
    codes = np.digitize(position, np.quantile(position, np.arange(1, count) / count), right=True)
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]
