"""The log-likelihood with the curves integrated out, and its analytic gradient.

Everything here is in units of each variable's noise SD. A group's estimates (see `groups.py`) are
normal around the mean, with the covariance

    V = error + L W Wᵀ Lᵀ + remainders + Σ_c (M_c M_cᵀ) ⊗ K_c.

With residuals e, a = V⁻¹e and Z = aaᵀ - count · V⁻¹, a change δV of the covariance adds
tr(Z δV) / 2 to the log-likelihood. Each lane holds one group.
"""

from typing import Any

import numpy as np

from . import lanes
from .lane_algebra import (
    add_image,
    add_rows,
    cholesky,
    collect,
    dot,
    expand,
    invert_factored,
    multiply,
)
from .lane_views import reshape
from .lanes import broadcast, inline
from .workspace import carve_fields, carve_work, next_block, spline_counts, split


@inline
def _columns(work: Any, at: Any, sizes: Any, weight: np.ndarray) -> None:
    """Fill W and W Wᵀ, and turn directions into the columns of L, in place: unit length times
    amplitude, over the norm of the row of W. Coupling then leaves variances alone."""
    rank, entry = sizes.starts[-1], 0
    loadings = reshape(at.direction, sizes.n_basis, rank)
    columns = loadings.T
    for j in range(sizes.n_variables):
        at.amplitude[rank + j, 0] = lanes.exp(2.0 * at.amplitude[rank + j, 0]) * weight[j] ** 2
        for k in range(sizes.starts[j], sizes.starts[j + 1]):
            work.mixing[k, k] = broadcast(1.0)
            for column in range(sizes.starts[j]):
                work.mixing[k, column] = 0.0 - at.coupling[entry, 0]
                entry += 1
            shrink = 1.0 / dot(work.mixing, k, work.mixing, k, 0, k + 1)
            norm = lanes.exp(at.amplitude[k, 0]) * lanes.sqrt(shrink) * weight[j]
            stretch = norm / lanes.sqrt(dot(columns, k, columns, k, 0, sizes.n_basis))
            work.scale[k, 0], work.scale[k, 1], work.scale[k, 2] = norm, stretch, shrink
            for b in range(sizes.n_basis):
                loadings[b, k] *= stretch
    multiply(work.scores, work.mixing, work.mixing.T, 0.0, 1.0)


@inline
def _stationary(work: Any, at: Any, sizes: Any, pilot_roots: np.ndarray) -> None:
    """Each term's M, which is the pilot's factor times the sampled one, and M Mᵀ."""
    p, entry = sizes.n_variables, 0
    for c in range(sizes.n_terms):
        own = slice(c * p, (c + 1) * p)
        change, roots = work.change[own], work.roots[own]
        for j in range(p):
            for k in range(j):
                change[j, k] = at.stationary[entry + k, 0] * change[k, k]
            change[j, j] = lanes.exp(at.stationary[entry + j, 0])
            entry += j + 1
            for k in range(j + 1):
                value = broadcast(0.0)
                for i in range(k, j + 1):
                    value += pilot_roots[c, j, i] * change[i, k]
                roots[j, k] = value
        multiply(work.between[own], roots, roots.T, 0.0, 1.0)


@inline
def _covariance(work: Any, at: Any, block: Any, sizes: Any, remainders: np.ndarray) -> None:
    """The lower triangle of V."""
    p, n_basis, rank, entry = sizes.n_variables, sizes.n_basis, sizes.starts[-1], 0
    loadings = reshape(at.direction, n_basis, rank)
    for j in range(p):
        own = slice(sizes.starts[j], sizes.starts[j + 1])
        rows = slice(j * n_basis, (j + 1) * n_basis)
        crossed = work.crossed[rows, : own.stop]
        multiply(crossed, loadings[:, own], work.scores[own, : own.stop], 0.0, 1.0)
        for i in range(j + 1):
            other = slice(sizes.starts[i], sizes.starts[i + 1])
            part = work.covariance[rows, i * n_basis : (i + 1) * n_basis]
            multiply(part, crossed[:, other], loadings[:, other].T, 0.0, 1.0)
            for c in range(sizes.n_terms):
                between = work.between[c * p + j, i]
                for a in range(n_basis):
                    for b in range(n_basis):
                        part[a, b] += between * block.kernels[c * n_basis + a, b]
        for a in range(n_basis):
            row = j * n_basis + a
            work.covariance[row, row] += at.amplitude[rank + j, 0] * remainders[j, a]
            for column in range(row + 1):
                work.covariance[row, column] += block.error[0, entry + column]
            entry += row + 1


