"""The shapes of the components."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from .._results.tables.choices import (
    CURVE_DRAWS,
    FEW_SUBJECTS,
    GRID_DRAWS,
    Names,
    Numbers,
    chosen_components,
    few_subjects,
)
from .._results.tables.effects import shapes, typical_curves
from .._results.tables.makeup import readable_variables
from .._results.tables.wording import band_note, change_label, duration, time_label, value_label
from ._canvas import BLUE, INK, ORANGE, AxesLike, Panels, line, ribbon
from ._lengths import (
    UNSEPARATED,
    chosen_lengths,
    curve_panels,
    heat_maps,
    map_lengths,
    note_order,
    one_length,
)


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
        By default all, up to the six that count most in these components.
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
    names, note = readable_variables(fit, variables, numbers := chosen_components(fit, components))
    draws = shapes(fit.thin(CURVE_DRAWS), chosen_lengths(fit, domain_length), per_sd)
    band = bands(draws.sel(component=numbers, variable=names), ci_prob, simultaneous)
    texts = [_labels(fit, name, number, per_sd) for name in names for number in numbers]
    return curve_panels(fit, ax, band.transpose("variable", ...), texts, signed=True, note=note)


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
        By default all, up to the six that count most in these components.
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
    (number,) = chosen_components(fit, [component])
    names, chosen = readable_variables(fit, variables, [number])
    lengths, note = map_lengths(fit, domain_length, relative)
    few = fit.thin(GRID_DRAWS)
    rows = (  # a length at a time, since all components of all lengths would be large
        bands(shapes(few, lengths[[i]], per_sd).sel(component=number, variable=names), ci_prob)
        for i in range(len(lengths))
    )
    band = xr.concat(list(rows), "domain_length", coords="minimal", compat="override")
    texts = [_labels(fit, name, number, per_sd) for name in names]
    return heat_maps(fit, ax, band, texts, relative, signed=True, note=f"{chosen} {note}".strip())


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
        By default all, up to the six that count most in these components.
    n_sd : float
        How many SDs the high and the low score are from zero.
    ci_prob : float
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        Shaped (variable, component).
    """
    names, note = readable_variables(fit, variables, numbers := chosen_components(fit, components))
    length = one_length(fit, domain_length)
    if not 0 < n_sd < np.inf:
        raise ValueError(f"n_sd must be a positive number, not {n_sd!r}.")
    curves = typical_curves(fit, length, n_sd, CURVE_DRAWS).sel(component=numbers)
    every, time = bands(curves, ci_prob), curves["position"] * length
    panels = Panels(fit, ax, len(names), len(numbers), note=note)
    panels.note(f"T = {duration(fit, length)}. {band_note(ci_prob)}")
    if few_subjects(fit, np.array([length]))[0]:
        panels.note(f"Under {FEW_SUBJECTS} subjects are near this length.")
    panels.key("Score 0", line(INK, linewidth=1))
    for (row, column), one in np.ndenumerate(panels.axes):
        own = every.sel(variable=(name := names[row]))
        step = own.isel(component=column)
        style = "-" if step["separated"] else "--"
        one.plot(time, step["mean"].sel(score=0), color=INK, linewidth=1)
        for sign, shade, shape in ((1, ORANGE, "^"), (-1, BLUE, "v")):
            ribbon(one, time, step.sel(score=sign), shade, style, shape)
            text = f"{'+' if sign > 0 else '−'}{n_sd:g} SD"
            panels.key(text, line(shade, marker=shape, markersize=4))
        # One scale for a variable's panels, so that a small component looks small.
        one.update_datalim([(0, own["lower"].min().item()), (0, own["upper"].max().item())])
        one.autoscale_view()
        if not step["separated"]:
            panels.key(UNSEPARATED, line(INK, "--"), one)
        note_order(panels, one, step)
        title = f"Component {numbers[column]}: {name}"
        panels.label(one, title, time_label(fit), value_label(fit, name))
    return panels.finish()


def _labels(fit: Fit, variable: str, number: int, per_sd: bool) -> tuple[str, str]:
    per = f"per\xa0{'SD' if per_sd else 'unit'}\xa0of\xa0score"  # kept on one line
    return f"Component {number}: {variable}", f"{change_label(fit, variable)} {per}"
