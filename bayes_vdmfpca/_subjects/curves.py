"""One subject's curves given its readings: one conditional draw for each posterior draw.

A new subject is drawn on the same schedule, and moved by what the gap between its readings and the
real ones implies (Matheron's rule). `_likelihood/evidence.py` has the notation.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._components.draws import AtLength
from .._likelihood.evidence import Evidence, columns
from .._likelihood.kalman import finish_solve, run_filter, whiten
from .._likelihood.records import by_variable
from .._model.structure import kronecker_sum
from .cohort import Readings
from .shared_artefacts import Charted, carried_over
from .short_range_paths import kernel_product
from .simulated import NewSubject, evaluate

# Separate streams of random numbers, so that asking for one result never changes another.
_NEW, _LEVEL, _QUERY, _NOISE, _ARTEFACT, _CENSORED = range(6)
_MOST_MISSING = 0.9  # of the information in censored readings, whose doubt is the pilot's


class Response(NamedTuple):
    """How one subject answers to effects that are added to its mean."""

    slope: np.ndarray  # of its log-likelihood, by effect
    precision: np.ndarray
    mean: np.ndarray  # of its curves at some points, given its readings
    variance: np.ndarray
    change: np.ndarray  # (point, effect): in that mean. It is 0 where readings pin the curve.


class Subject:
    """All results are on the standardised scale, with draws along the first axis."""

    def __init__(
        self, at: AtLength, readings: Readings, covariates: np.ndarray, seed: Sequence[int]
    ) -> None:
        self.at, self._readings, self._seed = at, readings, seed
        structure, pilot = at.structure, at.structure.pilot
        self._structure, self._level = structure, readings.precision**-0.5
        loadings, ranges, owner = pilot.process.sources
        loadings = loadings * self._level[owner]
        self._steps = run_filter(readings.time, readings.variable, loadings, ranges)
        self._between = pilot.process.covariances(self._level**2)
        self._design = structure.axes.design(readings.time, at.length)
        spread = columns(structure, self._design, readings.variable, readings.value)
        self._span, triangle = np.linalg.qr(whiten(spread, self._steps))
        self.mean = at.mean(covariates)
        self.evidence = Evidence(structure, at.factors, at.noise_sd, triangle, self._level)

    def log_likelihood(self) -> np.ndarray:
        """The density of the readings in the user's units, with the curves integrated out."""
        counts = np.bincount(self._readings.variable, minlength=self._structure.n_variables)
        constant = self._readings.constant - 0.5 * np.log(2 * np.pi * self._steps.variance).sum()
        density = self.evidence.log_density(self.mean[:, None])[:, 0]
        return constant + density - self.at.parameters.log_noise @ counts

    def moments(self, functionals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of ``deviation() @ functionals``, which are (draw, coefficient, functional): the exact
        mean and covariance given the readings, and the covariance before them."""
        structure, length, readings = self._structure, self.at.length, self._readings
        evidence, size = self.evidence, structure.n_basis
        weights = functionals * evidence.sd[..., None]
        changed, paths = evidence.times_change(weights.mT).mT, np.zeros((weights.shape[1],) * 2)
        cross = np.zeros((len(readings.time), structure.n_variables, size))
        for between, reach in zip(self._between, structure.pilot.process.ranges, strict=False):
            within, values = structure.projector.with_values(length / reach, readings.time / length)
            paths += kronecker_sum(between[None], within[None, :size, :size])
            cross += between[readings.variable, :, None] * values[:, None, :size]
        # The paths' covariance with the whitened readings: along the splines, and beyond them.
        white = whiten(cross.reshape(len(cross), weights.shape[1]), self._steps)
        along, beyond = np.split(self._span.T @ white, [len(evidence.root)])
        seen = evidence.root @ changed + along @ weights
        solved = np.linalg.solve(evidence.marginal, seen)
        residual, rest = evidence.residuals(self.mean[:, None])
        before = weights.mT @ (changed + paths @ weights)
        after = (
            before - seen.mT @ solved - weights.mT @ (white.T @ white - along.T @ along) @ weights
        )
        return (residual @ solved + rest @ beyond @ weights)[:, 0], after, before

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
        readings, count = self._readings, len(time)
        wild = readings.wild.beside(variable, time)
        if not (noise and len(wild.time)):
            return self._given_kept(variable, time, noise)
        points = np.append(variable, wild.variable), np.append(time, wild.time)
        values = self._given_kept(*points, noise=True)
        sd, kept = self.at.noise_sd, Charted(readings.time, readings.variable, readings.value)
        surprise = (wild.value - values[:, count:]) / sd[:, wild.variable]
        rng = self._rng(_ARTEFACT)
        shift = carried_over(variable, time, kept, wild, surprise, self._between[-1], rng)
        return values[:, :count] + shift * sd[:, variable]

    def _given_kept(self, variable: np.ndarray, time: np.ndarray, noise: bool) -> np.ndarray:
        new, weights = self._new, self._correction[1]
        values = new.curves(variable, time, self._rng(_QUERY))
        values += self._moved(*self._correction, variable, time)
        if noise:
            rng, occasion = self._rng(_NOISE), new.occasions(variable, time)
            errors = new.noise(variable, occasion, rng)
            # Readings of the same occasion say something about its noise.
            shared = np.zeros((occasion.max() + len(weights) + 1, len(self._level)), dtype=int)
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

    def response(self, shapes: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> Response:
        """With one posterior draw. Each variable has an effect for each of the `shapes` in time,
        and a point at each of the `times`."""
        readings, structure, (sd,) = self._readings, self._structure, self.at.noise_sd
        p, own, unit = structure.n_variables, readings.variable, sd[readings.variable, None]
        variable, time = np.arange(p).repeat(len(times)), np.tile(times, p)
        splines = by_variable(structure.axes.position(time / self.at.length), variable, p)
        (changed,) = self.evidence.times_change(splines[None])
        cross = by_variable(self._design[:, : structure.n_basis], own, p) @ changed.T
        variance, apart = np.sum(splines * changed, axis=1), abs(readings.time[:, None] - times)
        for between, reach in zip(self._between, structure.pilot.process.ranges, strict=False):
            cross += (between[own, :, None] * np.exp(-apart / reach)[:, None]).reshape(cross.shape)
            variance += between[variable, variable]

        effects = by_variable(shapes(readings.time), own, p) / unit
        parts = self._residuals(), effects, cross, readings.doubt / unit
        edges = np.cumsum([part.shape[1] for part in parts[:-1]])
        residual, effects, cross, doubt = np.hsplit(self._whitened(np.hstack(parts)), edges)
        # A censored reading's expected value follows the mean, so it says less than an exact one.
        left, size, _ = np.linalg.svd(doubt, full_matrices=False)
        doubt = left * np.minimum(size, _MOST_MISSING**0.5)
        seen, scale = effects - doubt @ (doubt.T @ effects), sd[variable]
        variance += np.sum((doubt.T @ cross) ** 2, axis=0) - np.sum(cross**2, axis=0)
        return Response(
            effects.T @ residual[:, 0],
            effects.T @ seen,
            self._with_mean(cross.T @ residual, variable, time)[0],
            np.maximum(variance, 0.0) * scale**2,
            by_variable(shapes(time), variable, p) - scale[:, None] * cross.T @ seen,
        )

    def _whitened(self, vectors: np.ndarray) -> np.ndarray:
        """Over a root of the readings' whole covariance, in the first posterior draw."""
        white, root = whiten(vectors, self._steps), np.linalg.cholesky(self.evidence.marginal[0])
        span = self._span[:, : len(root)]
        white += span @ (np.linalg.inv(root) - np.eye(len(root))) @ (span.T @ white)
        return white

    def spline_curves(
        self, deviation: np.ndarray, variable: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """The mean plus the splines with the coefficients `deviation` (draw, variable, basis)."""
        coefficients = self.mean.copy()
        coefficients[..., : self._structure.n_basis] += deviation
        design = self._structure.axes.design(time, self.at.length)
        return evaluate(design, variable, coefficients.transpose(1, 2, 0)).T

    def _with_mean(self, values: np.ndarray, variable: np.ndarray, time: np.ndarray) -> np.ndarray:
        mean = self.spline_curves(np.zeros(1), variable, time)
        return mean + values.T * self.at.noise_sd[:, variable]

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, stream])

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
        evidence, span = self.evidence, self._span[:, : len(self.evidence.root)]
        along = span.T @ white
        solved = np.linalg.solve(evidence.marginal, along.T[..., None])[..., 0]
        spline = evidence.times_change((solved @ evidence.root)[:, None])
        weights = finish_solve(white + span @ (solved.T - along), self._steps)
        return spline.reshape(*self.at.noise_sd.shape, -1).transpose(1, 2, 0), weights

    def _moved(
        self, spline: np.ndarray, weights: np.ndarray, variable: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """What the results of `_solve` imply for the curves at these points."""
        readings, order = self._readings, np.argsort(time, kind="stable")
        values = evaluate(self._structure.axes.position(time / self.at.length), variable, spline)
        ranges = self._structure.pilot.process.ranges
        for between, correlation_range in zip(self._between, ranges, strict=False):
            for j in np.intersect1d(variable, np.flatnonzero(between.any(axis=1))):
                own = order[variable[order] == j]
                weighted = weights * between[j, readings.variable, None]
                values[own] += kernel_product(time[own], readings.time, weighted, correlation_range)
        return values
