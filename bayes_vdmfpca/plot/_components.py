"""The shapes of the components."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from ._canvas import BLUE, INK, ORANGE, AxesLike, Panels, line, ribbon, zero_line
from ._choices import CURVE_DRAWS, GRID_DRAWS, Names, Numbers, chosen_components, chosen_variables
from ._lengths import FEW_SUBJECTS, UNSEPARATED, chosen_lengths, curves_by_length, few_subjects
from ._maps import heat_maps, map_lengths
from ._wording import band_note, change_label, duration, joined, time_label, value_label

_NO_BREAK = "\u00a0"


def eigenfunctions(
    fit: Fit,
    domain_length: ArrayLike | None = None,
    *,
    components: Numbers = None,
    variables: Names = None,
    per_sd: bool = False,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """Eigenfunctions against time for a few window lengths, with bands.

    Parameters
    ----------
    fit : Fit
    domain_length : list of float, optional
        By default a short, the median and a long length.
    components : list of int, optional
        By default the first three.
    variables : list of str, optional
    per_sd : bool
        Multiply by the score's SD. The curves are then what one SD of score adds to the mean,
        and can be compared between lengths. Otherwise they are orthonormal, and shrink like 1/√T.
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve, in place of each point.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, component).
    """
    names, numbers = chosen_variables(fit, variables), chosen_components(fit, components)
    draws = shapes(fit.thin(CURVE_DRAWS), chosen_lengths(fit, domain_length), per_sd)
    band = bands(draws.sel(component=numbers, variable=names), ci_prob, simultaneous)
    panels = Panels(fit, ax, len(names), len(numbers))
    panels.note(band_note(ci_prob, simultaneous))
    for (row, column), one in np.ndenumerate(panels.axes):
        piece, name = band.isel(variable=row, component=column), names[row]
        zero_line(one)
        curves_by_length(panels, one, fit, piece)
        note_order(panels, one, piece)
        title = f"Component {numbers[column]}: {name}"
        panels.label(one, title, time_label(fit), _label(fit, name, per_sd))
    return panels.finish()


def eigenfunction_surface(
    fit: Fit,
    component: int = 1,
    domain_length: ArrayLike | None = None,
    *,
    variables: Names = None,
    per_sd: bool = False,
    relative: bool = False,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Heat maps of one eigenfunction over time and window length, and of its uncertainty.

    Parameters
    ----------
    fit : Fit
    component : int
    domain_length : list of float, optional
        The rows of the map. By default a grid over the lengths seen.
    variables : list of str, optional
    per_sd : bool
        Multiply by the score's SD, as in `eigenfunctions`.
    relative : bool
        Put the share of the window elapsed on the horizontal axis, in place of time.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, 2): the eigenfunction, and the half-width of its band.
    """
    names, (number,) = chosen_variables(fit, variables), chosen_components(fit, [component])
    lengths, note = map_lengths(fit, domain_length, relative)
    few = fit.thin(GRID_DRAWS)
    rows = (  # a length at a time, since all components of all lengths would be large
        bands(shapes(few, lengths[[i]], per_sd).sel(component=number, variable=names), ci_prob)
        for i in range(len(lengths))
    )
    band = xr.concat(list(rows), "domain_length", coords="minimal", compat="override")
    panels = Panels(fit, ax, len(names), 2, scale=1.1)
    panels.note(note)
    note_order(panels, None, band)
    for index, (row, name) in enumerate(zip(panels.axes, names, strict=True)):
        text = f"Component {number}: {name}", _label(fit, name, per_sd)
        heat_maps(panels, row, fit, band.isel(variable=index), text, relative, signed=True)
    return panels.finish()


