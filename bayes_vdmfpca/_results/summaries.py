"""Tables and sentences about a fit."""

import numpy as np
import pandas as pd

from .._components.population import Population
from .._data.container import FunctionalData
from .._model.structure import Structure
from .._subjects.cohort import Cohort

_SAMPLERS = {"nuts": "NUTS", "pymc": "Drawn from the graph in PyMC"}
_MANY_LIMITS = 0.2  # of a variable's readings


def wild_readings(structure: Structure, data: FunctionalData, cohort: Cohort) -> pd.DataFrame:
    residual = np.empty(data.n_readings)
    residual[cohort.series.row] = cohort.screened(structure).wildness
    return data.to_frame().assign(residual=residual)[residual != 0].reset_index(drop=True)


def noise_levels(structure: Structure, data: FunctionalData, cohort: Cohort) -> pd.DataFrame:
    pilot = structure.pilot
    precision = cohort.screened(structure).precision
    variances = np.einsum("icjj->ij", pilot.process.covariances(1 / precision))
    return pd.DataFrame(np.sqrt(variances), data.subject_ids, list(structure.names))


def pilot_table(structure: Structure) -> pd.DataFrame:
    process, rules = structure.pilot.process, structure.pilot.screening
    share = process.variances[:-1].sum(axis=0)
    columns = {
        "transform": [variable.scaling.transform for variable in structure.variables],
        "rank": np.diff(structure.starts),
        "n_basis": structure.n_basis,
        "n_length_basis": structure.axes.length.size,
        "short_range_share": share,
        "short_range_reach": process.ranges
        @ process.variances[:-1]
        / np.where(share, share, np.nan),
        "noise_level_dof": rules.level_dof,
        "outlier_rate": rules.wild_rate,
    }
    return pd.DataFrame(columns, index=pd.Index(structure.names, name="variable"))


def describe(fit: Population, table: pd.DataFrame | None) -> dict[str, str]:
    """`table` holds the checks against the data, if there are any."""
    state, about, structure = fit._state, fit._state.about, fit._structure
    axes, span = structure.axes, fit.lengths
    shares = fit._components.reference_shares(axes.typical)[: fit.n_components]
    lines = {
        "Data": f"{about.n_subjects:,} subjects, {about.n_readings:,} readings"
        + ("" if state.data is not None else " (not kept in this file)"),
        "Lengths": f"{span.shortest:.4g} to {span.longest:.4g} {about.time_unit}".rstrip()
        + f", median {span.median:.4g}"
        + " among finished stays" * bool(fit.n_censored),
        "Variables": "; ".join(_describe_variable(structure, j) for j in range(len(fit.variables))),
        "Covariates": ", ".join(covariate.label for covariate in structure.covariates),
        "Endings": ", ".join(f"{kind} ({count:,})" for kind, count in fit.endings.items())
        + f"; {fit.n_censored:,} censored" * bool(fit.n_censored),
        "Components": ", ".join(f"{share:.0%}" for share in shares)
        + " of variance at the median T",
    }
    n_chains, n_draws = fit._draws.shape
    if fit.method == "laplace":
        lines["Inference"] = f"Laplace (approximate), {n_chains * n_draws:,} draws"
        verdict = (
            "the approximation passed its self-check. Its bands for eigenvalues and correlations "
            "can be too narrow: use NUTS to report those."
        )
    else:
        lines["Inference"] = f"{_SAMPLERS[fit.method]}, {n_chains} chains of {n_draws:,} draws"
        reported = state.diagnostics.query("kind != 'sampled'")
        verdict = (
            f"converged: no divergences, R-hat at most {reported['r_hat'].max():.3f}, "
            f"bulk and tail ESS at least {reported[['ess_bulk', 'ess_tail']].min(axis=None):.0f}"
        )
    lines["Inference"] += f", seed {state.draws.seed}"
    lines["Checks"] = "NOT PASSED. " + " ".join(state.problems) if state.problems else verdict
    if table is not None:
        lines["Fit to data"] = f"all {len(table)} checks passed"
        if not table["passed"].all():
            failed = table[~table["passed"]].groupby("check", sort=False)["variable"].agg(", ".join)
            named = "; ".join(f"{check} ({names})" for check, names in failed.items())
            lines["Fit to data"] = f"POOR in {named}. See fit.checks() for advice."
    if state.data is not None:
        lines["Caution"] = _describe_limits(state.data)
    return {name: text for name, text in lines.items() if text}


def _describe_limits(data: FunctionalData) -> str:
    readings = data._readings
    if readings.limit is None:
        return ""
    shares = pd.Series(readings.limit != 0).groupby(readings.variable).mean()
    many = shares[shares > _MANY_LIMITS]
    named = " and ".join(f"{share:.0%} of {data.variables[j]}" for j, share in many.items())
    return named and f"{named} is beyond a detection limit. Bands there are somewhat too narrow."


def _describe_variable(structure: Structure, j: int) -> str:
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
