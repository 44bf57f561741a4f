"""The covariance of one variable: a symmetric tensor P-spline in two positions and the length.

The observations are the products of every two different residuals of a record. They are never
formed: a sum over those pairs is a product of two sums over readings, less the terms that pair
a reading with itself, which are the ones that hold its noise.
"""

from functools import cache

import numpy as np

from .._model.splines import DEGREE, difference_penalty
from ._lengths import LengthAxis
from ._records import Records, RecordSums, n_pairs, pair_table
from ._smoothing import NormalEquations, band_indices, folds_by_length

LENGTH_SPLINES = 5


def fit_covariance(
    records: Records, residual: np.ndarray, axis: LengthAxis, size: int
) -> np.ndarray:
    """B-spline coefficients, shaped (length spline, position spline, position spline)."""
    packed = covariance_equations(records, residual, axis, size).tuned()[0]
    first, second = np.triu_indices(size)
    packed = packed.reshape(len(first), -1).T
    coefficients = np.empty((len(packed), size, size))
    coefficients[:, first, second] = coefficients[:, second, first] = packed
    return coefficients


def covariance_equations(
    records: Records, residual: np.ndarray, axis: LengthAxis, size: int
) -> NormalEquations:
    """Least squares for the coefficients on and above the diagonal, length spline fastest.

    A record of n readings has n (n - 1) products. Each is weighted by 1 / n, so that a record
    counts in proportion to its readings, as it does in the mean.
    """
    sums = RecordSums(records, records.position, size)
    along = axis.basis(records.length, LENGTH_SPLINES)
    n_along, folds = along.shape[1], folds_by_length(records.length)
    layout = _layout(size, n_along)

    weighted = along / records.counts[:, None]
    q, r = np.triu_indices(n_along)
    outer = weighted[:, q] * along[:, r]
    by_fold = (folds.T[:, :, None] * outer[:, None]).reshape(len(outer), -1)
    with_itself = sums.quartic(by_fold).reshape(len(folds), len(q), n_pairs(size), -1)
    quadratic = sums.quadratic()
    grams = [
        layout.band((outer[fold].T[:, None] * quadratic[fold].T) @ quadratic[fold] - own)
        for fold, own in zip(folds, with_itself, strict=True)
    ]

    a, b = np.triu_indices(size)
    linear, squares = sums.linear(residual), sums.quadratic(residual**2)
    products = (linear[:, a] * linear[:, b] - squares[:, pair_table(size)[a, b]]) * (2 - (a == b))
    moments = np.array([(products[fold].T @ weighted[fold]).ravel() for fold in folds])
    return NormalEquations(grams, moments, layout.penalties)


class _Layout:
    """Turns sums indexed by (pair of length splines, pair, pair) into a banded matrix."""

    def __init__(self, size: int, n_along: int) -> None:
        first, second = np.triu_indices(size)
        # The farthest neighbour of the coefficient (0, 0) is (3, 3), three rows further on.
        width = (DEGREE * size - 2) * n_along - 1
        row, column = band_indices(len(first) * n_along, width)
        (i, q), (j, r) = np.divmod(row, n_along), np.divmod(column, n_along)
        a, b, c, d = first[i], second[i], first[j], second[j]

        upper = np.triu_indices(n_along)
        along = np.empty((n_along, n_along), dtype=int)
        along[upper] = along[upper[::-1]] = np.arange(len(upper[0]))
        pairs, shape = pair_table(size), (len(upper[0]), n_pairs(size), n_pairs(size))
        self._straight = np.ravel_multi_index((along[q, r], pairs[a, c], pairs[b, d]), shape)
        self._crossed = np.ravel_multi_index((along[q, r], pairs[a, d], pairs[b, c]), shape)
        self._copies = (2 - (a == b)) * (2 - (c == d)) / 2

        identity, curvature = np.zeros((2, n_pairs(size)))
        identity[pairs], curvature[pairs] = np.eye(size), difference_penalty(size, 2)
        across = np.outer(curvature, identity) + np.outer(identity, curvature)
        self.penalties = [self.band(np.multiply.outer(np.eye(n_along)[upper], across))]
        if n_along > 1:
            # First differences pull toward a constant. A line in the length, where second
            # differences would pull, turns variances negative where subjects are few.
            slope = difference_penalty(n_along, 1)[upper]
            self.penalties.append(self.band(np.multiply.outer(slope, np.outer(identity, identity))))

    def band(self, sums: np.ndarray) -> np.ndarray:
        return ((sums.take(self._straight) + sums.take(self._crossed)) * self._copies).T


_layout = cache(_Layout)