def modes_of_variation(
    fit: Fit,
    domain_length: float | None = None,
    *,
    components: Numbers = None,
    variables: Names = None,
    n_sd: float = 1.0,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """The mean plus and minus each component, in the variables' own units.

    Parameters
    ----------
    fit : Fit
    domain_length : float, optional
        One length. By default the median.
    components : list of int, optional
        By default the first three.
    variables : list of str, optional
    n_sd : float
        How many SDs the high and the low score are from zero.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, component).
    """
    names, numbers = chosen_variables(fit, variables), chosen_components(fit, components)
    typical = fit.lengths.median
    lengths = chosen_lengths(fit, typical if domain_length is None else domain_length)
    if len(lengths) != 1:
        raise ValueError(f"domain_length must be one length, not {domain_length!r}.")
    if not 0 < n_sd < np.inf:
        raise ValueError(f"n_sd must be a positive number, not {n_sd!r}.")
    few = fit.thin(CURVE_DRAWS)
    means = few.mean_function(lengths).isel(domain_length=0)
    steps = shapes(few, lengths, per_sd=True).isel(domain_length=0)
    limits = bands(steps.sel(component=numbers), ci_prob).to_dataarray("limit")
    reach = abs(limits).max(("limit", "component"))
    panels = Panels(fit, ax, len(names), len(numbers))
    panels.note(f"T = {duration(fit, lengths[0])}. {band_note(ci_prob)}")
    if few_subjects(fit, lengths)[0]:
        panels.note(f"Under {FEW_SUBJECTS} subjects are near this length.")
    panels.key("Score 0", line(INK, linewidth=1))
    for (row, column), one in np.ndenumerate(panels.axes):
        name = names[row]
        mean, step = means.sel(variable=name), steps.sel(variable=name, component=numbers[column])
        centre, style = mean.mean(("chain", "draw")), "-" if step["separated"] else "--"
        one.plot(mean["time"], centre, color=INK, linewidth=1)
        for sign, shade, shape in ((1, ORANGE, "^"), (-1, BLUE, "v")):
            band = bands(shifted(fit, name, mean, sign * n_sd * step), ci_prob)
            ribbon(one, mean["time"], band, shade, style)
            one.plot(mean["time"][5::10], band["mean"][5::10], shape, color=shade, markersize=4)
            text = f"{'+' if sign > 0 else '−'}{n_sd:g} SD"
            panels.key(text, line(shade, marker=shape, markersize=4))
            # One scale for a variable's panels, so that a small component looks small.
            limit = shifted(fit, name, centre, sign * n_sd * reach.sel(variable=name))
            one.update_datalim(np.column_stack([mean["time"], limit]))
        one.autoscale_view()
        if not step["separated"]:
            panels.key(UNSEPARATED, line(INK, "--"), one)
        note_order(panels, one, step)
        title = f"Component {numbers[column]}: {name}"
        panels.label(one, title, time_label(fit), value_label(fit, name))
    return panels.finish()


def shapes(fit: Fit, lengths: np.ndarray, per_sd: bool) -> xr.DataArray:
    functions = fit.eigenfunctions(lengths)
    return functions * np.sqrt(fit.eigenvalues(lengths)) if per_sd else functions


def shifted(fit: Fit, variable: str, mean: xr.DataArray, step: xr.DataArray) -> xr.DataArray:
    """A curve in the user's units, moved by a step that is on the transformed scale."""
    moved = fit.link(variable, mean) + step.to_numpy()
    return mean.copy(data=fit.link(variable, moved, inverse=True))


def note_order(panels: Panels, ax: Axes | None, result: xr.Dataset | xr.DataArray) -> None:
    changing = np.atleast_1d(result["component"])[np.atleast_1d(result["order_changes"])]
    if len(changing):
        which = joined([str(number) for number in changing])
        panels.note(f"Rank changes along T: component{'s' * (len(changing) > 1)} {which}.", ax)


def _label(fit: Fit, variable: str, per_sd: bool) -> str:
    per = "per SD of score" if per_sd else "per unit of score"
    return f"{change_label(fit, variable)} {per.replace(' ', _NO_BREAK)}"
