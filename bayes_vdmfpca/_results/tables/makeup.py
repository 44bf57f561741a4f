"""Which variables make up each component."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..fit import Fit
from .choices import GRID_DRAWS, Names, chosen_components, chosen_variables, require_fit

MOST_VARIABLES = 6  # that a grid of panels can show and still be read
_ONE_WAY = 0.9  # of a curve's energy on one side of zero, for it to have a direction


def variable_shares(fit: Fit, length: float) -> xr.DataArray:
    """Draws over (component, variable) that sum to 1 in each component. The coordinate
    ``direction`` is 1 or −1 where a high score raises or lowers the variable, and 0 if both."""
    curves = fit.thin(GRID_DRAWS).eigenfunctions(length).isel(domain_length=0, drop=True)
    weights = xr.DataArray(list(fit.weights.values()), dims="variable")
    energy = weights * (curves**2).integrate("position")
    mean = curves.mean(("chain", "draw"))
    above = (mean.clip(min=0) ** 2).sum("position") / (mean**2).sum("position")
    direction = (above > _ONE_WAY).astype(int) - (above < 1 - _ONE_WAY)
    shares = (energy / energy.sum("variable")).transpose(..., "component", "variable")
    return shares.assign_coords(direction=direction)


def leading_variables(fit: Fit, most: int, components: Sequence[int] | None = None) -> list[str]:
    """Those with most of these components' variance at the median length, in the fit's order."""
    if len(fit.variables) <= most:
        return list(fit.variables)
    median = fit.lengths.median
    held = variable_shares(fit, median) * fit.thin(GRID_DRAWS).eigenvalues(median)
    totals = held.sel(component=chosen_components(fit, components)).groupby("variable").sum(...)
    ranked = np.argsort(-totals.sel(variable=list(fit.variables)).to_numpy())
    return [fit.variables[j] for j in sorted(ranked[:most])]


def readable_variables(
    fit: Fit, variables: Names, components: Sequence[int] | None
) -> tuple[list[str], str]:
    """Those asked for, or else the leading ones, with a note if that leaves others out."""
    require_fit(fit)
    if variables is not None or len(fit.variables) <= MOST_VARIABLES:
        return chosen_variables(fit, variables), ""
    note = f"The {MOST_VARIABLES} of {len(fit.variables)} variables that count most."
    return leading_variables(fit, MOST_VARIABLES, components), note
