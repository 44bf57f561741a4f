"""One subject's curves given its readings: one conditional draw for each posterior draw.

A new subject is drawn on the same schedule, and moved by what the gap between its readings and the
real ones implies (Matheron's rule). In units of the noise SDs, the readings have the covariance
V + X Δ Xᵀ. V is the pilot's stationary process at this subject's levels, and X holds the splines.
Δ is the sampled covariance of their coefficients, less the part of V that this replaces.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._components.draws import AtLength
from .._likelihood.kalman import finish_solve, run_filter, whiten
from .._likelihood.records import by_variable
from .cohort import Readings
from .shared_artefacts import Charted, carried_over
from .short_range_paths import kernel_product
from .simulated import NewSubject, evaluate

# Separate streams of random numbers, so that asking for one result never changes another.
_NEW, _LEVEL, _QUERY, _NOISE, _ARTEFACT, _CENSORED = range(6)


class Subject:
    """All results are on the standardised scale, with draws along the first axis."""

    def __init__(
        self, at: AtLength, readings: Readings, covariates: np.ndarray, seed: Sequence[int]
    ) -> None:
        self.at, self._readings, self._seed = at, readings, seed
        structure, pilot, size = at.structure, at.structure.pilot, at.structure.n_basis
        self._structure, self.mean, self._level = (
            structure,
            at.mean(covariates),
            readings.precision**-0.5,
        )
        loadings, ranges, owner = pilot.process.sources
        self._steps = run_filter(
            readings.time, readings.variable, loadings * self._level[owner], ranges
        )
        self._between = pilot.process.covariances(self._level**2)
        self._design = structure.axes.design(readings.time, at.length)
        self._span, self._triangle = np.linalg.qr(self._whitened(self._design[:, :size]))

        # What the sampled terms' covariances between variables have beyond those in V.
        scale = pilot.term_scale(self._level) / at.noise_sd[:, None, :, None]
        root = at.factors.stationary * scale
        self._excess = root @ root.mT - self._between[: structure.n_terms]

    @cached_property
    def _marginal(self) -> np.ndarray:
        """I + R Δ Rᵀ, the covariance of the whitened readings along the splines. Apart from the
        columns, Δ is a weighted sum of a few matrices that all draws share."""
        at, structure, size = self.at, self._structure, len(self._triangle)
        own = self._triangle.reshape(size, structure.n_variables, structure.n_basis).swapaxes(0, 1)
        terms = (own @ at.factors.kernels[:, None])[:, :, None] @ own.mT
        remainders = own * structure.remainders[:, None] @ own.mT
        weights = [self._excess, at.relative_remainder.sum(axis=2), np.ones(len(at.noise_sd))]
        weights = [one.reshape(len(one), one[0].size) for one in weights]
        parts = np.concatenate([*terms.reshape(len(terms), len(own) ** 2, size, size), remainders])
        parts = np.vstack([parts.reshape(len(parts), size**2), np.eye(size).ravel()])
        marginal = (np.hstack(weights) @ parts).reshape(len(at.noise_sd), size, size)
        seen = self._triangle @ at.relative_root
        marginal += seen @ seen.mT
        return marginal

    def _times_change(self, vectors: np.ndarray) -> np.ndarray:
        """Each draw's Δ times its own vector, shaped (draw, variable, basis)."""
        root = self.at.relative_root
        total = (root @ (vectors.reshape(len(root), 1, -1) @ root).mT).reshape(vectors.shape)
        total += self.at.relative_remainder * vectors
        for between, kernel in zip(
            self._excess.swapaxes(0, 1), self.at.factors.kernels, strict=True
        ):
            total += between @ np.tensordot(vectors, kernel, 1)
        return total

    def log_likelihood(self) -> np.ndarray:
        """The density of the readings in the user's units, with the curves integrated out."""
        readings, size = self._readings, self._structure.n_basis
        columns = self._whitened(np.column_stack([self._design[:, size:], readings.value]))
        along = self._span.T @ columns
        beyond = np.linalg.qr(columns - self._span @ along, mode="r")
        weight = 1 / self.at.noise_sd[..., None]
        rest = np.concatenate([-self.mean[..., size:] * weight, weight], axis=2).reshape(
            len(weight), -1
        )
        surface = (self.mean[..., :size] * weight).reshape(len(weight), -1)
        residual = rest @ along.T - surface @ self._triangle.T

        # The factor's last row holds the whitened residual.
        bordered = np.pad(self._marginal, ((0, 0), (0, 1), (0, 1)), constant_values=1e200)
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = residual
        factor = np.linalg.cholesky(bordered)
        deviance = np.sum(
            factor[:, -1, :-1] ** 2 + 2 * np.log(np.einsum("dbb->db", factor)[:, :-1]), axis=1
        )
        deviance += (
            np.sum((rest @ beyond.T) ** 2, axis=1) + np.log(2 * np.pi * self._steps.variance).sum()
        )
        counts = np.bincount(readings.variable, minlength=self._structure.n_variables)
        return readings.constant - 0.5 * deviance - self.at.parameters.log_noise @ counts

    def deviation(self) -> np.ndarray:
        """The whole curve's spline coefficients less the mean's, shaped (draw, variable, basis)."""
        (spline, weights), size = self._correction, self._structure.n_basis
        total = self._new.projection + spline
        for between, paths in zip(self._between, self._new.paths, strict=False):
            cross = paths.cross[self._new.place, :size].T
            total += between[:, None, self._readings.variable] * cross @ weights
        return total.transpose(2, 0, 1) * self.at.noise_sd[..., None]

    def curves(self, variable: np.ndarray, time: np.ndarray, noise: bool = False) -> np.ndarray:
        """True curves at these points, or with `noise` new readings of them."""
        wild, readings, count = (
            self._readings.wild.beside(variable, time),
            self._readings,
            len(time),
        )
        if not (noise and len(wild.time)):
            return self._given_kept(variable, time, noise)
        values = self._given_kept(
            np.append(variable, wild.variable), np.append(time, wild.time), True
        )
        sd, kept = self.at.noise_sd, Charted(readings.time, readings.variable, readings.value)
        surprise = (wild.value - values[:, count:]) / sd[:, wild.variable]
        shift = carried_over(
            variable, time, kept, wild, surprise, self._between[-1], self._rng(_ARTEFACT)
        )
        return values[:, :count] + shift * sd[:, variable]

    def _given_kept(self, variable: np.ndarray, time: np.ndarray, noise: bool) -> np.ndarray:
        new, weights = self._new, self._correction[1]
        values = new.curves(variable, time, self._rng(_QUERY))
        values += self._moved(*self._correction, variable, time)
        if noise:
            rng, occasion = self._rng(_NOISE), new.occasions(variable, time)
            errors = new.noise(variable, occasion, rng)
            # Readings of the same occasion say something about its noise.
            shared = np.zeros(
                (occasion.max() + len(weights) + 1, self._structure.n_variables), dtype=int
            )
            shared[new.occasion, self._readings.variable] = 1 + np.arange(len(weights))
            padded = np.pad(weights, ((1, 0), (0, 0)))
            for k in np.flatnonzero(shared[occasion].any(axis=0)):
                errors += self._between[-1][variable, k, None] * padded[shared[occasion, k]]
            values += new.with_wild(errors, variable, rng)
        return self._with_mean(values, variable, time)

    def expected_curves(self, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The conditional mean of `curves` in each posterior draw."""
        values = self._moved(*self._solve(self._residuals()), variable, time)
        return self._with_mean(values, variable, time)

    def spline_curves(
        self, deviation: np.ndarray, variable: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """The mean plus the splines with the coefficients `deviation` (draw, variable, basis)."""
        coefficients = self.mean.copy()
        coefficients[..., : self._structure.n_basis] += deviation
        design = self._structure.axes.design(time, self.at.length)
        return evaluate(design, variable, coefficients.transpose(1, 2, 0)).T

    def _with_mean(self, values: np.ndarray, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        return (
            self.spline_curves(np.zeros(1), variable, time)
            + values.T * self.at.noise_sd[:, variable]
        )

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, stream])

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        spread = by_variable(columns, self._readings.variable, self._structure.n_variables)
        return whiten(spread, self._steps)

    def _residuals(self) -> np.ndarray:
        variable = self._readings.variable
        mean = evaluate(self._design, variable, self.mean.transpose(1, 2, 0))
        return (self._readings.value[:, None] - mean) / self.at.noise_sd.T[variable]

    @cached_property
    def _new(self) -> NewSubject:
        """Its levels are drawn around this subject's, which are known only so well."""
        pilot, readings, rng = self._structure.pilot, self._readings, self._rng(_LEVEL)
        spread = np.ones(self.at.noise_sd.T.shape)
        for j, shape in enumerate((pilot.screening.level_dof + readings.dof) / 2):
            if np.isfinite(shape):
                spread[j] = np.sqrt(shape / rng.gamma(shape, size=spread.shape[1]))
        level, scale = (x[:, None] * spread for x in (self._level, pilot.term_scale(self._level)))
        return NewSubject(self.at, readings.time, readings.variable, level, scale, self._rng(_NEW))

    @cached_property
    def _correction(self) -> tuple[np.ndarray, np.ndarray]:
        new = self._new
        gap = self._residuals() - new.curves_at_readings() - new.noise_at_readings()
        if (doubt := self._readings.doubt).size:
            normals = self._rng(_CENSORED).standard_normal((doubt.shape[1], gap.shape[1]))
            gap += doubt @ normals / self.at.noise_sd.T[self._readings.variable]
        return self._solve(gap)

    def _solve(self, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Δ Xᵀ w by (variable, basis), and w: the `gap` (reading, draw) over its covariance."""
        white = whiten(np.ascontiguousarray(gap), self._steps)
        along = self._span.T @ white
        solved = np.linalg.solve(self._marginal, along.T[..., None])[..., 0]
        spline = self._times_change(
            (solved @ self._triangle).reshape(self.at.relative_remainder.shape)
        )
        weights = finish_solve(white + self._span @ (solved.T - along), self._steps)
        return spline.transpose(1, 2, 0), weights

    def _moved(
        self, spline: np.ndarray, weights: np.ndarray, variable: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """What the results of `_solve` imply for the curves at these points."""
        readings, order = self._readings, np.argsort(time, kind="stable")
        values = evaluate(self._structure.axes.position(time / self.at.length), variable, spline)
        for between, correlation_range in zip(
            self._between, self._structure.pilot.process.ranges, strict=False
        ):
            for j in np.intersect1d(variable, np.flatnonzero(between.any(axis=1))):
                own, weighted = (
                    order[variable[order] == j],
                    weights * between[j, readings.variable, None],
                )
                values[own] += kernel_product(time[own], readings.time, weighted, correlation_range)
        return values
