"""The mean of one variable: a tensor P-spline in time and length."""

from dataclasses import dataclass

import numpy as np

from .._model.splines import DEGREE, difference_penalty, local_b_splines
from ._lengths import LengthAxis
from ._records import Records, RecordSums, pair_table
from ._smoothing import NormalEquations, band_indices, folds_by_length

_LENGTH_SPLINES = 8


@dataclass(frozen=True)
class MeanSurface:
    axis: LengthAxis
    stretched: bool  # whether time is a fraction of the window, or runs on one clock for all
    coefficients: np.ndarray  # (time spline, length spline)

    def __call__(self, time: np.ndarray, length: np.ndarray) -> np.ndarray:
        fresh = np.diff(length, prepend=np.nan) != 0  # a subject's points share one length
        lengths, which = length[fresh], np.cumsum(fresh) - 1
        curves = self.axis.basis(lengths, _LENGTH_SPLINES) @ self.coefficients.T
        x = _clock(self.axis, self.stretched, time, length)
        start, values = local_b_splines(x, len(self.coefficients))
        return (values * curves[which[:, None], start[:, None] + np.arange(DEGREE + 1)]).sum(axis=1)


def _clock(axis: LengthAxis, stretched: bool, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    # The root puts more knots early on, where short windows also have readings.
    return time / length if stretched else np.sqrt(time / axis.longest)


def fit_mean(records: Records, axis: LengthAxis, size: int) -> MeanSurface:
    """Smooth over (t / T, T) and over (t, T), and keep whichever predicts new subjects better."""
    level = records.value.mean()
    fits = []
    for stretched in (True,) if axis.fixed else (True, False):
        x = _clock(axis, stretched, records.time, records.length[records.record])
        equations = mean_equations(records, x, records.value - level, axis, size)
        coefficients, loss = equations.tuned()
        fits.append((loss, MeanSurface(axis, stretched, coefficients.reshape(size, -1) + level)))
    return min(fits, key=lambda fit: fit[0])[1]


def mean_equations(
    records: Records, x: np.ndarray, value: np.ndarray, axis: LengthAxis, size: int
) -> NormalEquations:
    """Least squares on all readings, with coefficients ordered by (time spline, length spline)."""
    sums = RecordSums(records, x, size)
    along = axis.basis(records.length, _LENGTH_SPLINES)
    n_along = along.shape[1]
    row, column = band_indices(size * n_along, (DEGREE + 1) * n_along - 1)
    (a, q), (b, r) = np.divmod(row, n_along), np.divmod(column, n_along)
    quadratic, linear, pairs = sums.quadratic(), sums.linear(value), pair_table(size)[a, b]
    grams, moments = [], []
    for fold in folds_by_length(records.length):
        outer = along[fold, :, None] * along[fold, None, :]
        grams.append(np.tensordot(quadratic[fold], outer, (0, 0))[pairs, q, r].T)
        moments.append((linear[fold].T @ along[fold]).ravel())
    penalties = [(difference_penalty(size, 2)[a, b] * (q == r)).T]
    if not axis.fixed:
        penalties.append((difference_penalty(n_along, 2)[q, r] * (a == b)).T)
    return NormalEquations(grams, np.array(moments), penalties)
