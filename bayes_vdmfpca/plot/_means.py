"""The mean, groups' means, and the covariates' effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import FEWEST_IN_GROUP, Column, column_of, grouped
from .._base.numbers import number
from .._components.bands import bands
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables import choices, wording
from .._results.tables.makeup import readable_variables
from ._canvas import GREY, AxesLike, Panels, group_colours, line, marker, ribbon, zero_line
from ._lengths import SPARSE, chosen_lengths, curve_panels, heat_maps, map_lengths


def mean_curves(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    by: Column | None = None,
    data: FunctionalData | None = None,
    variables: choices.Names = None,
    covariates: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """The mean against time for a few window lengths, or for groups at one, with bands.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        By default a short, the median and a long length; with `by`, the median alone.
    by : str or pandas.Series, optional
        A column of the subjects table, or a Series indexed by id. Each of its groups gets a curve,
        as in `Fit.group_means`, and a second panel has their differences from the first group.
        The key counts each group's stays near that length. For groups whatever their lengths, see
        `marginal_means`.
    data : FunctionalData, optional
        With `by`, new subjects in place of the fitted ones.
    variables : list of str, optional
        By default all.
    covariates : mapping, optional
        A value for each covariate. By default the cohort's average.
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve, in place of each point.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable. With `by` it is shaped (variable, 2), and with several lengths
        (variable, 2 for each length): the groups' means, and their differences.

    Examples
    --------
    >>> vd.plot.mean_curves(fit, by="sex").shape
    (2, 2)
    """
    names = choices.chosen_variables(fit, variables)
    if by is not None:
        if covariates is not None:
            raise ValueError("by shows groups as they are, so it cannot be used with covariates.")
        lengths = chosen_lengths(fit, domain_length, fit.lengths.median)
        means = fit.group_means(by, lengths, data=data).sel(variable=names)
        window = fit._cohorts.cohort(data)[1].length[:, None]
        near = (window > lengths / choices.NEARBY) & (window < lengths * choices.NEARBY)
        groups = grouped(column_of(fit.conform(data), by))
        counts = [
            near[groups.codes == groups.labels.index(k)].sum(0) for k in means["group"].values
        ]
        means = means.assign_coords(n_near=(("group", "domain_length"), counts))
        panels = Panels(fit, ax, len(names), 2 * len(lengths))
        panels.note(_group_note(means, ci_prob, simultaneous))
        panels.note("The length of stay is held fixed.")
        return _group_curves(fit, means, lengths, panels, ci_prob, simultaneous)
    if data is not None:
        raise ValueError("data gives the subjects whose groups are compared, so it needs by.")
    lengths = chosen_lengths(fit, domain_length)
    draws = fit.thin(choices.CURVE_DRAWS).mean_function(lengths, covariates=covariates)
    band = bands(draws.sel(variable=names), ci_prob, simultaneous)
    note = "At average covariates." * bool(fit.settings["covariates"])
    if covariates is not None:
        note = f"For {', '.join(f'{key} = {item}' for key, item in covariates.items())}."
    texts = [(wording.centre_label(fit, name), wording.value_label(fit, name)) for name in names]
    return curve_panels(fit, ax, band, texts, signed=False, note=note)


def marginal_means(
    fit: Fit,
    by: Column | None = None,
    time: ArrayLike | None = None,
    *,
    data: FunctionalData | None = None,
    variables: choices.Names = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """Each group's mean among those still in, their differences, and the shares still in.

    Parameters
    ----------
    fit : Fit
    by : str or pandas.Series, optional
        As in `Fit.marginal_means`. By default the whole cohort is one group.
    time : list of float, optional
        By default an even grid, until a tenth of the windows are left.
    data : FunctionalData, optional
        New subjects in place of the fitted ones.
    variables : list of str, optional
        By default all, up to the six that count most in the first components.
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve, in place of each point.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        With `by`, a row for each variable, with the means and their differences from the first
        group; and a last row with the shares still in and the numbers under observation. Without
        it, one for each variable and one for the share.

    Examples
    --------
    >>> vd.plot.marginal_means(fit, "sex").shape
    (3, 2)
    """
    names, note = readable_variables(fit, variables, None)
    means = fit.thin(choices.CURVE_DRAWS).marginal_means(time, by, data=data).sortby("time")
    panels = Panels(fit, ax, len(names) + 1, *[2] * (by is not None), note=note)
    panels.note(_group_note(means, ci_prob, simultaneous))
    panels.note("Later differences hold selection as well as effect." * (by is not None))
    *rows, last = panels.axes.reshape(len(names) + 1, -1)
    counts = [f"n\u00a0=\u00a0{n:,}" for n in means["n_subjects"].values]
    for pair, name in zip(rows, names, strict=True):
        own, few, among = means.sel(variable=name), np.zeros(len(counts)), " among those still in"
        _group_pair(
            fit, panels, pair, own, counts, few, f"Mean {name}", among, ci_prob, simultaneous
        )
    for code, shade in enumerate(group_colours(means["group"].values)):
        own = means.isel(group=code)
        style = {"color": shade, "marker": marker(code), "markersize": 4, "markevery": 0.2}
        text = (
            f"{means.attrs['by']}: " * (by is not None) + f"{own['group'].item()} ({counts[code]})"
        )
        shown = own["n"] >= FEWEST_IN_GROUP  # fewer would show single stays' lengths
        for one, name in zip(last, ("still_in", "n"), strict=False):
            (drawn,) = one.plot(own["time"], own[name].where(shown), **style)
            panels.key(text, drawn, one)
    panels.label_shares(last[0], "Still in", wording.time_label(fit), "Share of the group")
    for one in last[1:]:
        one.set_ylim(bottom=0)
        panels.label(one, "Under observation", wording.time_label(fit), "Subjects")
    for one in panels.axes.flat:
        one.update_datalim([(means["time"][0], 0), (means["time"][-1], 0)], updatey=False)
        one.autoscale_view(scaley=False)
    return panels.finish()


def mean_surface(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    variables: choices.Names = None,
    relative: bool = False,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Heat maps of the mean over time and window length, and of its uncertainty.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        The rows of the map. By default a grid over the lengths seen.
    variables : list of str, optional
    relative : bool
        Put the share of the window elapsed on the horizontal axis, in place of time.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, 2): the mean, and the half-width of its band.
    """
    names = choices.chosen_variables(fit, variables)
    lengths, note = map_lengths(fit, domain_length, relative)
    band = bands(fit.thin(choices.GRID_DRAWS).mean_function(lengths).sel(variable=names), ci_prob)
    texts = [(wording.centre_label(fit, name), wording.value_label(fit, name)) for name in names]
    return heat_maps(fit, ax, band, texts, relative, signed=False, note=note)


