"""Readings, and single subjects' curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._base.settings import probability
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables import choices
from .._results.tables.individuals import forecast_quantiles, horizon
from .._results.tables.pooling import tails
from .._results.tables.wording import duration, level, time_label, value_label
from ._canvas import BLUE, GREY, INK, ORANGE, AxesLike, Panels, colour_bar, dot, line, patch, ribbon

_RECORD_READINGS, _N_POSITIONS, _N_TIMES = 60_000, 161, 60
_MOST_MARKS = 500  # more are drawn as one picture, which keeps a page small
_SHOWN_SHARE = 0.97  # of the records, that are drawn to their end


def records(
    fit: Fit | FunctionalData,
    *,
    variables: choices.Names = None,
    max_subjects: int = 200,
    ax: AxesLike = None,
) -> np.ndarray:
    """The readings themselves: a row for each subject, sorted by the window's length.

    Parameters
    ----------
    fit : Fit or FunctionalData
        Data can be drawn before they are fitted.
    variables : list of str, optional
    max_subjects : int
        A larger cohort is sampled, and the figure says so.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    data, note = choices.sample_subjects(choices.subjects_of(fit), max_subjects, _RECORD_READINGS)
    names = choices.variables_of(data, variables)
    readings, lengths = choices.readings_table(data), data.domain_length
    rank = np.argsort(np.argsort(lengths, kind="stable")) + 1
    panels = Panels(None, ax, len(names), scale=1.15, note=note)
    end = np.quantile(lengths, _SHOWN_SHARE)
    if lengths.max() > 1.5 * end:  # a few long windows would squeeze all the others
        panels.note(f"Time is cut off; the longest window is {duration(data, lengths.max())}.")
    else:
        end = lengths.max()
    panels.key("End of the window", line(GREY, linewidth=0.8))
    for one, name in zip(panels.axes, names, strict=True):
        own = readings[readings["variable"] == name]
        values = own["value"].to_numpy()
        one.plot(np.sort(lengths), np.sort(rank), color=GREY, lw=0.8, drawstyle="steps-mid")
        if len(values):
            low, high = np.quantile(values, [0.02, 0.98])
            style = {"s": np.clip(400 / len(rank), 2.5, 12), "marker": "s", "linewidths": 0}
            where = own["time"], rank[own["row"]]
            image = one.scatter(*where, c=values, vmin=low, vmax=high, rasterized=True, **style)
            colour_bar(one, image, value_label(data, name), "both")
        one.set_xlim(-0.02 * end, 1.02 * end)
        panels.label(one, f"Readings of {name}", time_label(data), "Subjects, by length")
    return panels.finish()


