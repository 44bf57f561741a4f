"""The distribution of the readings in plain PyTensor operations, from dense matrices.

Given the parameters, a subject's readings are normal with the covariance X Σ Xᵀ + D R D. X holds
the position splines, D the noise SDs, and R the fixed correlations of all that is too fine for the
splines. `fast/` computes the same density.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._base.errors import DataError
from .._model.structure import Structure, kronecker_sum
from .groups import pseudo_precision
from .records import Series, by_variable, occasions

_MAX_ENTRIES = 100_000_000


class Readings:
    """Arrays run over subjects, then over slots. A subject with fewer readings leaves some empty.

    `value` is in the user's units, after any transform. The parameters of `draw` and `logp` are the
    mean and the covariance of each subject's spline coefficients, the trend, and the noise SDs.
    """

    def __init__(self, structure: Structure, series: Series, precision: np.ndarray) -> None:
        n_subjects, n_slots, p = len(series.length), series.counts.max(), series.n_variables
        if n_subjects * n_slots**2 > _MAX_ENTRIES:
            raise DataError(
                f"The explicit graph holds a dense matrix of up to {n_slots} readings for each of "
                f"{n_subjects} subjects, which is too large. Fewer subjects or shorter records "
                "would fit. `fit` has no such limit."
            )
        scalings = [variable.scaling for variable in structure.variables]
        centre, sd = np.array([(one.centre, one.sd) for one in scalings]).T
        self.length, self.covariates, self.row = series.length, series.covariates, series.row
        self._centre, self._sd = centre[series.variable], sd[series.variable]
        self.value = self._centre + self._sd * series.value
        self.noise_unit = sd * np.sqrt(structure.pilot.process.variances[-1])

        self._variable, self._ridge = series.variable, pseudo_precision(structure)
        self._added_noise = structure.pilot.added_noise
        self._slot = series.subject, np.arange(len(series.time)) - series.offsets[series.subject]
        design = np.zeros((n_subjects, n_slots, p, structure.n_basis + structure.axes.n_trend))
        design[*self._slot, series.variable] = series.design(structure.axes)
        self._splines = design[..., : structure.n_basis].reshape(n_subjects, n_slots, -1)
        self._trend = design[..., structure.n_basis :]
        self._root = np.tile(np.eye(n_slots), (n_subjects, 1, 1))
        for i, count in enumerate(series.counts):
            fine = _fine_covariance(structure, series.take(np.array([i])), precision[i])
            self._root[i, :count, :count] = np.linalg.cholesky(fine)

    def draw(self, mean: Any, trend: Any, covariance: Any, noise_sd: Any, size: Any) -> Any:
        curves = pm.MvNormal.dist(mean, covariance)
        fine = pm.Normal.dist(shape=self._root.shape[:2])
        smooth = pt.matvec(self._splines, curves) + (self._trend * trend).sum(axis=(2, 3))
        sd = (noise_sd / self.noise_unit)[self._variable]
        values = smooth[self._slot] + sd * pt.matvec(self._root, fine)[self._slot]
        return self._centre + self._sd * values

    def logp(self, value: Any, mean: Any, trend: Any, covariance: Any, noise_sd: Any) -> Any:
        """Generalised least squares reduces each subject to estimates of its spline coefficients.
        That part involves no parameter, so PyTensor computes it once, when it compiles."""
        n_subjects, n_slots, p, _ = self._trend.shape
        values = pt.zeros((n_subjects, n_slots, p, 1))
        values = values[*self._slot, self._variable, 0].set((value - self._centre) / self._sd)
        columns = pt.concatenate([self._trend, values], axis=3).reshape((n_subjects, n_slots, -1))
        columns = pt.linalg.solve_triangular(self._root, columns, lower=True, b_ndim=2)
        splines = np.linalg.solve(self._root, self._splines)
        error = np.linalg.inv(splines.mT @ splines + np.diag(self._ridge))
        estimates = error @ splines.mT @ columns
        beyond = (columns.mT @ (columns - splines @ estimates)).sum(axis=0)
        constant = np.linalg.slogdet(error)[1] / 2 - np.log(np.einsum("inn->in", self._root)).sum(1)
        constant = constant.sum() - np.log(self._sd).sum()
        constant += (error[..., 0].size - len(self._sd)) * np.log(2 * np.pi) / 2

        # The rest is in units of the noise. `contrast` takes the trend off the values.
        weight = self.noise_unit / noise_sd
        contrast = (pt.concatenate([-trend, pt.ones((p, 1))], axis=1) * weight[:, None]).ravel()
        by_row = pt.repeat(weight, len(self._ridge) // p)
        marginal = pm.MvNormal.dist(mean * by_row, covariance * pt.outer(by_row, by_row) + error)
        density = pm.logp(marginal, pt.dot(estimates, contrast)).sum()
        counts = np.bincount(self._variable, minlength=p)
        by_reading = pt.log(weight) - (self._added_noise * weight) ** 2 / 2
        return density - contrast @ beyond @ contrast / 2 + by_reading @ counts + constant


def _fine_covariance(structure: Structure, own: Series, precision: np.ndarray) -> np.ndarray:
    """R for one subject: the pilot's process, less the spline parts that are sampled."""
    process, length, n_terms = structure.pilot.process, own.length[0], structure.n_terms
    between, occasion = process.covariances(1 / precision), occasions(own.time, own.variable)
    gaps = np.abs(own.time[:, None] - own.time)
    kernels = [*(np.exp(-gaps / one) for one in process.ranges), occasion[:, None] == occasion]
    whole = np.sum(between[:, own.variable[:, None], own.variable] * kernels, axis=0)
    if not n_terms:
        return whole
    splines = by_variable(structure.axes.position(own.time / length), own.variable, own.n_variables)
    replaced = structure.pilot.replaced_terms(precision)[:n_terms]
    return whole - splines @ kronecker_sum(replaced, structure.kernels(length)) @ splines.T
