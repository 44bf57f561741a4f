"""The surface of a regression on the whole curves."""

import numpy as np
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from .._results.regression import Regression
from .._results.tables.choices import Names, chosen_variables
from .._results.tables.wording import band_note, time_label, transform, unit, with_unit
from ._canvas import AxesLike, Panels, zero_line
from ._lengths import chosen_lengths, curves_by_length, heat_maps, map_lengths


def coefficient_curves(
    result: Regression[Fit],
    domain_length: ArrayLike | None = None,
    *,
    variables: Names = None,
    ci_prob: float = 0.95,
    simultaneous: bool = False,
    ax: AxesLike = None,
) -> np.ndarray:
    """A regression's β against time for a few window lengths, with bands.

    Where β is above zero, a higher value at that time goes with a higher outcome.

    Parameters
    ----------
    result : Regression
        From `Fit.regress`.
    domain_length : list of float, optional
        By default a short, the median and a long length.
    variables : list of str, optional
    ci_prob : float
    simultaneous : bool
        Draw bands that hold each whole curve, in place of each point.
    ax : array of Axes, optional

    Returns
    -------
    numpy.ndarray of Axes
        One for each variable.
    """
    fit = _fit_of(result)
    names = chosen_variables(fit, variables)
    draws = result.coefficient_function(chosen_lengths(fit, domain_length))
    band = bands(draws.sel(variable=names), ci_prob, simultaneous)
    panels = _panels(result, ax, len(names))
    panels.note(band_note(ci_prob, simultaneous))
    for index, (one, name) in enumerate(zip(panels.axes, names, strict=True)):
        zero_line(one)
        curves_by_length(panels, one, fit, band.isel(variable=index))
        title, quantity = _labels(result, name)
        panels.label(one, title, time_label(fit), quantity)
    return panels.finish()


def coefficient_surface(
    result: Regression[Fit],
    domain_length: ArrayLike | None = None,
    *,
    variables: Names = None,
    relative: bool = False,
    ci_prob: float = 0.95,
    ax: AxesLike = None,
) -> np.ndarray:
    """Heat maps of a regression's β over time and window length, and of its uncertainty.

    Parameters
    ----------
    result : Regression
        From `Fit.regress`.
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
        Shaped (variable, 2): β, and the half-width of its band.
    """
    fit = _fit_of(result)
    names = chosen_variables(fit, variables)
    lengths, note = map_lengths(fit, domain_length, relative)
    band = bands(result.coefficient_function(lengths).sel(variable=names), ci_prob)
    panels = _panels(result, ax, len(names), 2)
    panels.note(note)
    return heat_maps(panels, fit, band, [_labels(result, x) for x in names], relative, signed=True)


def _fit_of(result: Regression[Fit]) -> Fit:
    if not isinstance(result, Regression):
        raise TypeError(f"result must come from Fit.regress, not be a {type(result).__name__}.")
    return result.fit


def _panels(result: Regression[Fit], ax: AxesLike, *shape: int) -> Panels:
    panels = Panels(result.fit, ax, *shape, scale=1.1)
    panels.note("" if result.converged else "The regression FAILED its checks.")
    return panels


def _labels(result: Regression[Fit], variable: str) -> tuple[str, str]:
    scale = transform(result.fit, variable)
    own = unit(result.fit, variable)
    step = with_unit("unit", own) if scale == "none" else f"unit of {scale}"
    quantity = "log odds" if result.binary else result.outcome
    return f"{variable} and {result.outcome}", f"β: {quantity} per {step}"