def subject(
    fit: Fit,
    subject: Any,
    *,
    data: FunctionalData | None = None,
    variables: choices.Names = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """One subject's readings and curves with bands, beside the typical curve for that length.

    Parameters
    ----------
    fit : Fit
    subject : int or str
        The subject's id.
    data : FunctionalData, optional
        Where to find a subject that was not fitted.
    variables : list of str, optional
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve, in place of each point.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable. The band is for the true curve, so readings may fall outside it.
    """
    names, own = choices.chosen_variables(fit, variables), choices.one_subject(fit, subject, data)
    few, position = fit.thin(choices.CURVE_DRAWS), np.linspace(0, 1, _N_POSITIONS)
    band = few.curve_bands(own, position, ci_prob, simultaneous).isel(subject=0)
    columns = fit.settings["covariates"]
    given = {column: own.subjects[column].iloc[0] for column in columns} or None
    panels, wild, typical = Panels(fit, ax, len(names)), fit.outliers(own), None
    panels.key("Curve", line(BLUE))
    panels.key(f"{level(ci_prob)}{' simultaneous' * bool(simultaneous)} band", patch(BLUE))
    if fit.ending_codes(own)[0] < 0:
        panels.note("The stay had not ended when its window closed.")
    else:
        length = choices.seen_length(fit, own.domain_length[0])
        ending = choices.own_ending(fit, own)
        typical = few.mean_function(length, position, covariates=given, ending=ending)
        typical = typical.mean(("chain", "draw", "domain_length"))
        known = ", ending" * bool(fit.endings) + ", covariates" * bool(columns)
        panels.key(f"Typical for T{known}" if known else "Typical for this T", line(GREY, "--"))
        if choices.few_subjects(fit, own.domain_length)[0]:
            panels.note(f"Under {choices.FEW_SUBJECTS} fitted subjects are near this length.")
    for one, name in zip(panels.axes, names, strict=True):
        if typical is not None:
            one.plot(band["time"], typical.sel(variable=name), "--", color=GREY, linewidth=1.2)
        ribbon(one, band["time"], band.sel(variable=name), BLUE)
        _readings(panels, one, fit, own, name, wild)
    return panels.finish()


def forecast(
    fit: Fit,
    subject: Any,
    data: FunctionalData,
    *,
    until: float | None = None,
    variables: choices.Names = None,
    noise: bool = False,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Fan charts for a stay that is still open, and the chance that it lasts.

    The fan at a time is conditional on the stay lasting to that time.

    Parameters
    ----------
    fit : Fit
    subject : int or str
        The subject's id.
    data : FunctionalData
        Open stays, each with a window that ends at the time reached, as `FunctionalData.cut` gives.
    until : float, optional
        The last time, from the start. By default, when the stay is 80% likely to have ended.
    variables : list of str, optional
    noise : bool
        Forecast readings, in place of the true curve.
    ci_prob : float
        The level of the outer band. Bands of 50% and 80% lie within it.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable, and a last one for the chance of still being in.
    """
    names, ci_prob = choices.chosen_variables(fit, variables), probability("ci_prob", ci_prob)
    own = choices.one_subject(fit, subject, data, open_stay=True)
    few = fit.thin(choices.CURVE_DRAWS)
    reached = float(own.domain_length[0])
    ahead = np.linspace(reached, horizon(few, own, until), _N_TIMES)
    time = np.append(np.linspace(0, reached, _N_TIMES, endpoint=False), ahead)
    levels = [ci_prob, *(inner for inner in (0.8, 0.5) if inner < ci_prob)]
    shares = [0.5, *(tail for share in levels for tail in tails(share))]
    fans = forecast_quantiles(few, own, names, time, noise, shares)
    panels = Panels(fit, ax, len(names) + 1)
    for one, name, fan in zip(panels.axes, names, fans, strict=False):
        panels.note(f"{'Readings' if noise else 'True curve'}, if the stay lasts that long.", one)
        panels.key("Median", line(BLUE), one)
        for depth, share in enumerate(levels, start=1):
            one.fill_between(time, *fan[2 * depth - 1 :][:2], color=BLUE, alpha=0.17, linewidth=0)
            panels.key(f"{level(share)} band", patch(BLUE, 1 - 0.83**depth), one)
        one.plot(time, fan[0], color=BLUE, linewidth=1.6)
        _readings(panels, one, fit, own, name, None)
    last = panels.axes[-1]
    last.plot([0, *ahead], [1, *few.still_in(ahead, own).to_numpy()[0]], color=INK, linewidth=1.6)
    panels.label_shares(last, "Chance of still being in", time_label(fit), "Probability")
    for one in panels.axes:
        one.axvline(reached, color=ORANGE, linestyle=":", linewidth=1.3)
    panels.key(f"Now, {duration(fit, reached)}", line(ORANGE, ":"))
    return panels.finish()


def _readings(
    panels: Panels, ax: Axes, fit: Fit, own: FunctionalData, name: str, wild: pd.DataFrame | None
) -> None:
    title = f"Subject {own.subject_ids[0]}: {name}"
    panels.label(ax, title, time_label(fit), value_label(fit, name))
    if (frame := own.to_frame().query("variable == @name")).empty:
        panels.note(f"No readings of {name}: its curve rests on the other variables.", ax)
        return
    size = 3.5 if len(frame) < 60 else 2.2
    limit = frame.get("limit", pd.Series("", frame.index))
    marks = {"": ("o", "Reading"), "<": ("v", "At most"), ">": ("^", "At least")}
    for sign, part in frame.groupby(limit):
        shape, words = marks[sign]
        style: dict[str, Any] = {"ms": size + 2 * bool(sign), "rasterized": len(part) > _MOST_MARKS}
        ax.plot(part["time"], part["value"], shape, color=INK, mew=0, **style)
        panels.key(words, dot(INK, shape, 3 + 2 * bool(sign)), ax)
    if wild is not None and len(aside := wild[wild["variable"] == name]):
        many = len(aside) > _MOST_MARKS
        ax.plot(aside["time"], aside["value"], "x", color=ORANGE, markersize=7, rasterized=many)
        panels.key("Set aside as wild", dot(ORANGE, "x", 6), ax)
