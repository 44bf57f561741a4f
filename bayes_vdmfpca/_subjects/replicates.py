"""Replicated readings, for predictive checks: new subjects on the old ones' schedules."""

import numpy as np

from .._components.draws import AtLength, Draws
from .cohort import Cohort
from .finished_stays import to_user
from .simulated import NewSubject, evaluate


def replicate(draws: Draws, cohort: Cohort, rng: np.random.Generator) -> list[np.ndarray]:
    """By variable, readings shaped (draw, reading) in the user's units. Nothing is conditioned on
    a subject's own readings, just as the log-likelihood integrates its curves out."""
    structure, series, pilot = draws.structure, cohort.series, draws.structure.pilot
    out, at = np.empty((draws.size, len(series.time))), None
    for i in np.argsort(cohort.length, kind="stable"):
        if at is None or at.length != cohort.length[i]:
            at = AtLength(structure, draws.parameters, float(cohort.length[i]))
        own, level = series.readings_of(i), np.ones((structure.n_variables, draws.size))
        time, variable = series.time[own], series.variable[own]
        for j, dof in enumerate(pilot.screening.level_dof):
            if np.isfinite(dof):
                level[j] = np.sqrt(dof / rng.chisquare(dof, draws.size))
        new = NewSubject(at, time, variable, level, pilot.term_scale(level.T).T, rng)
        values = new.curves_at_readings() + new.with_wild(new.noise_at_readings(), variable, rng)
        mean = at.mean(cohort.covariates[i]).transpose(1, 2, 0)
        mean = evaluate(structure.axes.design(time, at.length), variable, mean)
        out[:, own] = mean.T + values.T * at.noise_sd[:, variable]
    with np.errstate(over="ignore"):  # a prior draw may overflow a log scale
        to_user(draws, series.variable, out)
    return [out[:, series.variable == j] for j in range(structure.n_variables)]
