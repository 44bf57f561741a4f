"""Solving with the stationary process's covariance V, at a cost linear in a subject's readings.

Readings come in order of time. Within a time, an *occasion* holds each variable at most once, in
order, so a variable that is read again starts a new one, with new noise. The state is the vector
of sources, and `loadings` (variable, source) says how each variable sees it.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

_DIGEST = zlib.crc32(Path(__file__).read_bytes())
# For a function that only compiled ones call, and that is cached with them. It compiles faster.
inner = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def compiled(function: Callable[..., Any]) -> Any:
    """Numba's cache watches a function's own file. Its name also carries a digest of this one,
    whose functions are compiled into it."""
    function.__qualname__ += f"_{_DIGEST:x}"
    return numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)


class Filter(NamedTuple):
    """By reading. Nothing here depends on the values that were read."""

    view: np.ndarray  # (reading, source): its row of the loadings
    decay: np.ndarray  # (reading, source): since the reading before
    gain: np.ndarray  # (reading, source)
    variance: np.ndarray  # of its innovation


@inner
def starts_occasion(time: np.ndarray, variable: np.ndarray, i: int) -> bool:
    return i == 0 or time[i] > time[i - 1] or variable[i] <= variable[i - 1]


@compiled
def run_filter(
    time: np.ndarray, variable: np.ndarray, loadings: np.ndarray, ranges: np.ndarray
) -> Filter:
    n, size = len(time), len(ranges)
    view, decay, gain = np.empty((n, size)), np.ones((n, size)), np.empty((n, size))
    variance, known = np.empty(n), np.zeros((size, size))  # the state's covariance is I - known
    for i in range(n):
        if i > 0 and starts_occasion(time, variable, i):
            for s in range(size):
                if s > 0 and ranges[s] == ranges[s - 1]:
                    decay[i, s] = decay[i, s - 1]
                else:
                    decay[i, s] = np.exp((time[i - 1] - time[i]) / ranges[s]) if ranges[s] else 0.0
            for s in range(size):
                for t in range(size):
                    known[s, t] *= decay[i, s] * decay[i, t]
        total = 0.0
        for s in range(size):
            covariance = view[i, s] = loadings[variable[i], s]
            for t in range(size):
                covariance -= known[s, t] * loadings[variable[i], t]
            gain[i, s] = covariance
            total += view[i, s] * covariance
        variance[i] = total
        for s in range(size):
            gain[i, s] /= total
        for s in range(size):
            for t in range(size):
                known[s, t] += gain[i, s] * gain[i, t] * total
    return Filter(view, decay, gain, variance)


@compiled
def whiten(columns: np.ndarray, steps: Filter) -> np.ndarray:
    """Multiply `columns` (reading, column) by the inverse of V's Cholesky factor."""
    view, decay, gain, variance = steps
    white, state = columns.copy(), np.zeros((view.shape[1], columns.shape[1]))
    for i in range(len(variance)):
        for s in range(len(state)):
            weight = view[i, s] * decay[i, s]
            if weight != 0:
                for k in range(white.shape[1]):
                    white[i, k] -= weight * state[s, k]
        for s in range(len(state)):
            kept, added = decay[i, s], gain[i, s]
            for k in range(white.shape[1]):
                state[s, k] = kept * state[s, k] + added * white[i, k]
        scale = 1 / np.sqrt(variance[i])
        for k in range(white.shape[1]):
            white[i, k] *= scale
    return white


@compiled
def finish_solve(white: np.ndarray, steps: Filter) -> np.ndarray:
    """From whitened columns, V⁻¹ times the original ones."""
    view, decay, gain, variance = steps
    solved, state = np.empty(white.shape), np.zeros((view.shape[1], white.shape[1]))
    for i in range(len(variance) - 1, -1, -1):
        scale = 1 / np.sqrt(variance[i])
        for k in range(white.shape[1]):
            solved[i, k] = white[i, k] * scale
        for s in range(len(state)):
            weight = gain[i, s]
            for k in range(white.shape[1]):
                solved[i, k] -= weight * state[s, k]
        for s in range(len(state)):
            kept, added = decay[i, s], view[i, s]
            for k in range(white.shape[1]):
                state[s, k] = kept * (state[s, k] + added * solved[i, k])
    return solved


def solve(columns: np.ndarray, steps: Filter) -> np.ndarray:
    return finish_solve(whiten(np.ascontiguousarray(columns), steps), steps)


@inner
def absorb_backward(
    information: np.ndarray, view: np.ndarray, gain: np.ndarray, variance: float, work: np.ndarray
) -> float:
    """Add one reading to the later readings' `information` on the state, in place.

    Returns that reading's diagonal entry of V⁻¹.
    """
    entry = 1 / variance
    for s in range(len(view)):
        total = 0.0
        for t in range(len(view)):
            total += information[s, t] * gain[t]
        work[s] = total
        entry += gain[s] * total
    for s in range(len(view)):
        own, across = entry * view[s] - work[s], view[s]
        for t in range(len(view)):
            information[s, t] += own * view[t] - across * work[t]
    return entry


@compiled
def inverse_diagonal(steps: Filter) -> np.ndarray:
    view, decay, gain, variance = steps
    size = view.shape[1]
    diagonal, information, work = np.empty(len(variance)), np.zeros((size, size)), np.empty(size)
    for i in range(len(variance) - 1, -1, -1):
        diagonal[i] = absorb_backward(information, view[i], gain[i], variance[i], work)
        for s in range(size):
            for t in range(size):
                information[s, t] *= decay[i, s] * decay[i, t]
    return diagonal


@inner
def log_determinant(steps: Filter) -> float:
    total = 0.0
    for variance in steps.variance:
        total += np.log(variance)
    return total


@inner
def scaled_columns(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    scaled = np.empty(matrix.shape)
    for i in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            scaled[i, k] = matrix[i, k] * scale[k]
    return scaled


@inner
def score_spread(gram: np.ndarray) -> tuple[np.ndarray, float]:
    """From the Gram matrix of whitened loadings and then residuals: a matrix whose columns are a
    root of the scores' conditional covariance and then minus their mean, above a last row of the
    identity; and what the scores and the residuals add to the deviance."""
    size, deviance = len(gram), 0.0
    factor, spread = np.zeros(gram.shape), np.zeros(gram.shape)
    for j in range(size):
        for i in range(j, size):
            value = gram[i, j] * (1 + 1e-12) + 1 if i == j else gram[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(value) if i == j else value / factor[j, j]
        deviance += 2 * np.log(factor[j, j]) if j < size - 1 else factor[j, j] ** 2
    factor[-1, -1] = 1.0
    for j in range(size):
        for i in range(j, size):
            value = 1.0 if i == j else 0.0
            for k in range(j, i):
                value -= factor[i, k] * spread[j, k]
            spread[j, i] = value / factor[i, i]
    return spread, deviance


@compiled
def whitened_grams(
    columns: np.ndarray,
    time: np.ndarray,
    variable: np.ndarray,
    offsets: np.ndarray,
    loadings: np.ndarray,
    ranges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each subject, columnsᵀ V⁻¹ columns and log det V. Each has its own `loadings`."""
    grams = np.zeros((len(loadings), columns.shape[1], columns.shape[1]))
    log_determinants = np.zeros(len(loadings))
    for i in range(len(loadings)):
        own = slice(offsets[i], offsets[i + 1])
        if offsets[i + 1] > offsets[i]:
            steps = run_filter(time[own], variable[own], loadings[i], ranges)
            white = whiten(columns[own], steps)
            np.dot(white.T, white, grams[i])
            log_determinants[i] = log_determinant(steps)
    return grams, log_determinants
