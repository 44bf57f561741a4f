"""The short-range (Ornstein-Uhlenbeck) term, handled by Kalman recursions in O(n) a record.

Within a record, what the smooth components leave has covariance proportional to

    share · exp(-|t - s| / reach) + (1 - share) · [same reading].

The first part belongs to the true curve; the second is measurement noise.
"""

from typing import NamedTuple

import numba
import numpy as np

from .splines import SplineBasis, quadrature

_N_CELLS = 256
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


class ShortRange(NamedTuple):
    share: float = 0.0
    reach: float = 1.0  # in the data's time unit


@_compiled
def _filter(time: np.ndarray, share: float, reach: float) -> tuple[np.ndarray, ...]:
    """For each reading: the innovation's variance, the decay to the next one, and the gain."""
    variance, decay, gain = np.empty(len(time)), np.zeros(len(time)), np.zeros(len(time))
    state = share
    for i in range(len(time)):
        variance[i] = state + 1 - share
        if share > 0 and i + 1 < len(time):
            decay[i] = np.exp((time[i] - time[i + 1]) / reach)
            gain[i] = decay[i] * state / variance[i]
            state = share + decay[i] ** 2 * (state * (1 - share) / variance[i] - share)
    return variance, decay, gain


@_compiled
def whiten(
    columns: np.ndarray, time: np.ndarray, share: float, reach: float
) -> tuple[np.ndarray, float]:
    """Multiply one record's `columns` by V^(-1/2). Also return log det V."""
    variance, decay, gain = _filter(time, share, reach)
    white, state = np.empty(columns.shape), np.zeros(columns.shape[1])
    log_determinant = 0.0
    for i in range(len(time)):
        scale = 1 / np.sqrt(variance[i])
        log_determinant += np.log(variance[i])
        for k in range(columns.shape[1]):
            innovation = columns[i, k] - state[k]
            state[k] = decay[i] * state[k] + gain[i] * innovation
            white[i, k] = innovation * scale
    return white, log_determinant


@_compiled
def finish_solve(
    white: np.ndarray, time: np.ndarray, share: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """From whitened columns, V⁻¹ times the original ones. Also return the diagonal of V⁻¹."""
    variance, decay, gain = _filter(time, share, reach)
    solved, diagonal = np.empty(white.shape), np.empty(len(time))
    state, information = np.zeros(white.shape[1]), 0.0
    for i in range(len(time) - 1, -1, -1):
        scale = 1 / np.sqrt(variance[i])
        for k in range(white.shape[1]):
            solved[i, k] = white[i, k] * scale - gain[i] * state[k]
            state[k] = solved[i, k] + decay[i] * state[k]
        diagonal[i] = 1 / variance[i] + gain[i] ** 2 * information
        information = 1 / variance[i] + (decay[i] - gain[i]) ** 2 * information
    return solved, diagonal


@_compiled
def whitened_grams(
    columns: np.ndarray, time: np.ndarray, offsets: np.ndarray, share: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each record, columnsᵀ V⁻¹ columns and log det V."""
    n_records = len(offsets) - 1
    grams = np.zeros((n_records, columns.shape[1], columns.shape[1]))
    log_determinants = np.zeros(n_records)
    for i in range(n_records):
        start, stop = offsets[i], offsets[i + 1]
        if stop > start:
            white, log_determinants[i] = whiten(columns[start:stop], time[start:stop], share, reach)
            np.dot(white.T, white, grams[i])
    return grams, log_determinants


@_compiled
def colour(normals: np.ndarray, time: np.ndarray, reach: float) -> np.ndarray:
    """Turn independent normals (time, draw) into unit-variance paths at the sorted times."""
    paths = normals.copy()
    for i in range(1, len(time)):
        decay = np.exp((time[i - 1] - time[i]) / reach)
        fresh = np.sqrt(1 - decay**2)
        for k in range(paths.shape[1]):
            paths[i, k] = decay * paths[i - 1, k] + fresh * normals[i, k]
    return paths


class Projector:
    """Covariances of a unit-variance path's coefficients in a spline basis.

    The basis is averaged over fine cells, on which the integrals are exact. That keeps the joint
    covariance of coefficients and path values positive semi-definite for any reach.
    """

    def __init__(self, basis: SplineBasis) -> None:
        nodes, weights = quadrature(_N_CELLS)
        weighted = basis(nodes) * (weights * _N_CELLS)[:, None]
        self._cells = weighted.reshape(_N_CELLS, -1, basis.size).sum(axis=1)

    def covariances(self, rate: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cov(coefficients) and Cov(path at `position`, coefficients); `rate` is T / reach."""
        return _project(self._cells, rate, np.ascontiguousarray(position, dtype=float))


@_compiled
def _project(cells: np.ndarray, rate: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n_cells, size = cells.shape
    step = rate / n_cells
    decay, mass = np.exp(-step), -np.expm1(-step) / rate
    # The integrals of basis times kernel over all that lies before, and after, each cell edge.
    before, after = np.zeros((n_cells + 1, size)), np.zeros((n_cells + 1, size))
    for i in range(n_cells):
        back = n_cells - 1 - i
        for b in range(size):
            before[i + 1, b] = decay * before[i, b] + mass * cells[i, b]
            after[back, b] = decay * after[back + 1, b] + mass * cells[back, b]
    within = 2 * (step + np.expm1(-step)) / rate**2
    averaged = np.empty((n_cells, size))
    for i in range(n_cells):
        for b in range(size):
            averaged[i, b] = mass * (before[i, b] + after[i + 1, b]) + within * cells[i, b]

    cross = np.empty((len(position), size))
    for k in range(len(position)):
        inside = min(position[k], 1.0)
        i = min(int(inside * n_cells), n_cells - 1)
        left = np.expm1(-step * (inside * n_cells - i))
        right = np.expm1(-step * (i + 1 - inside * n_cells))
        beyond = np.exp(-rate * (position[k] - inside))
        for b in range(size):
            outside = (1 + left) * before[i, b] + (1 + right) * after[i + 1, b]
            cross[k, b] = beyond * (outside - (left + right) / rate * cells[i, b])
    return np.dot(cells.T, averaged), cross
