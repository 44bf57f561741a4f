"""The pilot's model for one variable: spline loadings, fitted by variational EM.

Its evidence bound ranks candidate sizes. Nothing here enters the posterior except through the
choices that `search.py` makes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._likelihood.records import Series, gram_matrices
from .._model.axes import Axes
from .._model.pilot import Pilot, Screening
from .._model.shapes import free_shapes, knee, shift_shape, taper
from .._model.stationary import Stationary
from .tensor import LengthSums, apply, posterior_covariance

_NOISE_SQUARES = 0.002  # added to the residuals', so that noise is only as small as data can show
_MIN_SCALE = 1e-5


class ShortRange(NamedTuple):
    """One variable's Ornstein-Uhlenbeck term, as a share of the variance that it and the noise
    have together."""

    share: float = 0.0
    reach: float = 1.0

    @property
    def process(self) -> Stationary:
        return Stationary.independent(np.array([self.share]), np.array([self.reach]))


@dataclass(frozen=True)
class _Solution:
    mean: np.ndarray
    covariance: np.ndarray
    scales: np.ndarray
    divergence: float  # Kullback-Leibler, from the prior
    dof: float


def _solve(
    information: np.ndarray,
    pull: np.ndarray,
    base: np.ndarray,
    kind: np.ndarray,
    scales: np.ndarray,
) -> _Solution:
    """Normal coefficients with SDs ``base * scales[kind]``, and MacKay's update of the scales."""
    sd = base * scales[kind]
    covariance, log_determinant = posterior_covariance(information, sd)
    mean = covariance @ pull
    determined = 1 - np.diagonal(covariance) / sd**2
    squares = (mean / sd) ** 2
    ratio = (np.bincount(kind, squares, len(scales)) + 0.02) / (
        np.bincount(kind, np.maximum(determined, 0), len(scales)) + 0.02
    )
    divergence = 0.5 * (log_determinant + squares.sum() - determined.sum())
    updated = np.maximum(scales * np.sqrt(ratio), _MIN_SCALE)
    return _Solution(mean, covariance, updated, divergence, determined.sum())


