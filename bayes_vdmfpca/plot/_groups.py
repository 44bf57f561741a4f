"""The components of groups and of levels, and clusters side by side."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from .._results.group_components import ComponentComparison
from .._results.levels import Levels
from .._results.tables.choices import LEADING, Names, chosen_variables, few_subjects
from .._results.tables.makeup import readable_variables
from .._results.tables.wording import (
    band_note,
    change_label,
    duration,
    length_label,
    level,
    time_label,
)
from ._canvas import (
    BLUE,
    GREY,
    AxesLike,
    Panels,
    group_colours,
    line,
    literal,
    marker,
    ribbon,
    zero_line,
)
from ._lengths import UNSEPARATED, hatch, length_grid, one_length, scale_length_axis

_N_LENGTHS, _MOST_NAMED, _MOST_CLUSTERS = 11, 25, 300


def component_comparison(
    found: ComponentComparison,
    domain_length: float | None = None,
    *,
    variables: Names = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Each group's aligned components, as what one SD of score adds, with the test's verdict.

    Parameters
    ----------
    found : ComponentComparison
        From `compare_components`.
    domain_length : float, optional
        One length. By default the median of those that all groups have.
    variables : list of str, optional
        By default all, up to the six that count most in the first components.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, component).
    """
    if not isinstance(found, ComponentComparison):
        raise TypeError(f"found must be from vd.compare_components, not a {type(found).__name__}.")
    fit = found._fit
    length = one_length(fit, np.median(found.lengths) if domain_length is None else domain_length)
    angle = bands(found.angle(length), ci_prob).squeeze()
    note = (
        f"{found.verdict()} Largest angle: {angle['mean']:.0f}° ({angle['lower']:.0f}° to "
        f"{angle['upper']:.0f}°)."
    )
    sizes, every = found.sizes, _per_sd(found, length)
    curves = {
        f"{sizes.name}: {label} (n\u00a0=\u00a0{n:,})": every.sel(group=label)
        for label, n in sizes.items()
    }
    shades = group_colours(sizes.index)
    return _overlaid(fit, curves, shades, variables, note, ci_prob, ax)


