"""A fit in the form that ArviZ takes. The two supported ArviZ versions differ only here."""

import copy
import inspect
from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from .._base.labels import sample_axes
from .._components.diagnostics import monitored_lengths
from .._components.draws import Draws
from .._components.population import Population
from .._subjects.replicates import replicate
from . import individuals
from .cohorts import Cohorts

ARVIZ_1 = int(az.__version__.split(".")[0]) >= 1
_SAMPLE = ("chain", "draw")
_MOST_VALUES = 40_000_000  # replicated readings. With more, only a few draws are replicated.
_FEW_DRAWS, _PRIOR_DRAWS, _POSITIONS = 200, 500, np.linspace(0.025, 0.975, 20)
_STATISTIC_NAMES = {
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}
_PRIOR_STREAM, _REPLICATE_STREAM = 1, 2


def build_idata(cohorts: Cohorts) -> Any:
    draws, state, posterior = cohorts.draws, cohorts.state, _reported(cohorts.population)
    places = {name: posterior[name] for name in _SAMPLE}
    splines = {
        "log_scale": ((*_SAMPLE, "scale"), draws.log_scale),
        "coefficients": ((*_SAMPLE, "coefficient"), draws.coefficients),
    }
    groups = {
        "posterior": posterior,
        "posterior_splines": xr.Dataset(splines, places | {"scale": list(draws.prior.scale_names)}),
    }
    if draws.hazards and draws.structure.endings:
        hazards = (*_SAMPLE, "ending", "hazard_term"), draws.by_chain(draws.hazards.values)
        groups["posterior_splines"]["hazard_coefficients"] = hazards
        groups["posterior_splines"].coords["ending"] = list(draws.structure.endings.kinds)
    sources = {"posterior_predictive": draws}
    if np.isfinite(draws.prior.base_sd).all():  # the prior of a user's own graph is not known
        rng = np.random.default_rng([draws.seed, _PRIOR_STREAM])
        log_scale, coefficients = draws.prior.draw(_PRIOR_DRAWS, rng)
        prior = replace(draws, coefficients=coefficients[None], log_scale=log_scale[None])
        if draws.hazards:  # they only say how a prior's mean is shared between the endings
            prior = replace(prior, hazards=draws.hazards.take(np.zeros(1, dtype=int)))
        groups["prior"] = _reported(Population(replace(state, draws=prior)))
        sources["prior_predictive"] = prior
    if state.statistics:
        groups["sample_stats"] = sample_stats(state.statistics)
    if state.data is not None:
        groups["log_likelihood"] = as_group(individuals.log_likelihood(cohorts))
        groups |= _readings(cohorts, sources)
    for group in groups.values():
        group.attrs.update(inference=posterior["noise_sd"].attrs["inference"])
    return container(groups)


def sample_stats(statistics: dict[str, np.ndarray]) -> xr.Dataset:
    named = {_STATISTIC_NAMES.get(name, name): (_SAMPLE, one) for name, one in statistics.items()}
    return xr.Dataset(named, sample_axes(next(iter(statistics.values())).shape))


def container(groups: dict[str, xr.Dataset]) -> Any:
    return xr.DataTree.from_dict(groups) if ARVIZ_1 else az.InferenceData(**groups)


def as_group(density: xr.DataArray) -> xr.Dataset:
    return density.reset_coords(drop=True).to_dataset(name="readings")


def pointwise_loo(loo: Any) -> xr.DataArray:
    return loo.elpd_i if ARVIZ_1 else loo.loo_i


def with_pointwise(loo: Any, values: np.ndarray) -> Any:
    """A result of `az.loo` that holds these log predictive densities, with no Pareto k."""
    loo, names = (
        copy.copy(loo),
        ("elpd", "p", "elpd_i") if ARVIZ_1 else ("elpd_loo", "p_loo", "loo_i"),
    )
    penalty = getattr(loo, names[1]) + getattr(loo, names[0]) - values.sum()
    changed = dict(
        zip(names, (values.sum(), penalty, pointwise_loo(loo).copy(data=values)), strict=True)
    )
    changed |= {"se": np.sqrt(len(values) * values.var()), "warning": False}
    for name, value in (changed | {"pareto_k": xr.zeros_like(loo.pareto_k)}).items():
        setattr(loo, name, value)
    return loo