def _turn(matrix: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """A symmetric matrix over (length spline, position spline), in the basis `shapes`."""
    for _ in range(2):
        matrix = (matrix.reshape(-1, len(shapes)) @ shapes).reshape(matrix.shape).T
    return matrix


class FactorModel:
    """Steps replace arrays and never write into them, so a shallow copy is a snapshot."""

    def __init__(self, series: Series, axes: Axes, varies: bool) -> None:
        n_surfaces = series.covariates.shape[1]
        self.series, self.axes, self.varies = series, axes, varies
        self.precision = np.ones(len(series.length))
        self.short_range = ShortRange()
        self.noise, self.growth, self.bound = 1.0, 0.0, -np.inf
        self.surface = np.zeros((n_surfaces, axes.length.size, axes.position.size))
        self.trend = np.zeros(axes.n_trend)
        self.loadings = np.zeros((0, axes.length.size if varies else 1, axes.position.size))
        self._mean_scales = np.full((n_surfaces, 4), 0.2)
        self._mean_divergence = self._mean_dof = 0.0
        self._scales, self._divergence = np.zeros((0, 3)), np.zeros(0)
        self._doubt = np.zeros((len(series.length), 0))
        self.resize(axes)

    @property
    def rank(self) -> int:
        return len(self.loadings)

    @property
    def shares(self) -> np.ndarray:
        """Of the columns' variance."""
        variances = np.sum(self._columns**2, axis=(0, 1))
        return variances / variances.sum()

    def pilot(self) -> Pilot:
        padding = self.axes.length.size - self.loadings.shape[1]
        return Pilot(
            self.surface.reshape(-1, self.axes.position.size).T[None],
            self.trend[None],
            np.pad(self.loadings, ((0, 0), (0, padding), (0, 0))),
            np.zeros(self.rank, dtype=int),
            np.full(self.rank, self.growth),
            np.eye(self.rank),
            np.sqrt([self.noise]),
            self.short_range.process,
            np.ones(1),
            Screening.none(1),
        )

    def resize(self, axes: Axes) -> None:
        """Move to other spline bases."""
        along = axes.length.projection(self.axes.length)
        across = axes.position.projection(self.axes.position).T
        self.surface = along @ self.surface @ across
        self.loadings = (along @ self.loadings if self.varies else self.loadings) @ across
        self.axes = axes
        self._centred = axes.scaled_length(self.series.length) - 0.5
        self._mean_sums = LengthSums(axes.length(self._centred + 0.5))
        self._sums = (
            self._mean_sums if self.varies else LengthSums(np.ones((len(self._centred), 1)))
        )
        self.reload()

    def reload(self) -> None:
        """Take up a change of series, precision or short-range term."""
        self._grams, log_determinants = gram_matrices(
            self.series, self.axes, self.short_range.process, self.precision[:, None]
        )
        n_basis = self.axes.position.size
        self._spline_grams = np.ascontiguousarray(self._grams[:, :n_basis, :n_basis])
        self._log_determinant = log_determinants.sum()
        self._take_residuals()
        self._expect()

    def iterate(self, n_steps: int) -> None:
        self._update_mean()
        for _ in range(n_steps):
            self._update_noise()
            if self.rank:
                self._update_loadings()
            self._expect()

    def settle(self, tolerance: float, max_rounds: int = 6) -> None:
        self.iterate(2)
        for _ in range(max_rounds):
            before = self.bound
            self.iterate(2)
            if self.bound - before < tolerance:
                break

    def keep_columns(self, rank: int) -> None:
        self.loadings, self._doubt = self.loadings[:rank], self._doubt[:, :rank]
        self._scales, self._divergence = self._scales[:rank], self._divergence[:rank]
        self._expect()

    def add_column(self) -> None:
        """Add the smooth direction, constant along T, whose variance the model misses most."""
        basis, scale = self.axes.position, np.exp(self.growth * self._centred)
        pull = (self._pull[:, : basis.size] - apply(self._weighted, self._scores)) / self.noise
        pull *= scale[:, None]
        information = self._marginal_information(basis.size) * scale[:, None, None] ** 2
        total = information.sum(axis=0)
        bend = knee(basis, self.loadings[-1]) if self.rank else 1.0
        penalty = np.trace(total) / basis.size * np.diag(0.02 + 0.02 * basis.roughness / bend)
        direction = linalg.eigh(pull.T @ pull - total, total + penalty)[1][:, -1]
        direction /= np.linalg.norm(direction)
        seen = information @ direction @ direction
        excess = np.sum((pull @ direction) ** 2 - seen)
        size = np.sqrt(max(excess, np.linalg.norm(seen)) / (seen @ seen + 1))  # it may be unseen

        column = np.zeros((1, *self.loadings.shape[1:]))
        column[0, 0] = size * direction
        self.loadings = np.concatenate([self.loadings, column])
        self._scales = np.vstack([self._scales, [0.5 * size, 0.1 * size, 0.03 * size]])
        self._divergence = np.append(self._divergence, 0.0)
        self._doubt = np.pad(self._doubt, ((0, 0), (0, 1)))
        self._expect()

    @property
    def score_dof(self) -> float:
        """How many scores the records determine, in all."""
        return float(self._scores.size - np.einsum("ikk->", self._covariance))

    @property
    def loading_cost(self) -> float:
        """What the bound pays for having to estimate the loadings."""
        return float(self._divergence.sum())

    def _take_residuals(self) -> None:
        features = self.axes.features(self.series.length, self.series.covariates)
        surface = features @ self.surface.reshape(features.shape[1], -1)
        rest = np.broadcast_to(np.append(-self.trend, 1.0), (len(surface), len(self.trend) + 1))
        coefficients = np.concatenate([-surface, rest], axis=1)
        products = apply(self._grams, coefficients)
        self._pull, self._squares = products[:, :-1], float(np.sum(products * coefficients))

    def _length_weights(self) -> np.ndarray:
        return self._sums.splines * np.exp(self.growth * self._centred)[:, None]

    def _expect(self) -> None:
        rows = np.tensordot(self._length_weights(), self.loadings, (1, 1))
        self._columns = rows.transpose(0, 2, 1)
        self._weighted = self._spline_grams @ self._columns
        precision = rows @ self._weighted / self.noise
        np.einsum("ikk->ik", precision)[:] += 1 + self._doubt / self.noise
        projected = apply(rows, self._pull[:, : rows.shape[2]]) / self.noise
        self._covariance = np.linalg.inv(precision)
        self._scores = apply(self._covariance, projected)
        self._misfit = self._squares / self.noise - float(np.sum(self._scores * projected))
        deviance = self._misfit + np.linalg.slogdet(precision)[1].sum() + self._log_determinant
        deviance += len(self.series.time) * np.log(self.noise) + self._mean_dof
        self.bound = -0.5 * deviance - self._divergence.sum() - self._mean_divergence

    def _marginal_information(self, size: int) -> np.ndarray:
        """By record, the information on its first `size` spline coefficients, scores unknown."""
        cross = self._grams[:, :size, : self.axes.position.size] @ self._columns / self.noise
        explained = cross @ self._covariance @ cross.transpose(0, 2, 1)
        return self._grams[:, :size, :size] / self.noise - explained

    def _update_noise(self) -> None:
        n_readings = len(self.series.time)
        dof = max(n_readings - self.score_dof - self._mean_dof, 0.02 * n_readings)
        squares = self.noise * max(self._misfit - np.sum(self._scores**2), 0.0)
        self.noise = (squares + _NOISE_SQUARES) / dof

    def _update_mean(self) -> None:
        """Generalised least squares, one covariate's surface at a time."""
        n_basis, splines = self.axes.position.size, self._mean_sums.splines
        information = self._marginal_information(n_basis + len(self.trend))
        fitted = apply(self._grams[:, :-1, :n_basis], apply(self._columns, self._scores))
        pull = (self._pull - fitted) / self.noise
        base = np.outer(self.axes.length.walk_sd, self.axes.position.walk_sd).ravel()
        along, across = np.indices(self.surface.shape[1:]).reshape(2, -1) > 0
        kind = np.where(along, 1 + across, 0)
        surface, scales = self.surface.copy(), self._mean_scales.copy()
        self._mean_divergence = self._mean_dof = 0.0
        for c, covariate in enumerate(self.series.covariates.T):
            trend = self.trend[: 0 if c else None]  # the trend goes with the first surface
            size, n_trend = n_basis + len(trend), len(trend)
            block = self._mean_sums.mean_information(
                covariate, information[:, :size, :size], n_basis
            )
            current = np.append(surface[c], trend)
            weights = splines * covariate[:, None]
            gradient = np.append(weights.T @ pull[:, :n_basis], pull[:, n_basis:size].sum(axis=0))
            solution = _solve(
                block,
                gradient + block @ current,
                np.append(base, self.axes.trend_sd[:n_trend]),
                np.append(kind, np.full(n_trend, 3)),
                scales[c],
            )
            step = solution.mean - current
            pull -= apply(
                information[:, :, :n_basis], weights @ step[: len(base)].reshape(-1, n_basis)
            )
            pull -= information[:, :, n_basis:size] @ step[len(base) :]
            surface[c], scales[c] = solution.mean[: len(base)].reshape(-1, n_basis), solution.scales
            if c == 0:
                self.trend = solution.mean[len(base) :]
            self._mean_divergence += solution.divergence
            self._mean_dof += solution.dof
        self.surface, self._mean_scales = surface, scales
        self._take_residuals()
        self._expect()

    def _standardised_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Move the scores' spread into the loadings, which plain EM would do very slowly.

        Returns the scores' means and second moments after the move.
        """
        moments = self._covariance + self._scores[:, :, None] * self._scores[:, None, :]
        scale = np.ones(len(moments))
        if self.varies and self._centred.std() > 0.01:
            power = np.einsum("ikk->i", moments)
            offset = self._centred - self._centred.mean()
            step = np.clip(offset @ power / (2 * power.mean() * (offset @ offset + 0.1)), -0.5, 0.5)
            scale = np.exp(-step * self._centred)
            self.growth += float(step)
        moments *= scale[:, None, None] ** 2
        # Columns are stretched with their priors, and never mixed: the priors would not follow.
        sd = np.sqrt(np.einsum("ikk->k", moments) / len(moments))
        columns = self.loadings * sd[:, None, None]
        spread = self._sums.splines.T @ self._sums.splines
        order = np.argsort(-np.sum(columns * (spread @ columns), axis=(1, 2)), kind="stable")
        self.loadings, self._scales = columns[order], (self._scales * sd[:, None])[order]
        scores, moments = self._scores * scale[:, None] / sd, moments / np.outer(sd, sd)
        return scores[:, order], moments[:, order][:, :, order]

    def _update_loadings(self) -> None:
        scores, moments = self._standardised_scores()
        basis, weights = self.axes.position, self._length_weights()
        growth = np.exp(2 * self.growth * self._centred)
        weighted = np.tensordot(weights, self.loadings, (1, 1)) @ self._spline_grams
        along = self.axes.length.walk_sd[: weights.shape[1]]
        # Three scales: for the level, for sliding along the window with T, and for other change.
        kind = np.full((len(along), basis.size), 2)
        kind[:, 0], kind[0] = 1, 0
        loadings, scales = self.loadings.copy(), self._scales.copy()
        doubt, divergence = self._doubt.copy(), self._divergence.copy()
        for k in range(self.rank):
            weighted[:, k] = 0.0
            pull = self._pull[:, : basis.size] * scores[:, k, None]
            pull -= (moments[:, k, None, :] @ weighted)[:, 0]
            shift = shift_shape(basis, loadings[k, :1].T)
            others, roughness = free_shapes(basis, shift)
            shapes = np.hstack([shift, others])
            information = self._sums.total(
                growth * moments[:, k, k] / self.noise, self._spline_grams
            )
            solution = _solve(
                _turn(information, shapes),
                (weights.T @ pull @ shapes).ravel() / self.noise,
                np.outer(along, np.append(1.0, taper(roughness, knee(basis, loadings[k])))).ravel(),
                kind.ravel(),
                scales[k],
            )
            loadings[k] = solution.mean.reshape(-1, basis.size) @ shapes.T
            if np.abs(loadings[k]).max() < 1e-12:  # a dead column keeps a direction
                loadings[k, 0, k] = 1e-12
            scales[k], divergence[k] = solution.scales, solution.divergence
            covariance = _turn(solution.covariance, shapes.T)
            doubt[:, k] = growth * self._sums.traces(covariance, self._spline_grams)
            weighted[:, k] = apply(self._spline_grams, weights @ loadings[k])
        self.loadings, self._scales = loadings, scales
        self._doubt, self._divergence = doubt, divergence