def level_components(
    levels: Levels,
    domain_length: float | None = None,
    *,
    variables: Names = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """The first components between clusters and within them, as what one SD of score adds.

    Parameters
    ----------
    levels : Levels
        From `Fit.levels`.
    domain_length : float, optional
        One length. By default the median.
    variables : list of str, optional
        By default all, up to the six that count most in the first components.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, component).
    """
    length = one_length(fit := _fit_of(levels), domain_length)
    curves = {
        f"{name} clusters of {levels.column}": _per_sd(part, length)[:, :, :LEADING]
        for name, part in (("Within", levels.within), ("Between", levels.between))
    }
    note = "Each level has its own order and signs."
    return _overlaid(fit, curves, group_colours(curves), variables, note, ci_prob, ax)


def level_shares(
    levels: Levels,
    domain_length: ArrayLike | None = None,
    *,
    variables: Names = None,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """The share of each variable's variance that lies between clusters, against the length.

    Parameters
    ----------
    levels : Levels
        From `Fit.levels`.
    domain_length : list of float, optional
        By default a grid over the lengths seen.
    variables : list of str, optional
        By default all.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    names = chosen_variables(fit := _fit_of(levels), variables)
    band = bands(levels.share(lengths := length_grid(fit, domain_length, _N_LENGTHS)), ci_prob)
    panels = Panels(fit, ax, len(names), note=band_note(ci_prob))
    for one, name in zip(panels.axes, names, strict=True):
        ribbon(one, lengths, band.sel(variable=name), BLUE)
        scale_length_axis(one, "x", lengths)
        hatch(panels, one, "x", lengths, few_subjects(fit, lengths))
        panels.label_shares(one, name, length_label(fit), f"Between clusters of {levels.column}")
    return panels.finish()


def cluster_curves(
    levels: Levels,
    domain_length: float | None = None,
    *,
    variables: Names = None,
    min_subjects: int = 1,
    show_ids: bool = True,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """The clusters side by side: their departures from the mean, and the averages of those.

    Parameters
    ----------
    levels : Levels
        From `Fit.levels`.
    domain_length : float, optional
        One length. By default the median.
    variables : list of str, optional
        By default all, up to the six that count most in the first components.
    min_subjects : int
        Leave out smaller clusters. At most the 300 largest are drawn.
    show_ids : bool
        Name the clusters, if there are at most 25.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, 2): the curves, and their averages in order, with intervals.
    """
    names, note = readable_variables(fit := _fit_of(levels), variables, None)
    length, sizes = one_length(fit, domain_length), levels.sizes
    shown = sizes[sizes >= min_subjects].nlargest(_MOST_CLUSTERS).index
    if shown.empty:
        raise ValueError(f"No cluster has {min_subjects} subjects. The largest has {sizes.max()}.")
    draws = levels.cluster_curves(length, clusters=shown).isel(domain_length=0)
    panels = Panels(fit, ax, len(names), 2, note=note)
    panels.note(f"T = {duration(fit, length)}. Bars: {level(ci_prob)} credible intervals.")
    panels.note(
        f"The {len(shown):,} largest of {len(sizes):,} clusters." * (len(shown) < len(sizes))
    )
    for (left, right), name in zip(panels.axes, names, strict=True):
        own, place = draws.sel(variable=name), np.arange(1, len(shown) + 1)
        band = bands(own.mean("position"), ci_prob).sortby("mean")
        style: dict[str, Any] = {
            "color": BLUE,
            "linewidth": 0.8,
            "alpha": min(4 / len(shown) ** 0.5, 1),
        }
        left.plot(own["time"], own.mean(("chain", "draw")).T, **style)
        right.vlines(place, band["lower"], band["upper"], **style)
        right.plot(place, band["mean"], ".", color=BLUE, markersize=4)
        if show_ids and len(shown) <= _MOST_NAMED:
            labels = [literal(label, 12, lines=1) for label in band["cluster"].values]
            right.set_xticks(place, labels, rotation=90, fontsize=7)
        across = time_label(fit), f"Clusters of {levels.column}, in order"
        for one, title, x in zip(
            (left, right), ("each cluster", "over the stay"), across, strict=True
        ):
            zero_line(one)
            panels.label(one, f"{name}, {title}", x, change_label(fit, name))
    return panels.finish()


def _fit_of(levels: Levels) -> Fit:
    if not isinstance(levels, Levels):
        raise TypeError(f"levels must be from fit.levels(), not a {type(levels).__name__}.")
    return object.__new__(Fit)._hold(levels._cohorts)


def _per_sd(source: Any, length: float) -> xr.DataArray:
    curves = source.eigenfunctions(length) * np.sqrt(source.eigenvalues(length))
    return curves.isel(domain_length=0)


def _overlaid(
    fit: Fit,
    curves: dict[str, xr.DataArray],
    shades: list[str],
    variables: Names,
    note: str,
    ci_prob: float,
    ax: AxesLike,
) -> np.ndarray:
    """Several sets of components on one grid of panels."""
    (names, few), first = readable_variables(fit, variables, None), next(iter(curves.values()))
    panels = Panels(fit, ax, len(names), min(x.sizes["component"] for x in curves.values()))
    held = f"T = {duration(fit, float(first['domain_length']))}."
    for text in (note, held, band_note(ci_prob), few):
        panels.note(text)
    for (row, column), one in np.ndenumerate(panels.axes):
        for code, (text, draws) in enumerate(curves.items()):
            band = bands(draws.sel(variable=names[row], component=column + 1), ci_prob)
            apart = bool(band.coords.get("separated", True))
            ribbon(one, band["time"], band, shades[code], "-" if apart else "--", marker(code))
            panels.key(text, line(shades[code], marker=marker(code), markersize=4))
            if not apart:
                panels.key(UNSEPARATED, line(GREY, "--"), one)
        zero_line(one)
        title = f"Component {column + 1}: {names[row]}"
        panels.label(one, title, time_label(fit), f"{change_label(fit, names[row])}, per SD")
    return panels.finish()