@inline
def _residuals(work: Any, at: Any, grad: Any, block: Any, sizes: Any, weight: np.ndarray) -> Any:
    """Turn V⁻¹ into Z, and find the mean's gradient. Return the sum of eᵀV⁻¹e."""
    p, size = sizes.n_variables, work.inverse.shape[0]
    n_responses, root_count = block.responses.shape[0] // p, lanes.sqrt(block.count)
    residual, solved = work.residual[:n_responses], work.solved[:n_responses]
    add_image(at.mean, block.trend, at.trend)
    for s in range(n_responses):
        for row in range(size):
            # Only the first response, the group's scaled average, has a mean.
            value = 0.0 - root_count * at.mean[row, 0] if s == 0 else broadcast(0.0)
            for j in range(p):
                value += block.responses[s * p + j, row] * weight[j]
            residual[s, row] = value
    multiply(solved.T, work.inverse, residual.T, 0.0, 1.0)

    squares = broadcast(0.0)
    for s in range(n_responses):
        squares += dot(solved, s, residual, s, 0, size)
        for j in range(p):
            work.noise_grad[j, 0] += dot(solved, s, block.responses, s * p + j, 0, size) * weight[j]
    minus_count = 0.0 - block.count
    for row in range(size):
        first = solved[0, row]
        grad.mean[row, 0] = first * root_count
        for column in range(size):
            value = first * solved[0, column]
            work.inverse[row, column] = value + minus_count * work.inverse[row, column]
    if n_responses > 1:
        multiply(work.inverse, solved[1:].T, solved[1:], 1.0, 1.0)
    add_rows(grad.trend, block.trend, grad.mean)
    return squares


@inline
def _columns_gradient(work: Any, at: Any, grad: Any, sizes: Any, remainders: np.ndarray) -> None:
    p, n_basis, rank, entry = sizes.n_variables, sizes.n_basis, sizes.starts[-1], 0
    loadings, slope = reshape(at.direction, n_basis, rank), reshape(grad.direction, n_basis, rank)
    for j in range(p):
        own = slice(sizes.starts[j], sizes.starts[j + 1])
        rows = slice(j * n_basis, (j + 1) * n_basis)
        multiply(work.crossed[:, own], work.inverse[:, rows], loadings[:, own], 0.0, 1.0)
    for j in range(p):
        own = slice(sizes.starts[j], sizes.starts[j + 1])
        rows = slice(j * n_basis, (j + 1) * n_basis)
        multiply(slope[:, own], work.crossed[rows], work.scores[:, own], 0.0, 1.0)
        if j > 0:
            multiply(work.scores_grad[own], loadings[:, own].T, work.crossed[rows], 0.0, 1.0)
            earlier = work.mixing[:, : own.start]
            multiply(work.mixing_grad[own, : own.start], work.scores_grad[own], earlier, 0.0, 1.0)
        for k in range(own.start, own.stop):
            along = grad.amplitude[k, 0] = dot(loadings.T, k, slope.T, k, 0, n_basis)
            work.noise_grad[j, 0] -= along
            for column in range(own.start):
                through_norm = along * work.scale[k, 2] * work.mixing[k, column]
                grad.coupling[entry, 0] = through_norm - work.mixing_grad[k, column]
                entry += 1
            along /= work.scale[k, 0] * work.scale[k, 0]
            for b in range(n_basis):
                slope[b, k] = (slope[b, k] - along * loadings[b, k]) * work.scale[k, 1]
        value = broadcast(0.0)
        for b in range(n_basis):
            value += work.inverse[rows.start + b, rows.start + b] * remainders[j, b]
        grad.amplitude[rank + j, 0] = value * at.amplitude[rank + j, 0]
        work.noise_grad[j, 0] -= grad.amplitude[rank + j, 0]


