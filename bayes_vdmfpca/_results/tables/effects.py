"""What components, covariates, endings and outcomes go with, in the readings' own units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..._components.bands import bands
from ..._files.privacy import level_counts
from ..fit import Fit
from ..regression import Regression
from .choices import CURVE_DRAWS, GRID_DRAWS, seen_length
from .wording import transform

THIRDS, WHOLE = ("early", "midway", "late"), "throughout"
_ALIKE = 0.7  # the cosine above which two shapes are the same pattern
_POSITIONS = (np.arange(60) + 0.5) / 60


def rare_terms(fit: Fit, fewest: int) -> list[str]:
    """The covariates' terms that rest on fewer subjects, and so show those subjects' curves."""
    rare, by_column = [], level_counts(fit._state)
    for label, term in fit.covariate_terms.iterrows():
        counts = by_column.get(term["column"], {})
        sides = [counts[level] for level in term[["level", "reference"]].dropna()]
        if min(sides or [fit.n_subjects - max(counts.values(), default=0)]) < fewest:
            rare.append(label)
    return rare


def shapes(fit: Fit, lengths: Any, per_sd: bool = True) -> xr.DataArray:
    functions = fit.eigenfunctions(lengths)
    return functions * np.sqrt(fit.eigenvalues(lengths)) if per_sd else functions


def weighted_shapes(fit: Fit, length: float) -> np.ndarray:
    """Shaped (component, variable, position), with the variables on a common scale."""
    curves = shapes(fit.thin(GRID_DRAWS), seen_length(fit, length)).mean(("chain", "draw"))
    return curves.to_numpy()[:, :, 0] * np.sqrt(list(fit.weights.values()))[:, None]


def changed_patterns(fit: Fit, length: float) -> np.ndarray:
    """The components that are another pattern at `length` than at the median."""
    a, b = (weighted_shapes(fit, one) for one in (fit.lengths.median, length))
    ab, aa, bb = (np.sum(one, axis=(1, 2)) for one in (a * b, a * a, b * b))
    return np.flatnonzero(ab < _ALIKE * np.sqrt(aa * bb)) + 1


def typical_curves(
    fit: Fit, length: float, n_sd: float = 1.0, n_draws: int = GRID_DRAWS
) -> xr.DataArray:
    """In the variables' units, for a ``score`` of −1, 0 and 1 times `n_sd` on each component."""
    few, scores = fit.thin(n_draws), xr.DataArray([-n_sd, 0, n_sd], {"score": [-1, 0, 1]})
    curves = (shapes(few, length) * scores).isel(domain_length=0, drop=True)
    mean = few.mean_function(length).isel(domain_length=0, drop=True)
    for name in fit.variables:
        own = mean.sel(variable=name)
        moved = curves.sel(variable=name) + own.copy(data=fit.link(name, own))
        curves.loc[{"variable": name}] = fit.link(name, moved, inverse=True)
    return curves


def by_third(curves: xr.DataArray) -> xr.DataArray:
    """The averages over each third of an even grid of positions."""
    parts = np.array_split(np.arange(curves.sizes["position"]), len(THIRDS))
    means = [curves.isel(position=part).mean("position") for part in parts]
    return xr.concat(means, "third").assign_coords(third=list(THIRDS)).transpose(..., "third")


def variance_shares(fit: Fit, ci_prob: float) -> xr.Dataset:
    """At the median length."""
    draws = fit.thin(CURVE_DRAWS).explained_variance_ratio(fit.lengths.median)
    return bands(draws, ci_prob).isel(domain_length=0)


def mean_at(fit: Fit, position: float, ending: Any = None) -> xr.DataArray:
    """Draws by variable, at one position in a stay of the median length."""
    draws = fit.thin(CURVE_DRAWS).mean_function(fit.lengths.median, position, ending=ending)
    return draws.squeeze(["domain_length", "position"], drop=True)


def clear_changes(change: xr.DataArray, ci_prob: float) -> Iterator[tuple[str, bool, xr.Dataset]]:
    """Each variable whose interval leaves zero, whether it is higher, and by how much."""
    for name in change["variable"].values.tolist():
        own = change.sel(variable=name)
        size = bands(own if own.mean() > 0 else -own, ci_prob)
        if size["lower"] > 0:
            yield name, bool(own.mean() > 0), size


def is_clear(band: xr.Dataset) -> xr.DataArray:
    return (band["lower"] > 0) | (band["upper"] < 0)


def covariate_averages(fit: Fit, terms: list[str], ci_prob: float) -> xr.Dataset:
    """Over a stay of the median length; ``clear`` if a band on all usual lengths leaves zero."""
    draws = fit.thin(CURVE_DRAWS).covariate_effects(fit.lengths.usual).sel(covariate=terms)
    average = bands(draws.sel(domain_length=fit.lengths.median).mean("position"), ci_prob)
    surface = ["domain_length", "position"]
    return average.assign(clear=is_clear(bands(draws, ci_prob, surface)).any(surface))


def regression_contrasts(result: Regression[Fit], ci_prob: float) -> xr.Dataset:
    """Odds ratios or differences for a ``step`` of each variable, throughout and in each third."""
    fit = result.fit
    steps = xr.DataArray([_round_step(fit, name) for name in fit.variables], dims="variable")
    surface = result.coefficient_function(fit.lengths.median, _POSITIONS)
    parts = by_third(surface.isel(domain_length=0, drop=True)) / len(THIRDS)
    parts = xr.concat([parts.sum("third").expand_dims(third=[WHOLE]), parts], "third")
    band = bands(parts * steps, ci_prob)
    return (band.map(np.exp) if result.binary else band).assign(step=steps, clear=is_clear(band))


def _round_step(fit: Fit, name: str) -> float:
    """On the model's scale: a doubling, one logit, or at most the SD between stays."""
    if (scale := transform(fit, name)) != "none":
        return np.log(2) if scale == "log" else 1.0
    median = fit.lengths.median
    sd = float(np.sqrt(fit.thin(20).univariate(name, 1).eigenvalues(median).mean() / median))
    power = 10 ** np.floor(np.log10(sd))
    return float(max(one for one in (1, 2, 5) if one * power <= sd * (1 + 1e-9)) * power)


def score_entry(matrix: xr.DataArray, a: str, b: str, correlation: bool) -> xr.DataArray:
    """Of the result of `Fit.score_covariance`."""
    ab, aa, bb = (matrix.sel(row=x, column=y, drop=True) for x, y in ((a, b), (a, a), (b, b)))
    return ab / np.sqrt(aa * bb) if correlation else ab
