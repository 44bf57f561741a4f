"""The mean, and the covariates' effects on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._analyses.outcomes.columns import FEWEST_IN_GROUP, Column
from .._base.numbers import number
from .._components.bands import bands
from .._data.container import FunctionalData
from .._results.fit import Fit
from .._results.tables import choices, wording
from ._canvas import AxesLike, Panels, colour, line, marker, ribbon, zero_line
from ._lengths import chosen_lengths, curve_panels, heat_maps, map_lengths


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
        return _group_curves(fit, means, ci_prob, simultaneous, ax)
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
    transformed variable it is on the transformed scale.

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
    return curve_panels(fit, ax, bands(draws, ci_prob, simultaneous), texts, signed=True)


def contrast(term: pd.Series) -> str:
    """From a row of `Fit.covariate_terms`."""
    if pd.isna(term["level"]):
        return f"{term['column']}, per unit"
    return f"{term['column']}: {term['level']} against {term['reference']}"


def _group_curves(
    fit: Fit, means: xr.DataArray, ci_prob: float, simultaneous: bool, ax: AxesLike
) -> np.ndarray:
    """From the result of `Fit.group_means`."""
    by, labels, lengths = means.attrs["by"], means["group"].values, means["domain_length"].values
    gaps = (means - means.isel(group=0, drop=True)).isel(group=slice(1, None))
    both = [bands(one, ci_prob, simultaneous) for one in (means, gaps)]
    panels = Panels(fit, ax, means.sizes["variable"], 2 * len(lengths))
    panels.note(wording.band_note(ci_prob, simultaneous))
    if left_out := means.attrs["n_left_out"]:
        panels.note(f"{left_out:,} with no value, or in groups under {FEWEST_IN_GROUP}, left out.")
    for (row, column), one in np.ndenumerate(panels.axes):
        place, is_gap = divmod(column, 2)
        band = both[is_gap].isel(variable=row, domain_length=place)
        name = str(band["variable"].item())
        for code in range(is_gap, len(labels)):
            own, shade, shape = band.isel(group=code - is_gap), colour(code), marker(code)
            ribbon(one, own["time"], own, shade, mark=shape)
            text = f"{by}: {labels[code]} (n = {own['n'].item():,})"
            panels.key(text, line(shade, marker=shape, markersize=4), one)
        if is_gap:
            zero_line(one)
        if choices.few_subjects(fit, lengths[[place]])[0]:
            panels.note(f"Under {choices.FEW_SUBJECTS} subjects are near this length.", one)
        title = f"Difference from {by}: {labels[0]}" if is_gap else wording.centre_label(fit, name)
        panels.note(f"T = {wording.duration(fit, lengths[place])}.", one)
        if len(lengths) > 1:
            title += f", T\u00a0=\u00a0{number(lengths[place])}"
        measure = "Difference in " * is_gap + wording.value_label(fit, name)
        panels.label(one, title, wording.time_label(fit), measure)
    return panels.finish()