@inline
def _stationary_gradient(
    work: Any, grad: Any, block: Any, sizes: Any, pilot_roots: np.ndarray
) -> None:
    p, n_basis = sizes.n_variables, sizes.n_basis
    for c in range(sizes.n_terms):
        own, first = slice(c * p, (c + 1) * p), c * p * (p + 1) // 2
        change, roots, slope = work.change[own], work.roots[own], work.between[own]
        for j in range(p):
            for i in range(j + 1):
                part, value = work.inverse[j * n_basis :, i * n_basis :], broadcast(0.0)
                for a in range(n_basis):
                    value += dot(part, a, block.kernels, c * n_basis + a, 0, n_basis)
                work.between_grad[j, i] = work.between_grad[i, j] = value
        multiply(slope, work.between_grad, roots, 0.0, 1.0)  # for M; M Mᵀ is no longer needed
        for k in range(p):
            work.noise_grad[k, 0] -= dot(slope, k, roots, k, 0, k + 1)
            grad.stationary[first + k * (k + 3) // 2, 0] = dot(slope.T, k, roots.T, k, k, p)
            for i in range(k + 1, p):
                value = broadcast(0.0)
                for j in range(i, p):
                    value += pilot_roots[c, j, i] * slope[j, k]
                grad.stationary[first + i * (i + 1) // 2 + k, 0] = value * change[k, k]


@inline
def _beyond_splines(
    gram: np.ndarray, trends: np.ndarray, weight: np.ndarray, trend_grad: np.ndarray
) -> tuple[float, np.ndarray]:
    """What no position spline reaches. Return its value, and its gradient for the log noise."""
    p, n_trend = trends.shape
    point = np.empty((p, n_trend + 1))
    for j in range(p):
        for b in range(n_trend):
            point[j, b] = -trends[j, b]
        point[j, n_trend] = weight[j]
    value, noise_grad, flat = 0.0, np.zeros(p), point.ravel()
    for j in range(p):
        for b in range(n_trend + 1):
            slope = 0.0
            for k in range(len(flat)):
                slope += gram[j * (n_trend + 1) + b, k] * flat[k]
            value -= 0.5 * slope * point[j, b]
            if b < n_trend:
                trend_grad[j, b] += slope
            else:
                noise_grad[j] = slope * weight[j]
    return value, noise_grad


@inline
def _scale_rows(rows: np.ndarray, weight: np.ndarray) -> None:
    """Multiply each variable's rows by its weight, in place."""
    for i in range(rows.shape[0]):
        factor = weight[i * len(weight) // rows.shape[0]]
        for k in range(rows.shape[1]):
            rows[i, k] *= factor


@inline
def _take(data: np.ndarray, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    return data[: rows * columns].reshape(rows, columns), data[rows * columns :]


@inline
def log_likelihood(
    parameters: np.ndarray,
    data: np.ndarray,
    sizes: Any,
    responses_per_block: np.ndarray,
    gradient: np.ndarray,
    memory: np.ndarray,
) -> float:
    """Return the log-likelihood of `data`, and write its gradient. `parameters` is overwritten."""
    p, one = sizes.n_variables, (1, 1, 1, 1, 1, 1)
    at, memory = carve_fields(memory, sizes, one)
    grad, memory = carve_fields(memory, sizes, one)
    totals, memory = carve_fields(memory, sizes, spline_counts(sizes))
    work = carve_work(memory, sizes)
    (splines, log_noise), (out, noise_out) = split(parameters, sizes), split(gradient, sizes)

    roots, data = _take(data, sizes.n_terms * p, p)
    remainders, data = _take(data, p, sizes.n_basis)
    beyond, data = _take(data, p * (sizes.n_trend + 1), p * (sizes.n_trend + 1))
    n_readings, data = _take(data, 1, p)
    weight, pilot_roots = np.exp(-log_noise), roots.copy().reshape(sizes.n_terms, p, p)
    for c in range(sizes.n_terms):
        _scale_rows(pilot_roots[c], weight)
    _scale_rows(splines.mean, weight)
    _scale_rows(splines.trend, weight)
    for i in range(len(splines.trend)):
        at.trend[i, 0] = broadcast(splines.trend[i, 0])

    deviance = broadcast(0.0)
    for n_responses in responses_per_block:
        block, data = next_block(data, sizes, n_responses)
        shapes, amplitudes = block.for_shapes, block.for_amplitudes
        bases = shapes, amplitudes, shapes, amplitudes, block.features
        for i in range(len(bases)):
            expand(at[i], splines[i], bases[i])
        _columns(work, at, sizes, weight)
        _stationary(work, at, sizes, pilot_roots)
        _covariance(work, at, block, sizes, remainders)
        deviance += block.count * cholesky(work.covariance)
        invert_factored(work.inverse, work.covariance)
        deviance += _residuals(work, at, grad, block, sizes, weight)
        _columns_gradient(work, at, grad, sizes, remainders)
        _stationary_gradient(work, grad, block, sizes, pilot_roots)
        for i in range(len(bases)):
            collect(totals[i], grad[i], bases[i])

    for i in range(len(out)):
        summed, values = out[i], grad.trend if i == len(out) - 1 else totals[i]
        for row in range(summed.shape[0]):
            for k in range(summed.shape[1]):
                summed[row, k] = lanes.total(values[row, k])
    trends, trend_grad = splines.trend.reshape(p, -1), out.trend.reshape(p, -1)
    value, noise_grad = _beyond_splines(beyond, trends, weight, trend_grad)
    for j in range(p):
        noise_out[j] = noise_grad[j] + lanes.total(work.noise_grad[j, 0]) - n_readings[0, j]
        value -= n_readings[0, j] * log_noise[j]
    for i in (4, 5):  # the mean and the trend, which were divided by the noise SD
        scaled, slope = splines[i].reshape(p, -1), out[i].reshape(p, -1)
        for j in range(p):
            for k in range(scaled.shape[1]):
                noise_out[j] -= scaled[j, k] * slope[j, k]
        _scale_rows(slope, weight)
    return value - 0.5 * lanes.total(deviance)
