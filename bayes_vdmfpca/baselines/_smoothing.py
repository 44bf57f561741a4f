"""Penalized least squares from banded normal equations, tuned by leaving subjects out.

A subject's readings are correlated, so criteria that leave out single readings, such as GCV,
smooth far too little. Symmetric matrices are held in LAPACK's lower band storage.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import linalg

N_FOLDS = 4
_RIDGE = 1e-10  # settles directions that neither the data nor the penalties see
_WIDEST = 7  # smoothing parameters run from 10**-7 to 10**7 times the data's own scale


def folds_by_length(length: np.ndarray) -> np.ndarray:
    """A (fold, subject) indicator that deals subjects out in order of length."""
    rank = np.argsort(np.argsort(length, kind="stable"))
    return rank % N_FOLDS == np.arange(N_FOLDS)[:, None]


def band_indices(size: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of the matrix entry at each place of band storage, transposed.

    Rows past the matrix's end, which LAPACK never reads, repeat the last one.
    """
    column, offset = np.indices((size, min(width + 1, size)))
    return np.minimum(column + offset, size - 1), column


@dataclass(frozen=True)
class NormalEquations:
    """Each fold's ``X.T @ X`` and ``X.T @ y``, and the penalties on the coefficients."""

    grams: Sequence[np.ndarray]
    moments: np.ndarray  # (fold, coefficient)
    penalties: Sequence[np.ndarray]

    @cached_property
    def _gram(self) -> np.ndarray:
        return sum(self.grams[1:], self.grams[0])

    def _penalized(self, smoothing: Sequence[float]) -> np.ndarray:
        scale = self._gram[0].mean()
        matrix = self._gram.copy(order="F")
        for weight, penalty in zip(smoothing, self.penalties, strict=True):
            matrix += weight * scale * penalty
        matrix[0] += _RIDGE * matrix[0].mean()
        return matrix

    def solve(self, smoothing: Sequence[float]) -> np.ndarray:
        """The coefficients, with each penalty weighted relative to the Gram's mean diagonal."""
        return _solve(self._penalized(smoothing), self.moments.sum(axis=0))

    def held_out_loss(self, smoothing: Sequence[float]) -> float:
        """The cross-validated sum of squared errors, less that of predicting zero."""
        matrix, total = self._penalized(smoothing), self.moments.sum(axis=0)
        loss = 0.0
        for gram, moment in zip(self.grams, self.moments, strict=True):
            coefficients = _solve(matrix - gram, total - moment)
            fitted = linalg.blas.dsbmv(len(gram) - 1, 1.0, gram, coefficients, lower=1)
            loss += coefficients @ (fitted - 2 * moment)
        return loss

    def tuned(self) -> tuple[np.ndarray, float]:
        """The coefficients and the held-out loss at the best powers of ten."""
        loss = cache(lambda powers: self.held_out_loss(10.0 ** np.array(powers)))
        best = _descend(loss, len(self.penalties))
        return self.solve([10.0**power for power in best]), loss(best)


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    _, solution, failed = linalg.lapack.dpbsv(matrix, vector, lower=1, overwrite_ab=1)
    if failed:
        raise linalg.LinAlgError("The smoother's equations are singular. Try a smaller n_basis.")
    return solution


def _descend(loss: Callable[[tuple[int, ...]], float], n_axes: int) -> tuple[int, ...]:
    """Walk downhill on a grid of whole numbers, one axis at a time."""
    best, previous = (0,) * n_axes, None
    while best != previous:
        previous = best
        for axis in range(n_axes):
            for step in (-1, 1):
                while abs(best[axis] + step) <= _WIDEST:
                    trial = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                    if loss(trial) >= loss(best) - 1e-5 * abs(loss(best)):
                        break
                    best = trial
    return best


def smooth_columns(basis: np.ndarray, penalty: np.ndarray, values: np.ndarray) -> np.ndarray:
    """P-spline coefficients for each column of independent rows, by leave-one-out error."""
    gram = basis.T @ basis
    scale = np.trace(gram) / len(gram)
    best = np.zeros((len(gram), values.shape[1]))
    lowest = np.full(values.shape[1], np.inf)
    for weight in np.logspace(5, -2, 15):
        matrix = gram + scale * (weight * penalty + _RIDGE * np.eye(len(gram)))
        projector = np.linalg.solve(matrix, basis.T)
        coefficients = projector @ values
        freedom = np.maximum(1 - np.einsum("ik,ki->i", basis, projector), 1e-8)
        loss = np.square((values - basis @ coefficients) / freedom[:, None]).sum(axis=0)
        best = np.where(loss < lowest, coefficients, best)
        lowest = np.minimum(loss, lowest)
    return best
