"""Replicated readings, for predictive checks: new subjects on the old ones' schedules."""

import numpy as np

from .._model.screening import WILD_THRESHOLD
from .._model.short_range import colour
from .._model.structure import Pilot
from .._model.tensor import apply
from .cohort import Cohort
from .draws import AtLength, Draws


def replicate(draws: Draws, cohort: Cohort, rng: np.random.Generator) -> list[np.ndarray]:
    """By variable, readings shaped (draw, reading) in the user's units. Nothing is conditioned on
    a subject's own readings, just as the log-likelihood integrates its curves out."""
    structure, size = draws.structure, draws.structure.n_basis
    out = [np.empty((draws.size, len(series.time))) for series in cohort.series]
    at = None
    for i in np.argsort(cohort.length, kind="stable"):
        if at is None or at.length != cohort.length[i]:
            at = AtLength(structure, draws.parameters, float(cohort.length[i]))
        shared = apply(at.root, rng.standard_normal((draws.size, structure.rank)))
        coefficients = at.mean(cohort.covariates[i]).copy()
        for j, (series, variable) in enumerate(
            zip(cohort.series, structure.variables, strict=True)
        ):
            remainder = np.sqrt(variable.remainder) * rng.standard_normal((draws.size, size))
            coefficients[:, j, :size] += shared[:, structure.rows(j)]
            coefficients[:, j, :size] += at.factors.remainder_sd[:, j, None] * remainder
            time = series.time[series.record(i)]
            values = coefficients[:, j] @ structure.axes.design(time, at.length).T
            values += (_errors(variable.pilot, time, draws.size, rng) * at.noise_sd[:, j]).T
            with np.errstate(over="ignore"):  # a prior draw may overflow a log scale
                out[j][:, series.record(i)] = variable.scaling.to_user(values)
    return out


def _errors(pilot: Pilot, time: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Short-range path plus noise, shaped (reading, draw), in units of the common noise SD."""
    (share, reach), shape = pilot.short_range, (len(time), n_draws)
    wild = rng.random(shape) < pilot.outlier_rate
    errors = np.where(wild, max(pilot.outlier_size, WILD_THRESHOLD), np.sqrt(1 - share))
    errors *= rng.standard_normal(shape)
    if share > 0:
        errors += np.sqrt(share) * colour(rng.standard_normal(shape), time, reach)
    if np.isfinite(pilot.level_dof):
        errors *= np.sqrt(pilot.level_dof / rng.chisquare(pilot.level_dof, n_draws))
    return errors
