"""A fit in the form that ArviZ takes. The two supported ArviZ versions differ only here."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import arviz as az
import numpy as np
import xarray as xr

from .diagnostics import monitored_lengths
from .draws import Draws
from .replicates import replicate

if TYPE_CHECKING:
    from .fit import Fit

_PREDICTIVE_DRAWS, _PREDICTIVE_VALUES = 200, 20_000_000  # the most draws, and numbers, kept
_PRIOR_DRAWS = 500
_STATISTIC_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_PRIOR_STREAM, _REPLICATE_STREAM = 1, 2


def build_idata(fit: "Fit") -> Any:
    draws, sample = fit._draws, ("chain", "draw")
    rng = np.random.default_rng([draws.seed, _PRIOR_STREAM])
    log_scale, coefficients = draws.prior.draw(_PRIOR_DRAWS, rng)
    prior = replace(draws, coefficients=coefficients[None], log_scale=log_scale[None])
    posterior = _reported(fit)
    places = {name: posterior[name] for name in sample}
    groups = {
        "posterior": posterior,
        "posterior_splines": xr.Dataset(
            {
                "log_scale": ((*sample, "scale"), draws.log_scale),
                "coefficients": ((*sample, "coefficient"), draws.coefficients),
            },
            {**places, "scale": list(draws.prior.scale_names)},
        ),
        "prior": _reported(type(fit)(replace(fit._state, draws=prior))),
    }
    if statistics := fit._state.statistics:
        named = {
            _STATISTIC_NAMES.get(name, name): (sample, one) for name, one in statistics.items()
        }
        groups["sample_stats"] = xr.Dataset(named, places)
    if fit.data is not None:
        density = fit.log_likelihood().reset_coords(drop=True)
        groups["log_likelihood"] = density.to_dataset(name="readings")
        groups |= _readings(fit, prior)
    for group in groups.values():
        group.attrs.update(inference=posterior["noise_sd"].attrs["inference"])
    if int(az.__version__.split(".")[0]) >= 1:
        return xr.DataTree.from_dict(groups)
    return az.InferenceData(**groups)


def _reported(fit: "Fit") -> xr.Dataset:
    """Few enough quantities for one trace plot."""
    lengths = monitored_lengths(fit)
    quantities = {
        "noise_sd": fit.noise_sd(),
        "mean_level": fit.mean_function(lengths, np.linspace(0.025, 0.975, 20)).mean("position"),
        # ArviZ 1 mislabels its summary unless all arrays give their dimensions in one order.
        "eigenvalue": fit.eigenvalues(lengths)[:, :, :3].transpose(..., "component"),
    }
    reported = xr.Dataset({name: one.reset_coords(drop=True) for name, one in quantities.items()})
    rounded = [float(f"{length:.4g}") for length in lengths]
    if len(set(rounded)) == len(rounded):
        reported = reported.assign_coords(domain_length=rounded)
    # ArviZ keeps the name "variable" for a dimension of its own.
    return reported.rename(variable="outcome")


def _readings(fit: "Fit", prior: Draws) -> dict[str, xr.Dataset]:
    """The observed and the replicated readings: one array for each variable."""
    data, cohort = fit._cohort(None)
    names = [name.replace("/", "_") for name in fit.variables]  # a tree takes "/" for a path
    dims = [f"{name} reading" for name in names]
    observed, constant = xr.Dataset(), xr.Dataset()
    readings = data._readings
    for j, (name, dim) in enumerate(zip(names, dims, strict=True)):
        own = readings.variable == j
        observed[name] = dim, readings.value[own]
        constant[f"{name} subject"] = dim, np.asarray(data.subject_ids)[readings.subject[own]]
        constant[f"{name} time"] = dim, readings.time[own]
    places = {dim: np.arange(observed.sizes[dim]) for dim in dims}
    groups = {
        "observed_data": observed.assign_coords(places),
        "constant_data": constant.assign_coords(places),
    }

    n_draws = int(np.clip(_PREDICTIVE_VALUES // data.n_readings, 4, _PREDICTIVE_DRAWS))
    rng = np.random.default_rng([prior.seed, _REPLICATE_STREAM])
    for group, source in (("posterior_predictive", fit._draws), ("prior_predictive", prior)):
        few = source.thin(n_draws)
        parts = zip(names, dims, replicate(few, cohort, rng), strict=True)
        groups[group] = xr.Dataset(
            {name: (("chain", "draw", dim), few.by_chain(values)) for name, dim, values in parts},
            {"chain": np.arange(few.shape[0]), "draw": source.kept_by_thinning(n_draws), **places},
        )
    return groups
