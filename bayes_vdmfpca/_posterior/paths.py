"""Conditional draws of one record's short-range path, at a cost linear in its readings.

All is in units of the record's noise SD, with draws along the last axis. A draw from the prior is
corrected by the gap between the residuals that it would have given and the real ones.
"""

import numba
import numpy as np

from .._model.short_range import Projector, ShortRange, colour, finish_solve, whiten

_ALMOST_ALL = 1 - 1e-10  # the share of a path with no noise, kept invertible


@numba.njit(cache=True, nogil=True)
def kernel_product(
    target: np.ndarray, source: np.ndarray, weights: np.ndarray, reach: float
) -> np.ndarray:
    """``exp(-|target - source| / reach) @ weights``, for sorted times."""
    out = np.zeros((len(target), weights.shape[1]))
    for sign in (1, -1):
        state, now, taken = np.zeros(weights.shape[1]), -np.inf, 0
        for step in range(len(target)):
            i = step if sign > 0 else len(target) - 1 - step
            while taken < len(source):
                k = taken if sign > 0 else len(source) - 1 - taken
                # A source at the target's own time counts on the way forward only.
                if sign * source[k] > sign * target[i] or (sign < 0 and source[k] == target[i]):
                    break
                decay = np.exp((now - sign * source[k]) / reach)
                for d in range(len(state)):
                    state[d] = decay * state[d] + weights[k, d]
                now, taken = sign * source[k], taken + 1
            decay = np.exp((now - sign * target[i]) / reach)
            for d in range(len(state)):
                out[i, d] += decay * state[d]
    return out


def _solve(columns: np.ndarray, time: np.ndarray, share: float, reach: float) -> np.ndarray:
    white = whiten(np.ascontiguousarray(columns), time, share, reach)[0]
    return finish_solve(white, time, share, reach)[0]


class Path:
    """The path behind the `residuals` (reading, draw) that the smooth curve leaves at `time`."""

    def __init__(
        self,
        short_range: ShortRange,
        projector: Projector,
        length: float,
        time: np.ndarray,
        residuals: np.ndarray,
    ) -> None:
        self._share, self._reach = short_range
        self._projector, self._length = projector, length
        self._time, self._residuals = time, residuals

    def mean(self, query: np.ndarray) -> np.ndarray:
        """The conditional mean at the sorted times `query`."""
        weights = _solve(self._residuals, self._time, self._share, self._reach)
        return self._share * kernel_product(query, self._time, weights, self._reach)

    def coefficients(self, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the path's spline coefficients. `spread` scales each draw's random part."""
        return self._draw(np.empty(0), spread, rng)[1]

    def values(
        self,
        query: np.ndarray,
        coefficients: np.ndarray,
        spread: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A draw at the sorted times `query` that also agrees with the drawn `coefficients`."""
        values, own = self._draw(query, spread, rng)
        within, at_readings = self._covariances(self._time)
        weights = self._share * _solve(at_readings, self._time, self._share, self._reach)
        cross = self._covariances(query)[1] - kernel_product(
            query, self._time, weights, self._reach
        )
        left = np.linalg.pinv(within - at_readings.T @ weights, rtol=1e-9, hermitian=True)
        return values + cross @ left @ (coefficients - own)

    def _covariances(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._projector.covariances(self._length / self._reach, time / self._length)

    def _draw(
        self, query: np.ndarray, spread: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values at `query` and spline coefficients, jointly."""
        share, reach, n_readings = self._share, self._reach, len(self._time)
        grid, place = np.unique(np.concatenate([self._time, query]), return_inverse=True)
        within, cross = self._covariances(grid)
        regression = _solve(cross, grid, _ALMOST_ALL, reach)
        variances, vectors = np.linalg.eigh(within - cross.T @ regression)

        def normals(n_rows: int, variance: float) -> np.ndarray:
            return rng.standard_normal((n_rows, len(spread))) * (np.sqrt(variance) * spread)

        path = colour(normals(len(grid), share), grid, reach)
        unseen = vectors * np.sqrt(np.maximum(variances, 0.0)) @ normals(len(within), share)
        gap = self._residuals - path[place[:n_readings]] - normals(n_readings, 1 - share)
        weights = share * _solve(gap, self._time, share, reach)
        return (
            path[place[n_readings:]] + kernel_product(query, self._time, weights, reach),
            regression.T @ path + unseen + cross[place[:n_readings]].T @ weights,
        )