def covariate_effects(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    covariates: choices.Names = None,
    variables: choices.Names = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """Each covariate's effect on the mean against time, for a few window lengths.

    An effect is per unit of a number, or against the first level of a categorical column. For a
    transformed variable it is on the transformed scale. It holds the length, and any ending, fixed:
    for a column that may change those, such as a treatment, see `marginal_means`.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        By default a short, the median and a long length.
    covariates : list of str, optional
        Columns such as ``"sex"``, or single levels such as ``"sex[male]"``. By default all.
    variables : list of str, optional
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve. Use them to judge whether there is any effect.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (covariate, variable).
    """
    names = choices.chosen_variables(fit, variables)
    draws = fit.thin(choices.CURVE_DRAWS).covariate_effects(chosen_lengths(fit, domain_length))
    terms = fit.covariate_terms
    if covariates is not None:
        wanted = {covariates} if isinstance(covariates, str) else set(covariates)
        known = {*terms["column"], *terms.index}
        if not wanted or wanted - known:
            raise ValueError(f"covariates must be among {sorted(known)}, not {covariates!r}.")
        terms = terms[terms["column"].isin(wanted) | terms.index.isin(wanted)]
    draws = draws.sel(covariate=list(terms.index), variable=names)
    texts = [
        (contrast(x), wording.change_label(fit, name))
        for _, x in terms.iterrows()
        for name in names
    ]
    note = f"The length of stay{' and the ending are' if fit.endings else ' is'} held fixed."
    band = bands(draws, ci_prob, simultaneous)
    return curve_panels(fit, ax, band, texts, signed=True, note=note)


def contrast(term: pd.Series) -> str:
    """From a row of `Fit.covariate_terms`."""
    if pd.isna(term["level"]):
        return f"{term['column']}, per unit"
    return f"{term['column']}: {term['level']} against {term['reference']}"


def _group_curves(
    fit: Fit, means: xr.DataArray, lengths: np.ndarray, panels: Panels, *band: Any
) -> np.ndarray:
    """From the result of `Fit.group_means`."""
    for row, place in np.ndindex(means.sizes["variable"], len(lengths)):
        own, length = means.isel(variable=row, domain_length=place), lengths[place]
        pair, near = panels.axes[row, 2 * place : 2 * place + 2], own["n_near"].to_numpy()
        held = f", T\u00a0=\u00a0{number(length)}"
        counts = [
            f"{k:,} of {n:,} near{held[1:]}" for k, n in zip(near, own["n"].values, strict=True)
        ]
        title = wording.centre_label(fit, str(own["variable"].item()))
        _group_pair(fit, panels, pair, own, counts, near < choices.FEW_SUBJECTS, title, held, *band)
        for one in pair if near.min() < choices.FEW_SUBJECTS else ():
            panels.key(SPARSE, line(GREY, "--"), one)
    return panels.finish()


def _group_pair(
    fit: Fit,
    panels: Panels,
    pair: np.ndarray,
    means: xr.DataArray,
    counts: list[str],
    few: np.ndarray,
    title: str,
    among: str,
    ci_prob: float,
    simultaneous: bool,
) -> None:
    """One variable's means by group, and on any second axes their differences from the first."""
    by, labels = means.attrs["by"], means["group"].values
    names = [f"{by}: {label}" if by else label for label in labels]
    for is_gap, one in enumerate(pair):
        for code, shade in list(enumerate(group_colours(labels)))[is_gap:]:
            own = means.isel(group=code, drop=True)
            own = own - means.isel(group=0, drop=True) if is_gap else own
            if (own := own.dropna(own.dims[-1])).size:
                style = "--" if few[code] or (is_gap and few[0]) else "-"
                ribbon(
                    one, own["time"], bands(own, ci_prob, simultaneous), shade, style, marker(code)
                )
            mark = line(shade, marker=marker(code), markersize=4)
            panels.key(f"{names[code]} ({counts[code]})", mark, one)
        if is_gap:
            zero_line(one)
        measure = "Difference in " * is_gap + wording.value_label(
            fit, str(means["variable"].item())
        )
        heading = f"Difference from {names[0]}" if is_gap else title
        panels.label(one, heading + among, wording.time_label(fit), measure)


def _group_note(means: xr.DataArray, ci_prob: float, simultaneous: bool) -> str:
    left_out = means.attrs["n_left_out"]
    note = f" {left_out:,} with no value, or in groups under {FEWEST_IN_GROUP}, left out."
    return wording.band_note(ci_prob, simultaneous) + note * bool(left_out)
