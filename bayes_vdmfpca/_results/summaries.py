"""Tables and sentences about a fit."""

import numpy as np
import pandas as pd

from .._base.numbers import number
from .._components.population import failed_checks
from .._components.steps import Step, steps_table
from .._data.container import FunctionalData
from .._model.structure import Structure
from .cohorts import Cohorts
from .readings import checks

_SAMPLERS = {"nuts": "NUTS", "pymc": "Drawn from the graph in PyMC"}
_TEMPERING = "tempered risks"
_MANY_LIMITS = 0.2  # of a variable's readings


def steps(cohorts: Cohorts) -> pd.DataFrame:
    """Each way in which this fit differs from plain draws of the explicit graph on all readings.

    For a fit with endings, the first call learns `trust`, which takes seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each: its name as ``step``, its ``size``, and its ``meaning`` in a sentence. An
        older file says what it does not know.

    Examples
    --------
    >>> list(fit.steps())
    ['step', 'size', 'meaning']
    """
    recorded = list(cohorts.state.steps)
    if cohorts.structure.endings:
        meaning = (
            "In risks and forecasts, the likelihood of an open stay's readings was raised to the "
            f"power {cohorts.trust:g}, which best foretold the ends of held-out stays."
        )
        recorded.append(Step(_TEMPERING, cohorts.trust, meaning))
    return steps_table(recorded)


def pilot(cohorts: Cohorts) -> pd.DataFrame:
    """What the pilot fit chose and the posterior holds fixed: a row a variable.

    Returns
    -------
    pandas.DataFrame
        Its transform, rank, numbers of splines, short-range terms and rules for noise.
    """
    structure = cohorts.structure
    process, rules = structure.pilot.process, structure.pilot.screening
    share, reach = process.variances[:-1].sum(axis=0), process.ranges @ process.variances[:-1]
    columns = {
        "transform": [variable.scaling.transform for variable in structure.variables],
        "rank": np.diff(structure.starts),
        "n_basis": structure.n_basis,
        "n_length_basis": structure.axes.length.size,
        "short_range_share": share,
        "short_range_reach": reach / np.where(share, share, np.nan),
        "noise_level_dof": rules.level_dof,
        "outlier_rate": rules.wild_rate,
    }
    return pd.DataFrame(columns, index=pd.Index(structure.names, name="variable"))


def summary(cohorts: Cohorts) -> str:
    """A few lines on the data, the model and whether the fit can be trusted.

    Returns
    -------
    str
    """
    return "\n".join(f"{name + ':':<13}{text}" for name, text in describe(cohorts).items())


def describe(cohorts: Cohorts) -> dict[str, str]:
    population, state, structure = cohorts.population, cohorts.state, cohorts.structure
    about, endings = state.about, structure.endings
    components, n_censored = population.components, endings.n_censored if endings else 0
    shares = components.reference_shares(structure.axes.typical)[: components.count]
    kinds = zip(endings.kinds, endings.counts, strict=True) if endings else ()
    lines = {
        "Data": f"{about.n_subjects:,} subjects, {about.n_readings:,} readings"
        + ("" if state.data is not None else " (not kept in this file)"),
        "Lengths": _describe_lengths(cohorts) + " among finished stays" * bool(n_censored),
        "Variables": "; ".join(_describe(structure, j) for j in range(structure.n_variables)),
        "Covariates": ", ".join(covariate.label for covariate in structure.covariates),
        "Endings": ", ".join(f"{kind} ({count:,})" for kind, count in kinds)
        + f"; {n_censored:,} censored" * bool(n_censored),
        "Components": ", ".join(f"{share:.0%}" for share in shares)
        + f" of variance at the median T, together {shares.sum():.0%}"
        + ", rotated by varimax" * bool(population.n_rotated),
        "Steps": "; ".join([*(one.step for one in state.steps), *[_TEMPERING] * bool(endings)]),
    }
    n_chains, n_draws = cohorts.draws.shape
    if about.method == "laplace":
        lines["Inference"] = f"Laplace (approximate), {n_chains * n_draws:,} draws"
        verdict = (
            "the approximation passed its self-check. Its bands for eigenvalues and correlations "
            "can be too narrow: use NUTS to report those."
        )
    else:
        lines["Inference"] = f"{_SAMPLERS[about.method]}, {n_chains} chains of {n_draws:,} draws"
        reported = state.diagnostics.query("kind != 'sampled'")
        verdict = (
            f"converged: no divergences, R-hat at most {reported['r_hat'].max():.3f}, "
            f"bulk and tail ESS at least {reported[['ess_bulk', 'ess_tail']].min(axis=None):.0f}"
        )
    lines["Inference"] += f", seed {state.draws.seed}"
    lines["Checks"] = "NOT PASSED. " + " ".join(state.problems) if state.problems else verdict
    if state.data is not None or state.checks is not None:
        table = checks(cohorts)
        lines["Fit to data"] = f"all {len(table)} checks passed"
        if failed := failed_checks(table):
            lines["Fit to data"] = f"POOR in {failed}. See fit.checks() for advice."
    if state.data is not None:
        lines["Caution"] = _describe_limits(state.data)
    return {name: text for name, text in lines.items() if text}


def _describe_lengths(cohorts: Cohorts) -> str:
    """A fit with no subjects knows them only roughly."""
    span, data = cohorts.population.lengths, cohorts.state.data
    shown, rough = [span.shortest, span.longest, span.median], "about " * (data is None)
    if data is not None:
        lengths = data.domain_length
        shown = [lengths.min(), lengths.max(), np.median(lengths[cohorts.codes(data) >= 0])]
    shortest, longest, median = map(number, shown)
    reach = f"{rough}{shortest} to {longest} {cohorts.state.about.time_unit}"
    return f"{reach.rstrip()}, median {rough}{median}"


def _describe_limits(data: FunctionalData) -> str:
    readings = data._readings
    if readings.limit is None:
        return ""
    shares = pd.Series(readings.limit != 0).groupby(readings.variable).mean()
    many = shares[shares > _MANY_LIMITS]
    named = " and ".join(f"{share:.0%} of {data.variables[j]}" for j, share in many.items())
    return named and f"{named} is beyond a detection limit. Bands there are somewhat too narrow."


def _describe(structure: Structure, j: int) -> str:
    variable = structure.variables[j]
    traits = [f"rank {variable.rank}"]
    if variable.scaling.transform != "none":
        traits.insert(0, variable.scaling.transform)
    if variable.scaling.bounds != (None, None):
        traits.insert(0, "bounded")
    if structure.pilot.process.variances[:-1, j].any():
        traits.append("short-range term")
    if np.isfinite(structure.pilot.screening.level_dof[j]):
        traits.append("noise by record")
    return f"{variable.name} ({', '.join(traits)})"
