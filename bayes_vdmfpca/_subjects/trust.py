"""How far an open stay's readings may move its chances from the hazards' own.

A likelihood that is a little wrong gives overconfident weights. So it is raised to a power between
0 and 1: the one that best foretells the ends of the fitted stays, cut at a few times. Each stay is
held out of the posterior by importance weights. Where readings say nothing, the power is near 0.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize, special

from .._components.draws import Draws
from .._likelihood.futures import log_densities
from .._model.hazards import Cells, Hazards
from .cohort import Cohort
from .open_stays import densities
from .runner import Runner

_LANDMARKS = np.array([0.08, 0.25, 0.5, 0.75])  # quantiles of the windows
_N_DRAWS, _HAZARD_DRAWS = 12, 48
_MOST_SUBJECTS, _FEWEST_SUBJECTS, _MOST_READINGS = 300, 100, 30_000  # at a landmark


def learn_trust(runner: Runner, cohort: Cohort, hazards: Hazards, entry: np.ndarray) -> float:
    draws, runner = runner.draws, replace(runner, draws=runner.draws.thin(_N_DRAWS))
    hazards = hazards.take(np.arange(0, draws.size, max(draws.size // _HAZARD_DRAWS, 1)))
    shuffled, parts, used = np.random.default_rng(0).permutation(len(cohort)), [], []
    landmarks, longest = np.quantile(cohort.window, _LANDMARKS), cohort.window.max()
    # Where many windows close together at the end, shares of that time stand in for quantiles.
    for landmark in np.unique(np.where(landmarks < longest, landmarks, longest * _LANDMARKS)):
        still_in = shuffled[((entry <= landmark) & (landmark < cohort.window))[shuffled]]
        if not still_in.size:
            continue
        affordable = _MOST_READINGS * len(cohort) // max(np.sum(cohort.series.time <= landmark), 1)
        used.append(still_in[: np.clip(affordable, _FEWEST_SUBJECTS, _MOST_SUBJECTS)])
        whole, cells = cohort.take(used[-1]), hazards.cells(landmark)
        running = whole.cut(draws.structure.axes, landmark)
        job = partial(densities, hazards=hazards)
        density = np.moveaxis(runner.by_subject(job, running, len(cells.length)), 0, 2)
        prior = special.logsumexp([hazards.log_chances(cells, v) for v in whole.covariates], axis=2)
        parts.append((density, prior[:, :, None], _outcomes(draws, whole, cells)[:, :, None]))
    if not parts:
        return 0.0
    density, prior, outcomes = map(np.concatenate, zip(*parts, strict=True))
    subjects, rows = np.unique(np.concatenate(used), return_inverse=True)
    own = runner.by_subject(_own_density, cohort.take(subjects), 1)
    held_out = special.softmax(-own.T[rows], axis=1)

    def loss(power: float) -> float:
        chances = special.softmax(prior + power * density, axis=(1, 3))
        right = np.sum(held_out * np.sum(chances * outcomes, axis=(1, 3)), axis=1)
        return -float(np.log(right + 1e-12).sum())

    return round(float(optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 2e-3}).x), 2)


def _own_density(draws: Draws, cohort: Cohort) -> np.ndarray:
    """Of all a subject's readings, at its length and ending, up to what no draw changes."""
    structure, at = draws.structure, draws.parameters
    series, precision = cohort.kept(structure)
    densities = log_densities(structure, at, series, precision, cohort.length[:, None])[:, 0]
    own = densities[np.arange(len(cohort)), :, cohort.ending(structure.axes)]
    return (own - series.by_record() @ at.log_noise.T).T


def _outcomes(draws: Draws, cohort: Cohort, cells: Cells) -> np.ndarray:
    """By (subject, cell, kind), how much of it agrees with what is known of the stay's end."""
    window, axes = cohort.window[:, None], draws.structure.axes
    ended = (cells.start < window) & (window <= cells.stop)
    kind = np.eye(max(axes.n_endings, 1))[cohort.ending(axes)]
    later = np.clip(1 - (window - cells.start) / (cells.stop - cells.start), 0.0, 1.0)
    seen = ended[..., None] * kind[:, None]
    return np.where(cohort.censored[:, None, None], later[..., None], seen)
