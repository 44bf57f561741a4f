"""Tables and sentences about a fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._data.container import FunctionalData
from .._model.screening import screen
from .._model.structure import Structure
from .cohort import Cohort

if TYPE_CHECKING:
    from .fit import Fit


def wild_readings(structure: Structure, data: FunctionalData, cohort: Cohort) -> pd.DataFrame:
    residual = np.zeros(data.n_readings)
    for series, variable in zip(cohort.series, structure.variables, strict=True):
        if variable.name in data.variables:
            own = data._readings.variable == data.variables.index(variable.name)
            residual[own] = screen(series, structure.axes, variable.pilot).wildness
    return data.to_frame().assign(residual=residual)[residual != 0].reset_index(drop=True)


def noise_levels(structure: Structure, data: FunctionalData, cohort: Cohort) -> pd.DataFrame:
    pairs = zip(cohort.series, structure.variables, strict=True)
    levels = {
        v.name: screen(series, structure.axes, v.pilot).precision ** -0.5 for series, v in pairs
    }
    return pd.DataFrame(levels, index=data.subject_ids)


def pilot_table(structure: Structure) -> pd.DataFrame:
    rows = []
    for variable in structure.variables:
        share, reach = variable.pilot.short_range
        rows.append(
            {
                "transform": variable.scaling.transform,
                "rank": variable.rank,
                "n_basis": structure.n_basis,
                "n_length_basis": structure.axes.length.size,
                "short_range_share": share,
                "short_range_reach": reach if share else np.nan,
                "noise_level_dof": variable.pilot.level_dof,
                "outlier_rate": variable.pilot.outlier_rate,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(structure.names, name="variable"))


def describe(fit: "Fit") -> dict[str, str]:
    about, structure, axes = fit._state.about, fit._structure, fit._structure.axes
    shares = fit._components.reference_shares(axes.typical)[: fit.n_components]
    lines = {
        "Data": f"{about.n_subjects:,} subjects, {about.n_readings:,} readings"
        + ("" if fit.data is not None else " (not kept in this file)"),
        "Lengths": f"{axes.shortest:.4g} to {axes.longest:.4g} {about.time_unit}".rstrip()
        + f", median {axes.typical:.4g}",
        "Variables": "; ".join(_describe_variable(structure, j) for j in range(len(fit.variables))),
        "Covariates": ", ".join(covariate.label for covariate in structure.covariates),
        "Components": ", ".join(f"{share:.0%}" for share in shares)
        + " of variance at the median T",
    }
    n_chains, n_draws = fit._draws.shape
    if fit.method == "laplace":
        lines["Inference"] = f"Laplace (approximate), {n_chains * n_draws:,} draws"
        verdict = "the approximation passed its self-check"
    else:
        lines["Inference"] = f"NUTS, {n_chains} chains of {n_draws:,} draws"
        reported = fit.diagnostics().query("kind != 'sampled'")
        verdict = (
            f"converged: no divergences, R-hat at most {reported['r_hat'].max():.3f}, "
            f"bulk ESS at least {reported['ess_bulk'].min():.0f}"
        )
    lines["Inference"] += f", seed {fit.random_seed}"
    lines["Checks"] = verdict if fit.converged else "NOT PASSED. " + " ".join(fit.problems)
    return {name: text for name, text in lines.items() if text}


def _describe_variable(structure: Structure, j: int) -> str:
    variable = structure.variables[j]
    traits = [f"rank {variable.rank}"]
    if variable.scaling.transform != "none":
        traits.insert(0, variable.scaling.transform)
    if variable.pilot.short_range.share > 0:
        traits.append("short-range term")
    if np.isfinite(variable.pilot.level_dof):
        traits.append("noise by record")
    return f"{variable.name} ({', '.join(traits)})"
