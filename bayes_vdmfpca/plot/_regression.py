"""The surface of a regression on the whole curves."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._components.bands import bands
from .._results.fit import Fit
from .._results.regression import Regression
from .._results.tables.choices import Names, chosen_variables
from .._results.tables.effects import is_clear
from .._results.tables.wording import transform, unit, with_unit
from ._canvas import AxesLike
from ._lengths import chosen_lengths, curve_panels, heat_maps, map_lengths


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
    fit, names, texts, failed = _described(result, variables)
    draws = result.coefficient_function(chosen_lengths(fit, domain_length))
    band = bands(draws.sel(variable=names), ci_prob, simultaneous)
    return curve_panels(fit, ax, band, texts, signed=True, note=failed)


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

    Where the band holds zero, β is too uncertain to read, and the map is grey.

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
    fit, names, texts, failed = _described(result, variables)
    lengths, note = map_lengths(fit, domain_length, relative)
    band = bands(result.coefficient_function(lengths).sel(variable=names), ci_prob)
    band["clear"] = is_clear(band)
    return heat_maps(fit, ax, band, texts, relative, signed=True, note=f"{failed} {note}".strip())


def _described(result: Regression[Fit], variables: Names) -> tuple[Fit, list[str], list[Any], str]:
    """The fit, the variables, each one's title and unit, and a note if the regression failed."""
    if not isinstance(result, Regression):
        raise TypeError(f"result must come from Fit.regress, not be a {type(result).__name__}.")
    fit, quantity, texts = result.fit, "log odds" if result.binary else result.outcome, []
    for name in (names := chosen_variables(fit, variables)):
        scale = transform(fit, name)
        step = with_unit("unit", unit(fit, name)) if scale == "none" else f"unit of {scale}"
        texts.append((f"{name} and {result.outcome}", f"β: {quantity} per {step}"))
    return fit, names, texts, "" if result.converged else "The regression FAILED its checks."
