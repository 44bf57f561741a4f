"""Censored stays in the population's fit.

A censored subject's likelihood is a sum over the futures that it may have had. The samplers take
one future for each, which stochastic EM has drawn given its readings. The draws are then moved
and spread to what the sum would give: by Fisher's identity its slope is the futures' average
slope, and by Louis's its information is less by their variance.
"""

from dataclasses import replace

import numpy as np

from .._likelihood.futures import Futures, draw_futures, evenly
from .._likelihood.groups import Groups, group_subjects
from .._likelihood.information import subject_slopes
from .._model.structure import Parameters
from .._pilot.problem import Problem
from .laplace.approximation import approximate, recentred
from .shortcut import Shortcut

_N_STEPS = 5
_N_FUTURES, _MOST_SUBJECTS = 6, 1000  # behind the slopes


def settle_futures(problem: Problem, exact: bool = False) -> Problem:
    """The futures are part of the model, so they do not follow the user's seed."""
    stays, structure, rng = problem.stays, problem.structure, np.random.default_rng(0)
    if stays is None or not len(stays.censored):
        return problem
    for step in range(_N_STEPS):
        if step == 0:
            fitted = approximate(problem, Shortcut(problem, not exact), n_rounds=3)
        else:
            fitted = recentred(problem, Shortcut(problem, not exact), fitted)
        at = structure.unflatten(problem.prior.parameters(fitted.mean[None]))
        futures = _draw(problem, at, stays.censored, rng.random((len(stays.censored), 1)))
        series = problem.groups.series.with_futures(
            structure.axes, stays.censored, futures.length[:, 0], futures.ending[:, 0]
        )
        groups = group_subjects(structure, series, problem.groups.precision)
        problem = replace(problem, groups=groups, start=fitted.mean)
    return problem


def future_slopes(problem: Problem, at: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """In the flat parameters: what the sum over futures adds to the log-likelihood's slope, and
    rows whose Gram matrix is the information that it takes away."""
    stays, structure, rng = problem.stays, problem.structure, np.random.default_rng(1)
    if stays is None or not len(stays.censored):
        return np.zeros(structure.n_parameters), np.zeros((0, structure.n_parameters))
    chosen = np.sort(rng.permutation(stays.censored)[:_MOST_SUBJECTS])
    futures = _draw(problem, at[None], chosen, evenly(rng.random(len(chosen)), _N_FUTURES))
    series, precision = problem.groups.series.take(chosen), problem.groups.precision[chosen]
    every, others = np.arange(len(chosen)), []
    for length, ending in zip(futures.length.T, futures.ending.T, strict=True):
        other = series.with_futures(structure.axes, every, length, ending)
        others.append(_slopes(problem, group_subjects(structure, other, precision), at))
    average = np.mean(others, axis=0)
    pull = np.sum(average - _slopes(problem, group_subjects(structure, series, precision), at), 0)
    scale = np.sqrt(len(stays.censored) / len(chosen) / _N_FUTURES)
    return pull, (np.array(others) - average).reshape(-1, len(pull)) * scale


def _draw(problem: Problem, at: Parameters, chosen: np.ndarray, uniforms: np.ndarray) -> Futures:
    assert problem.stays is not None
    series = replace(problem.groups.series, length=problem.stays.window).take(chosen)
    model = problem.structure, at, problem.groups.precision[chosen]
    return draw_futures(problem.stays.hazards.mode, series, uniforms, model)


def _slopes(problem: Problem, groups: Groups, at: Parameters) -> np.ndarray:
    slopes = subject_slopes(problem.structure, groups, at)
    slopes[:, problem.structure.places.log_noise] = 0.0
    return slopes[np.argsort(np.concatenate(groups.members))]
