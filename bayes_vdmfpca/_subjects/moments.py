"""Exact means and covariances of subjects' spline coefficients, for second models.

The jobs return (draw or part, subject, ...). A censored subject has one of its futures.
"""

import numpy as np

from .._components.draws import AtLength, Draws
from .._components.eigen import Components
from .._model.splines import quadrature
from .._model.structure import Parameters
from .cohort import Cohort
from .finished_stays import by_length

_N_INTERVALS = 64


def projection(at: AtLength) -> np.ndarray:
    """What takes a mean's coefficients to those of the nearest curve in the position splines."""
    axes, (nodes, weights) = at.structure.axes, quadrature(_N_INTERVALS)
    design = axes.design(nodes * at.length, at.length)
    return design.T * weights @ design[:, : axes.position.size]


def scores(draws: Draws, cohort: Cohort, components: Components) -> np.ndarray:
    """For each standardised score: the score's SD, its mean, its row of the covariance given the
    readings, and its row of that before them."""
    count, decompose = components.count, components.decomposer(draws)
    out = np.empty((draws.size, len(cohort), count, 2 + 2 * count))
    for at, _, subjects in by_length(draws, cohort.in_one_future()):
        eigen = decompose(at)
        sd = np.sqrt(np.maximum(eigen.values, np.finfo(float).tiny))
        functionals = np.sqrt(at.length) * components.scale[:, None] * eigen.vectors / sd[:, None]
        for i, subject in subjects:
            out[:, i] = np.dstack([sd, *subject.moments(functionals)])
    return out


def curves(draws: Draws, cohort: Cohort, rows: np.ndarray) -> np.ndarray:
    """For each of the whole curves' coefficients in `rows`: its mean over the draws, and then its
    row of the covariance."""
    out = np.empty((1, len(cohort), len(rows), 1 + len(rows)))
    chosen = np.eye(draws.structure.n_variables * draws.structure.n_basis)[None, :, rows]
    for at, _, subjects in by_length(draws, cohort.in_one_future()):
        onto = projection(at)
        for i, subject in subjects:
            deviation, covariance, _ = subject.moments(chosen)
            mean = deviation + (subject.mean @ onto).reshape(draws.size, -1)[:, rows]
            spread = covariance.mean(axis=0) + np.cov(mean.T, bias=True)
            out[0, i] = np.column_stack([mean.mean(axis=0), spread])
    return out


def shifts(draws: Draws, cohort: Cohort, rows: np.ndarray, centre: Parameters) -> np.ndarray:
    """`Evidence.shift` averaged over the draws, as a slope and then a row of the
    curvature. The shift is from the mean of `centre`, one draw, at average covariates."""
    out = np.empty((1, len(cohort), len(rows), 1 + len(rows)))
    for at, _, subjects in by_length(draws, cohort.in_one_future()):
        onto, common = projection(at), draws.structure.mean_coefficients(centre, at.length)
        for i, subject in subjects:
            slope, curvature = subject.evidence.shift(subject.mean[:, None])
            gap = ((subject.mean - common) @ onto).reshape(draws.size, -1)
            slope = slope[:, 0] + (curvature @ gap[..., None])[..., 0]
            square = curvature.mean(axis=0)[np.ix_(rows, rows)]
            out[0, i] = np.column_stack([slope.mean(axis=0)[rows], square])
    return out
