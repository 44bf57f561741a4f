"""One subject's curves given its readings: one conditional draw for each posterior draw."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._model.screening import WILD_THRESHOLD
from .._model.tensor import apply
from .cohort import Record
from .draws import AtLength
from .paths import Path

# Separate streams of random numbers, so that asking for one result never changes another.
_SMOOTH, _LEVEL, _PATH, _QUERY, _NOISE = range(5)


class Subject:
    """All results are on the standardised scale, with draws along the first axis."""

    def __init__(
        self, at: AtLength, records: Sequence[Record], covariates: np.ndarray, seed: Sequence[int]
    ) -> None:
        self.at, self._records, self._seed = at, records, seed
        self._structure = structure = at.structure
        self.mean = at.mean(covariates)
        self._precision = at.score_precision.copy()
        self._sd, self._rows, self._residuals = [], [], []
        for j, record in enumerate(records):
            added = at.factors.remainder_sd[:, j, None] ** 2 * record.gain
            sd = np.sqrt(at.noise_sd[:, j, None] ** 2 + added)
            columns, own = at.columns[j], structure.columns(j)
            rows = columns.reshape(-1, structure.n_basis) @ record.design[:, : structure.n_basis].T
            rows = rows.reshape(columns.shape) / sd[:, None, :]
            self._precision[:, own, own] += rows @ np.ascontiguousarray(rows.mT)
            self._sd.append(sd)
            self._rows.append(rows)
            self._residuals.append((record.response - self.mean[:, j] @ record.design.T) / sd)

    def log_likelihood(self) -> np.ndarray:
        """The density of the readings in the user's units, with the curves integrated out."""
        pull = np.hstack([apply(*pair) for pair in zip(self._rows, self._residuals, strict=True)])
        scores = np.linalg.solve(self._precision, pull[..., None])[..., 0]
        deviance = np.linalg.slogdet(self._precision)[1] - np.sum(scores * pull, axis=1)
        parameters = self.at.parameters
        for j, record in enumerate(self._records):
            trend = np.column_stack([-parameters.mean_trend[:, j], np.ones(len(deviance))])
            deviance += np.sum(trend @ record.beyond * trend, axis=1) / self.at.noise_sd[:, j] ** 2
            deviance += np.sum(self._residuals[j] ** 2 + 2 * np.log(self._sd[j]), axis=1)
            deviance += 2 * (len(record.time) - len(record.gain)) * parameters.log_noise[:, j]
            deviance -= 2 * record.constant
        return -0.5 * deviance

    def deviation(self) -> np.ndarray:
        """The whole curve's spline coefficients less the mean's, shaped (draw, variable, basis)."""
        total = self._smooth.copy()
        for j, coefficients in self._path_coefficients.items():
            total[:, j] += (coefficients * self._noise_sd(j)).T
        return total

    def curve(self, j: int, time: np.ndarray, noise: bool = False) -> np.ndarray:
        """Variable `j`'s true curve at `time`, or with `noise` new readings of it."""
        values = self.spline_curve(j, self._smooth[:, j], time)
        if j in self._paths:
            grid, place = np.unique(time, return_inverse=True)
            path = self._paths[j].values(
                grid, self._path_coefficients[j], self._spread(j), self._rng(_QUERY, j)
            )
            values += (path[place] * self._noise_sd(j)).T
        if noise:
            pilot, rng = self._structure.variables[j].pilot, self._rng(_NOISE, j)
            wild = rng.random(values.shape) < pilot.outlier_rate
            size = max(pilot.outlier_size, WILD_THRESHOLD)
            sd = np.where(wild, size, np.sqrt(1 - pilot.short_range.share))
            sd *= (self._noise_sd(j) * self._spread(j))[:, None]
            values += sd * rng.standard_normal(values.shape)
        return values

    def expected_curve(self, j: int, time: np.ndarray) -> np.ndarray:
        """The conditional mean of `curve` in each posterior draw."""
        smooth = self._expected_smooth[:, j]
        values = self.spline_curve(j, smooth, time)
        if self._structure.variables[j].pilot.short_range.share > 0:
            grid, place = np.unique(time, return_inverse=True)
            values += (self._path(j, smooth).mean(grid)[place] * self._noise_sd(j)).T
        return values

    def spline_curve(self, j: int, deviation: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The mean plus the spline with the coefficients `deviation`."""
        coefficients = self.mean[:, j].copy()
        coefficients[:, : self._structure.n_basis] += deviation
        return coefficients @ self._structure.axes.design(time, self.at.length).T

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, *stream])

    def _noise_sd(self, j: int) -> np.ndarray:
        return self.at.noise_sd[:, j] / np.sqrt(self._records[j].precision)

    def _spread(self, j: int) -> np.ndarray:
        """A draw of the record's noise level, relative to its estimate."""
        shape = (self._structure.variables[j].pilot.level_dof + self._records[j].dof) / 2
        if np.isinf(shape):
            return np.ones(len(self.mean))
        return np.sqrt(shape / self._rng(_LEVEL, j).gamma(shape, size=len(self.mean)))

    @cached_property
    def _smooth(self) -> np.ndarray:
        n_draws, n_variables, n_basis = len(self.mean), len(self._records), self._structure.n_basis
        rng = self._rng(_SMOOTH)
        for_rows, rest = rng.standard_normal((2, n_variables, n_draws, n_basis))
        for_rows *= np.array([self._spread(j) for j in range(n_variables)])[..., None]
        return self._condition(rng.standard_normal((n_draws, self._structure.rank)), for_rows, rest)

    @cached_property
    def _expected_smooth(self) -> np.ndarray:
        zeros = np.zeros(len(self._records))
        return self._condition(np.zeros((len(self.mean), self._structure.rank)), zeros, zeros)

    def _condition(
        self, for_scores: np.ndarray, for_rows: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        """Draw the scores by solving a perturbed system, then the remainder given the scores."""
        pulls = [
            apply(x, e + z) for x, e, z in zip(self._rows, self._residuals, for_rows, strict=True)
        ]
        pull = np.hstack(pulls) + (for_scores[:, None, :] @ self.at.factors.unit)[:, 0]
        scores = np.linalg.solve(self._precision, pull[..., None]).mT
        smooth = np.empty((len(scores), len(self._records), self._structure.n_basis))
        for j, record in enumerate(self._records):
            own, sd = scores[..., self._structure.columns(j)], self._sd[j]
            left = self._residuals[j] - (own @ self._rows[j])[:, 0]
            size = self.at.factors.remainder_sd[:, j, None]
            standard = (
                size * np.sqrt(record.gain) * left + self.at.noise_sd[:, j, None] * rest[j]
            ) / sd
            smooth[:, j] = (own @ self.at.columns[j])[
                :, 0
            ] + size * standard @ record.remainder_shapes.T
        return smooth

    def _path(self, j: int, smooth: np.ndarray) -> Path:
        record, structure = self._records[j], self._structure
        residuals = (record.value - self.spline_curve(j, smooth, record.time)).T / self._noise_sd(j)
        short_range = structure.variables[j].pilot.short_range
        return Path(short_range, structure.projector, self.at.length, record.time, residuals)

    @cached_property
    def _paths(self) -> dict[int, Path]:
        shares = [variable.pilot.short_range.share for variable in self._structure.variables]
        return {j: self._path(j, self._smooth[:, j]) for j, share in enumerate(shares) if share > 0}

    @cached_property
    def _path_coefficients(self) -> dict[int, np.ndarray]:
        paths = self._paths.items()
        return {j: path.coefficients(self._spread(j), self._rng(_PATH, j)) for j, path in paths}
