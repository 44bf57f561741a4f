"""Exact means and covariances of a subject's spline coefficients, where `subject.py` gives draws.

The jobs here return (draw or part, subject, ...), as those of `jobs.py` do.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base.labels import groups
from .._components.draws import AtLength, Draws
from .._components.eigen import Components
from .._likelihood.kalman import whiten
from .._model.splines import quadrature
from .._model.structure import Parameters, kronecker_sum
from .cohort import Cohort
from .curves import Subject

_N_INTERVALS = 64


class Moments(Subject):
    """On the standardised scale, with draws first, and a variable's coefficients together."""

    def conditional(self, functionals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of ``deviation() @ functionals``, which are (draw, coefficient, functional): the mean
        and covariance given the readings, and the covariance before them."""
        structure, length, readings = self._structure, self.at.length, self._readings
        size, weights = structure.n_basis, functionals * self._noise_sd[..., None]
        root, remainder = self.at.relative_root, self.at.relative_remainder
        change = root @ root.mT + kronecker_sum(self._excess, self.at.factors.kernels)
        np.einsum("dbb->db", change)[:] += remainder.reshape(len(root), -1)
        changed, paths = change @ weights, np.zeros(change.shape[1:])
        cross = np.zeros((len(readings.time), structure.n_variables, size))
        for between, reach in zip(self._between, structure.pilot.process.ranges, strict=False):
            within, values = structure.projector.with_values(length / reach, readings.time / length)
            paths += kronecker_sum(between[None], within[None, :size, :size])
            cross += between[readings.variable, :, None] * values[:, None, :size]
        # The paths' covariance with the whitened readings: along the splines, and beyond them.
        white = whiten(cross.reshape(len(cross), weights.shape[1]), self._steps)
        along = self._span.T @ white
        beyond = white - self._span @ along
        seen = self._triangle @ changed + along @ weights
        solved = np.linalg.solve(self._marginal, seen)
        mean = (self._white_residuals.T @ self._span)[:, None] @ solved
        mean += (self._white_residuals.T @ beyond)[:, None] @ weights
        before = weights.mT @ (changed + paths @ weights)
        after = before - seen.mT @ solved - weights.mT @ (beyond.T @ beyond) @ weights
        return mean[:, 0], after, before

    def shift_likelihood(self) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's slope, and minus its curvature, in the mean's coefficients."""
        design = self._triangle / self._noise_sd[:, None]
        solved = np.linalg.solve(self._marginal, design)
        return ((self._white_residuals.T @ self._span)[:, None] @ solved)[:, 0], design.mT @ solved

    @cached_property
    def _noise_sd(self) -> np.ndarray:
        return self.at.noise_sd.repeat(self._structure.n_basis, axis=1)

    @cached_property
    def _white_residuals(self) -> np.ndarray:
        return whiten(np.ascontiguousarray(self._residuals()), self._steps)


def projection(at: AtLength) -> np.ndarray:
    """What takes a mean's coefficients to those of the nearest curve in the position splines."""
    axes, (nodes, weights) = at.structure.axes, quadrature(_N_INTERVALS)
    design = axes.design(nodes * at.length, at.length)
    return design.T * weights @ design[:, : axes.position.size]


def leading_rows(draws: Draws, count: int) -> np.ndarray:
    """Where each variable's `count` smoothest splines are, among all variables' coefficients."""
    structure = draws.structure
    return (
        np.arange(structure.n_variables)[:, None] * structure.n_basis + np.arange(count)
    ).ravel()


def _by_length(
    draws: Draws, cohort: Cohort
) -> Iterator[tuple[AtLength, Iterator[tuple[int, Moments]]]]:
    readings = cohort.readings(draws.structure)
    lengths, labels = np.unique(cohort.length, return_inverse=True)

    def subjects(at: AtLength, members: np.ndarray) -> Iterator[tuple[int, Moments]]:
        return ((i, Moments(at, readings[i], cohort.covariates[i], ())) for i in members)

    for label, members in groups(labels):
        at = AtLength(draws.structure, draws.parameters, float(lengths[label]))
        yield at, subjects(at, members)


def scores(draws: Draws, cohort: Cohort, components: Components) -> np.ndarray:
    """For each standardised score: the score's SD, its mean, its row of the covariance given the
    readings, and its row of that before them."""
    count, decompose = components.count, components.decomposer(draws)
    out = np.empty((draws.size, len(cohort), count, 2 + 2 * count))
    for at, subjects in _by_length(draws, cohort):
        eigen = decompose(at)
        sd = np.sqrt(np.maximum(eigen.values, np.finfo(float).tiny))
        functionals = np.sqrt(at.length) * components.scale[:, None] * eigen.vectors / sd[:, None]
        for i, subject in subjects:
            out[:, i] = np.dstack([sd, *subject.conditional(functionals)])
    return out


def curves(draws: Draws, cohort: Cohort, rows: np.ndarray) -> np.ndarray:
    """For each of the whole curves' coefficients in `rows`: its mean over the draws, and then its
    row of the covariance."""
    out = np.empty((1, len(cohort), len(rows), 1 + len(rows)))
    chosen = np.eye(draws.structure.n_variables * draws.structure.n_basis)[None, :, rows]
    for at, subjects in _by_length(draws, cohort):
        onto = projection(at)
        for i, subject in subjects:
            deviation, covariance, _ = subject.conditional(chosen)
            mean = deviation + (subject.mean @ onto).reshape(draws.size, -1)[:, rows]
            spread = covariance.mean(axis=0) + np.cov(mean.T, bias=True)
            out[0, i] = np.column_stack([mean.mean(axis=0), spread])
    return out


def shifts(draws: Draws, cohort: Cohort, rows: np.ndarray, centre: Parameters) -> np.ndarray:
    """`Moments.shift_likelihood` averaged over the draws, as a slope and then a row of the
    curvature. The shift is from the mean of `centre`, one draw, at average covariates."""
    out = np.empty((1, len(cohort), len(rows), 1 + len(rows)))
    for at, subjects in _by_length(draws, cohort):
        onto, common = projection(at), draws.structure.mean_coefficients(centre, at.length)
        for i, subject in subjects:
            slope, curvature = subject.shift_likelihood()
            gap = ((subject.mean - common) @ onto).reshape(draws.size, -1)
            slope += (curvature @ gap[..., None])[..., 0]
            square = curvature.mean(axis=0)[np.ix_(rows, rows)]
            out[0, i] = np.column_stack([slope.mean(axis=0)[rows], square])
    return out
