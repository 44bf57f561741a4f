"""The paper's four steps, on plain arrays.

A function on a window is held as coefficients in a spline basis that is orthonormal on [0, 1].
So eigenfunctions come from small symmetric matrices, without a grid.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._components.alignment import descending_eigh, flipped, follow, rotated, rotation_toward
from .._model.splines import difference_penalty, spline_basis
from .._reading.readings import Readings
from ._covariance import LENGTH_SPLINES, fit_covariance
from ._lengths import LengthAxis
from ._mean import fit_mean
from ._records import Records, RecordSums, pair_table
from ._smoothing import N_FOLDS, smooth_columns

MIN_RECORDS = N_FOLDS  # with two readings or more: one for each fold
_SCORE_SPLINES = 10
_LEAST_NORM = 0.5  # a shape that a record hardly sees has its integral doubled at most


class Components(NamedTuple):
    """Principal components at several lengths, which run along the first axis."""

    values: np.ndarray  # (length, component)
    functions: np.ndarray  # (length, [variable,] B-spline, component), orthonormal on [0, T]
    total: np.ndarray  # the sum of all eigenvalues


class Marginal:
    """Step 1: the mean, the covariance and the components of one variable."""

    def __init__(self, records: Records, axis: LengthAxis, size: int, rank: int) -> None:
        self._axis, self._size, self._rank = axis, size, rank
        self.mean = fit_mean(records, axis, size)
        rotation = spline_basis(size).rotation
        root = linalg.cholesky(linalg.inv(rotation @ rotation.T))  # of the B-splines' Gram matrix
        self._to_splines = linalg.inv(root)
        covariance = fit_covariance(records, self._residual(records), axis, size)
        self._covariance = root @ covariance @ root.T
        self._latest = (np.empty(0),) * 3  # most calls in a row ask about the same lengths
        vectors = self._eigh(axis.grid)[1][..., :rank]
        self._signs, self._frames = follow(vectors, flipped), follow(vectors, rotated)

    def _residual(self, records: Records) -> np.ndarray:
        return records.value - self.mean(records.time, records.length[records.record])

    def _eigh(self, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lengths, which = np.unique(length, return_inverse=True)
        known, values, vectors = self._latest
        if not np.array_equal(known, lengths):
            along = self._axis.basis(lengths, LENGTH_SPLINES)
            values, vectors = descending_eigh(np.tensordot(along, self._covariance, 1))
            self._latest = lengths, values, vectors
        return values[which], vectors[which]

    def _leading(self, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = self._eigh(length)
        return values, flipped(vectors[..., : self._rank], self._signs[self._axis.nearest(length)])

    def components(self, length: np.ndarray) -> Components:
        values, vectors = self._leading(length)
        functions = self._to_splines @ vectors / np.sqrt(length)[:, None, None]
        leading = values[:, : self._rank] * length[:, None]
        return Components(leading, functions, values.sum(1) * length)

    def covariance(self, length: np.ndarray) -> np.ndarray:
        """B-spline coefficients of the smoothed covariance, without its negative eigenvalues."""
        values, vectors = self._eigh(length)
        functions = self._to_splines @ vectors
        return (functions * values[:, None]) @ functions.mT

    def alignment(self, length: np.ndarray) -> np.ndarray:
        """Rotations of the eigenfunctions into a frame that moves smoothly with the length.

        Unlike a choice of signs, the frame also stays smooth where two eigenvalues cross.
        """
        lengths, which = np.unique(length, return_inverse=True)
        frames = self._frames[self._axis.nearest(lengths)]
        return rotation_toward(self._leading(lengths)[1], frames)[which]

    def scores(self, records: Records) -> np.ndarray:
        """The integrals of each record's residuals times the eigenfunctions.

        On a few or uneven times, the eigenfunctions are not orthonormal under the trapezoid rule,
        and its integrals overshoot. Dividing by their Gram matrix under that rule mends this.
        """
        if not len(records.members):
            return np.empty((0, self._rank))
        sums = RecordSums(records, records.position, self._size)
        weights = records.quadrature_weights() * records.length[records.record]
        functions = self.components(records.length).functions
        integrals = functions.mT @ sums.linear(weights * self._residual(records))[..., None]
        gram = functions.mT @ sums.quadratic(weights)[:, pair_table(self._size)] @ functions
        norms, directions = np.linalg.eigh(gram)
        corrected = directions.mT @ integrals / np.maximum(norms, _LEAST_NORM)[..., None]
        return (directions @ corrected)[..., 0]


class Joint:
    """Steps 2 to 4. If all lengths are equal, this is the MFPCA of Happ and Greven (2018)."""

    def __init__(self, readings: Readings, weights: np.ndarray, size: int, rank: int) -> None:
        length = readings.domain_length
        self.axis = LengthAxis(float(length.min()), float(length.max()))
        records = (Records.of(readings, j) for j in range(len(weights)))
        self.marginals = [Marginal(own, self.axis, size, rank) for own in records]
        self._root_weights = np.repeat(np.sqrt(weights), rank)
        self._rank = rank
        self.own_scores = self.stacked_scores(readings)
        self._coefficients = self._smooth_products(readings)
        self._signs = follow(self._eigh(self.axis.grid)[1], flipped)

    def stacked_scores(self, readings: Readings) -> np.ndarray:
        """Step 2: scores shaped (subject, variable, component). An empty record's are zero."""
        scores = np.zeros((readings.n_subjects, readings.n_variables, self._rank))
        for j, marginal in enumerate(self.marginals):
            records = Records.of(readings, j)
            scores[records.members, j] = marginal.scores(records)
        return scores

    def _alignment(self, length: np.ndarray) -> np.ndarray:
        """Block-diagonal, by length."""
        blocks = np.array([marginal.alignment(length) for marginal in self.marginals])
        matrix = np.einsum("jk,jlab->ljakb", np.eye(len(blocks)), blocks)
        return matrix.reshape(len(length), len(self._root_weights), -1)

    def _smooth_products(self, readings: Readings) -> np.ndarray:
        """Step 3, on aligned scores, per unit of length, over subjects who have both variables."""
        length, seen = readings.domain_length, readings.counts > 0
        scores = self.own_scores
        aligned = scores.reshape(len(length), 1, -1) @ self._alignment(length)
        aligned = aligned.reshape(scores.shape) / np.sqrt(length)[:, None, None]
        basis = self.axis.basis(length, _SCORE_SPLINES)
        fitted = np.zeros((basis.shape[1], *scores.shape[1:], *scores.shape[1:]))
        for j, k in combinations_with_replacement(range(readings.n_variables), 2):
            both = seen[:, j] & seen[:, k]
            products = (aligned[both, j, :, None] * aligned[both, k, None]).reshape(both.sum(), -1)
            if self.axis.fixed:
                block = products.sum(axis=0) / (len(products) - 1)
            else:
                block = smooth_columns(basis[both], difference_penalty(_SCORE_SPLINES, 2), products)
            block = block.reshape(-1, self._rank, self._rank)
            fitted[:, j, :, k], fitted[:, k, :, j] = block, block.mT
        return fitted.reshape(len(fitted), scores[0].size, -1)

    def _eigh(self, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted C(T) in the aligned frame, decomposed, less any negative eigenvalues."""
        smooth = np.tensordot(self.axis.basis(length, _SCORE_SPLINES), self._coefficients, 1)
        weights = np.outer(self._root_weights, self._root_weights)
        return descending_eigh(smooth * weights * length[:, None, None])

    def _spectrum(self, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step 4: eigenvalues, and each eigenfunction's multiples of the univariate ones."""
        values, vectors = self._eigh(length)
        vectors = flipped(vectors, self._signs[self.axis.nearest(length)])
        return values, self._alignment(length) @ vectors / self._root_weights[:, None]

    def score_covariance(self, length: np.ndarray) -> np.ndarray:
        values, mixing = self._spectrum(length)
        vectors = mixing * self._root_weights[:, None]
        return (vectors * values[:, None]) @ vectors.mT

    def components(self, length: np.ndarray) -> Components:
        values, mixing = self._spectrum(length)
        pieces = np.stack([m.components(length).functions for m in self.marginals], axis=1)
        functions = pieces @ mixing.reshape(len(length), len(self.marginals), self._rank, -1)
        return Components(values, functions, values.sum(axis=1))

    def scores(self, stacked: np.ndarray, length: np.ndarray) -> np.ndarray:
        """The multivariate scores of subjects with these univariate scores and lengths."""
        lengths, which = np.unique(length, return_inverse=True)
        weighted = stacked.reshape(len(length), -1) * self._root_weights**2
        return np.einsum("ik,ikm->im", weighted, self._spectrum(lengths)[1][which])


def shortage(readings: Readings, variables: Sequence[object]) -> str | None:
    """Why these subjects are too few to fit, or None if they are enough."""
    counts, needed = readings.counts, f"at least {MIN_RECORDS} are needed"
    for name, usable in zip(variables, (counts >= 2).sum(axis=0), strict=True):
        if usable < MIN_RECORDS:
            return f"{usable} subjects have two or more readings of {name}; {needed}"
    seen = (counts > 0).astype(int)
    together = seen.T @ seen
    j, k = np.unravel_index(together.argmin(), together.shape)
    if together[j, k] < MIN_RECORDS:
        both = f"both {variables[j]} and {variables[k]}"
        return f"{together[j, k]} subjects have readings of {both}; {needed}"
    return None