def compare(candidates: dict[str, Any], method: str) -> pd.DataFrame:
    """Unrounded, which later versions of ArviZ must be asked for."""
    rounds = "round_to" in inspect.signature(az.compare).parameters
    return az.compare(candidates, method=method, **({"round_to": "none"} if rounds else {}))


def _reported(population: Population) -> xr.Dataset:
    """Few enough quantities for one trace plot."""
    lengths = monitored_lengths(population)
    quantities = {
        "noise_sd": population.noise_sd(),
        "mean_level": population.mean_function(lengths, _POSITIONS).mean("position"),
        # ArviZ 1 mislabels its summary unless all arrays give their dimensions in one order.
        "eigenvalue": population.eigenvalues(lengths)[:, :, :3].transpose(..., "component"),
    }
    reported = xr.Dataset({name: one.reset_coords(drop=True) for name, one in quantities.items()})
    rounded = [float(f"{length:.4g}") for length in lengths]
    if len(set(rounded)) == len(rounded):
        reported = reported.assign_coords(domain_length=rounded)
    return reported.rename(variable="outcome")  # ArviZ keeps that name for a dimension of its own


def _readings(cohorts: Cohorts, sources: dict[str, Draws]) -> dict[str, xr.Dataset]:
    """The observed and the replicated readings: an array for each variable.

    The likelihood is by subject. So for `az.loo_pit`, ``readings`` sums each subject up, as the
    mean of its standardised readings.
    """
    data, cohort = cohorts.cohort(None)
    # A tree takes "/" for a path.
    variables = cohorts.structure.variables
    names = [one.name.replace("/", "_") + "_" * (one.name == "readings") for one in variables]
    own = [data._readings.variable == j for j in range(len(names))]
    subject, time, value = data._readings.subject, data._readings.time, data._readings.value
    places = {f"{name} reading": np.arange(own[j].sum()) for j, name in enumerate(names)}
    counts = np.maximum(np.bincount(subject, minlength=data.n_subjects), 1)

    def labelled(parts: list[np.ndarray], *dims: str) -> xr.Dataset:
        arrays, totals = {}, np.zeros((data.n_subjects, *parts[0].shape[:-1]))
        for name, variable, rows, values in zip(names, variables, own, parts, strict=True):
            arrays[name] = (*dims, f"{name} reading"), values
            with np.errstate(divide="ignore", invalid="ignore"):  # a prior draw may reach a bound
                standardised = variable.scaling.to_model(values)
                np.add.at(totals, subject[rows], np.moveaxis(standardised, -1, 0))
        arrays["readings"] = (*dims, "subject"), np.moveaxis(totals, 0, -1) / counts
        return xr.Dataset(arrays, places | {"subject": data.subject_ids.to_numpy()})

    constant = xr.Dataset(coords=places)
    for name, rows in zip(names, own, strict=True):
        constant[f"{name} subject"] = f"{name} reading", np.asarray(data.subject_ids)[subject[rows]]
        constant[f"{name} time"] = f"{name} reading", time[rows]
    groups = {"observed_data": labelled([value[rows] for rows in own]), "constant_data": constant}

    rng = np.random.default_rng([cohorts.draws.seed, _REPLICATE_STREAM])
    room = _MOST_VALUES // len(value)
    for group, source in sources.items():
        every = source is cohorts.draws and source.size <= room
        n_draws = source.size if every else int(np.clip(room // 2, 4, _FEW_DRAWS))
        some = source.thin(n_draws)
        replicated = labelled([some.by_chain(x) for x in replicate(some, cohort, rng)], *_SAMPLE)
        labels = {"chain": np.arange(some.shape[0]), "draw": source.kept_by_thinning(n_draws)}
        groups[group] = replicated.assign_coords(labels)
    return groups
