"""The log-likelihood with scores integrated out, and its analytic gradient.

Records arrive reduced to `n_basis` rows each (see `records.py`), in which noise and remainder
are independent:

    response = design @ [mean coefficients + L η, trend coefficients] + error,
    Var(error[r]) = noise² + remainder² · gain[r],    η ~ Normal(0, (UᵀU)⁻¹),    U⁻¹ = I - A.

With X the whitened rows of ``design @ L`` and e the whitened residual, everything follows from
M = UᵀU + XᵀX and the conditional mean a = M⁻¹Xᵀe. Subjects who share a length and a schedule
share M, and enter as further columns of the response. Each lane holds one such group.
"""

from collections import namedtuple
from typing import Any

import numpy as np

from . import lanes
from .lane_algebra import cholesky, collect, dot, expand, invert_factored, multiply
from .lane_views import carve, reshape, workspace
from .lanes import inline, spread

# `starts` holds where each variable's columns of L begin, and then their total number.
Sizes = namedtuple(
    "Sizes", "n_variables n_basis n_trend n_length n_features n_fields max_responses starts"
)
Block = namedtuple("Block", "at_length features count designs gains responses")
Work = namedtuple(
    "Work",
    "fields field_grad means mean_grad trend trend_grad noise_grad coefficients pull amplitude "
    "root_weight rows rows_grad leverage residual residual_pull projected scores moment "
    "coupling unit precision inverse",
)


@inline
def allocate(sizes: Any) -> np.ndarray:
    """Enough memory for `_lay_out`."""
    n_basis, rank = sizes.n_basis, sizes.starts[-1]
    by_variable = (sizes.n_variables + 1) * (3 * n_basis + 2 * sizes.n_trend + 4)
    by_column = rank * (3 * n_basis + 5 * rank + 3)
    by_response = sizes.max_responses * ((sizes.n_variables + 1) * n_basis + 2 * rank)
    return workspace(2 * sizes.n_fields + by_variable + by_column + by_response)


@inline
def _lay_out(memory: np.ndarray, sizes: Any) -> Any:
    n_variables, n_basis, rank = sizes.n_variables, sizes.n_basis, sizes.starts[-1]
    n_rows = n_variables * n_basis
    fields, memory = carve(memory, sizes.n_fields, 1)
    field_grad, memory = carve(memory, sizes.n_fields, 1)
    means, memory = carve(memory, n_variables, n_basis)
    mean_grad, memory = carve(memory, n_variables, n_basis)
    trend, memory = carve(memory, n_variables, sizes.n_trend)
    trend_grad, memory = carve(memory, n_variables, sizes.n_trend)
    noise_grad, memory = carve(memory, n_variables, 1)
    coefficients, memory = carve(memory, 1, n_basis + sizes.n_trend)
    pull, memory = carve(memory, 1, n_basis)
    amplitude, memory = carve(memory, rank + n_variables, 3)
    root_weight, memory = carve(memory, n_variables, n_basis)
    rows, memory = carve(memory, n_basis, rank)
    rows_grad, memory = carve(memory, n_basis, rank)
    leverage, memory = carve(memory, n_basis, rank)
    residual, memory = carve(memory, n_rows, sizes.max_responses)
    residual_pull, memory = carve(memory, n_basis, sizes.max_responses)
    projected, memory = carve(memory, rank, sizes.max_responses)
    scores, memory = carve(memory, rank, sizes.max_responses)
    moment, memory = carve(memory, rank, rank)
    coupling, memory = carve(memory, rank, rank)
    unit, memory = carve(memory, rank, rank)
    precision, memory = carve(memory, rank, rank)
    inverse, memory = carve(memory, rank, rank)
    return Work(
        fields, field_grad, means, mean_grad, trend, trend_grad, noise_grad, coefficients, pull,
        amplitude, root_weight, rows, rows_grad, leverage, residual, residual_pull, projected,
        scores, moment, coupling, unit, precision, inverse,
    )  # fmt: skip


@inline
def _unpack_block(data: np.ndarray, sizes: Any, n_responses: int) -> tuple[Any, np.ndarray]:
    """The first block of groups, and the data after it."""
    n_rows = sizes.n_variables * sizes.n_basis
    at_length, data = carve(data, sizes.n_length, 1)
    features, data = carve(data, sizes.n_features, 1)
    count, data = carve(data, 1, 1)
    designs, data = carve(data, n_rows, sizes.n_basis + sizes.n_trend)
    gains, data = carve(data, sizes.n_variables, sizes.n_basis)
    responses, data = carve(data, n_rows, n_responses)
    return Block(at_length, features, count[0, 0], designs, gains, responses), data


@inline
def _scale_columns(work: Any, loadings: Any, n_variables: int) -> None:
    """Turn directions into the columns of L, in place: unit length times amplitude, over the
    norm of the row of I - A. Coupling then moves correlations and leaves variances alone."""
    n_basis, rank = loadings.shape
    for k in range(rank + n_variables):
        work.amplitude[k, 0] = lanes.exp(work.fields[n_basis * rank + k, 0])
    columns = loadings.T
    for k in range(rank):
        work.amplitude[k, 2] = 1.0 / dot(work.coupling, k, work.coupling, k, 0, k + 1)
        work.amplitude[k, 0] *= lanes.sqrt(work.amplitude[k, 2])
        stretch = work.amplitude[k, 0] / lanes.sqrt(dot(columns, k, columns, k, 0, n_basis))
        work.amplitude[k, 1] = stretch
        for b in range(n_basis):
            loadings[b, k] *= stretch


@inline
def _start_precision(work: Any, sizes: Any) -> None:
    """Fill A from its free entries, solve U = I + A U row by row, and set M = UᵀU."""
    rank, columns = sizes.starts[-1], work.unit.T
    entry = (sizes.n_basis + 1) * rank + sizes.n_variables
    for j in range(sizes.n_variables):
        width = sizes.starts[j]
        for row in range(width, sizes.starts[j + 1]):
            work.unit[row, row] = work.coupling[row, row] = spread(1.0)
            for column in range(width):
                work.coupling[row, column] = work.fields[entry, 0]
                entry += 1
            for i in range(j):
                later = sizes.starts[i + 1]
                for column in range(sizes.starts[i], later):
                    through = dot(work.coupling, row, columns, column, later, width)
                    work.unit[row, column] = work.coupling[row, column] + through
    for row in range(rank):
        for column in range(row + 1):
            work.precision[row, column] = dot(columns, row, columns, column, row, rank)


@inline
def _absorb_record(work: Any, block: Any, loadings: Any, sizes: Any, j: int, noise: float) -> Any:
    """Add variable `j` to M and Xᵀe. Return its part of -2 log-likelihood."""
    n_basis, n_responses = sizes.n_basis, block.responses.shape[1]
    first, last, top = sizes.starts[j], sizes.starts[j + 1], j * n_basis
    design, rows = block.designs[top : top + n_basis], work.rows[:, first:last]
    residual = work.residual[top : top + n_basis, :n_responses]
    multiply(rows, design[:, :n_basis], loadings[:, first:last])
    for b in range(n_basis):
        work.coefficients[0, b] = work.means[j, b]
    for b in range(sizes.n_trend):
        work.coefficients[0, n_basis + b] = work.trend[j, b]
    row_means = work.pull.T  # free until the gradient
    multiply(row_means, design, work.coefficients.T)

    remainder = work.amplitude[sizes.starts[-1] + j, 0]
    root_count = lanes.sqrt(block.count)
    deviance, product = spread(0.0), spread(1.0)
    for r in range(n_basis):
        inflation = 1.0 + remainder * remainder * block.gains[j, r] * (1.0 / noise)
        product *= inflation
        if r % 8 == 7 or r == n_basis - 1:
            deviance += block.count * lanes.log(product)
            product = spread(1.0)
        root_weight = work.root_weight[j, r] = 1.0 / lanes.sqrt(inflation * noise)
        for k in range(last - first):
            rows[r, k] *= root_weight
        # Only the first response column, the group's scaled average, has a mean.
        fitted = root_count * row_means[r, 0]
        for s in range(n_responses):
            error = residual[r, s] = (block.responses[top + r, s] - fitted) * root_weight
            deviance += error * error
            fitted = spread(0.0)

    gram = work.moment[first:last, first:last]
    multiply(gram, rows.T, rows)
    for k in range(last - first):
        for m in range(k + 1):
            work.precision[first + k, first + m] += gram[k, m]
    multiply(work.projected[first:last, :n_responses], rows.T, residual)
    return deviance


@inline
def _condition(work: Any, count: Any, n_responses: int) -> Any:
    """Solve for M⁻¹ and the scores. Return their part of -2 log-likelihood."""
    deviance = count * cholesky(work.precision)
    invert_factored(work.inverse, work.precision)
    multiply(work.scores[:, :n_responses], work.inverse, work.projected[:, :n_responses])
    for k in range(work.inverse.shape[0]):
        deviance -= dot(work.scores, k, work.projected, k, 0, n_responses)
    return deviance


@inline
def _coupling_gradient(work: Any, count: Any, sizes: Any, n_responses: int) -> None:
    """The gradient for A: -U E[ηηᵀ] carried back through U, and A's effect on the amplitudes."""
    rank = sizes.starts[-1]
    for column in range(sizes.starts[-2]):
        for k in range(rank):
            outer = dot(work.scores, column, work.scores, k, 0, n_responses)
            work.moment[column, k] = outer + count * work.inverse[column, k]
    unit_grad, entry = work.precision, sizes.n_fields  # M's factor is no longer needed
    grad_columns, coupling_columns = unit_grad.T, work.coupling.T
    for j in range(sizes.n_variables - 1, 0, -1):
        width, later = sizes.starts[j], sizes.starts[j + 1]
        for row in range(later - 1, width - 1, -1):
            for column in range(width):
                direct = (
                    dot(work.unit, row, work.moment, column, 0, width) + work.moment[column, row]
                )
                unit_grad[row, column] = (
                    dot(coupling_columns, row, grad_columns, column, later, rank) - direct
                )
            entry -= width
            shrink = work.field_grad[sizes.n_basis * rank + row, 0] * work.amplitude[row, 2]
            for i in range(j):
                for column in range(sizes.starts[i], sizes.starts[i + 1]):
                    through = dot(unit_grad, row, work.unit, column, 0, sizes.starts[i])
                    through -= shrink * work.coupling[row, column]
                    work.field_grad[entry + column, 0] = unit_grad[row, column] + through


@inline
def _record_gradient(
    work: Any, block: Any, loading_grad: Any, sizes: Any, j: int, noise: float
) -> None:
    """The gradient for variable `j`'s mean, columns of L, remainder and noise."""
    n_basis, n_responses, rank = sizes.n_basis, block.responses.shape[1], sizes.starts[-1]
    first, last, top = sizes.starts[j], sizes.starts[j + 1], j * n_basis
    design, rows = block.designs[top : top + n_basis], work.rows[:, first:last]
    rows_grad, leverage = work.rows_grad[:, first:last], work.leverage[:, first:last]
    scores, misfit = work.scores[first:last, :n_responses], work.residual_pull[:, :n_responses]

    multiply(misfit, rows, scores)
    for r in range(n_basis):
        for s in range(n_responses):
            misfit[r, s] = work.residual[top + r, s] - misfit[r, s]
    multiply(rows_grad, misfit, scores.T)
    multiply(leverage, rows, work.inverse[first:last, first:last])

    root_count = lanes.sqrt(block.count)
    remainder_grad = spread(0.0)
    for r in range(n_basis):
        root_weight = work.root_weight[j, r]
        unexplained = 1.0 - dot(leverage, r, rows, r, 0, last - first)
        excess = dot(misfit, r, misfit, r, 0, n_responses) - block.count * unexplained
        noise_share = noise * root_weight * root_weight
        remainder_grad += excess * (1.0 - noise_share)
        # The caller counts log(noise) once for every reading, these rows included.
        work.noise_grad[j, 0] += excess * noise_share + block.count
        work.pull[0, r] = misfit[r, 0] * root_weight * root_count
        for k in range(last - first):
            rows_grad[r, k] = (rows_grad[r, k] - block.count * leverage[r, k]) * root_weight
    work.field_grad[(n_basis + 1) * rank + j, 0] = remainder_grad

    columns = design.T
    multiply(loading_grad[:, first:last], columns[:n_basis], rows_grad)
    coefficient_grad = work.coefficients.T  # the coefficients are no longer needed
    multiply(coefficient_grad, columns, work.pull.T)
    for b in range(n_basis):
        work.mean_grad[j, b] = coefficient_grad[b, 0]
    for b in range(sizes.n_trend):
        work.trend_grad[j, b] += coefficient_grad[n_basis + b, 0]


@inline
def _unscale_gradient(work: Any, loadings: Any, loading_grad: Any) -> None:
    """Carry the gradient for L back to directions (in place) and log amplitudes."""
    n_basis, rank = loadings.shape
    columns, column_grad = loadings.T, loading_grad.T
    for k in range(rank):
        along = dot(columns, k, column_grad, k, 0, n_basis)
        work.field_grad[n_basis * rank + k, 0] = along
        along /= work.amplitude[k, 0] * work.amplitude[k, 0]
        for b in range(n_basis):
            across = loading_grad[b, k] - along * loadings[b, k]
            loading_grad[b, k] = across * work.amplitude[k, 1]


@inline
def _split(vector: np.ndarray, sizes: Any) -> tuple[np.ndarray, ...]:
    """Views of the flat parameters as covariance fields, mean surfaces, trends and log noise."""
    n_rows = sizes.n_variables * sizes.n_basis
    a = sizes.n_fields * sizes.n_length
    b = a + n_rows * sizes.n_features
    c = b + sizes.n_variables * sizes.n_trend
    return (
        vector[:a].reshape(sizes.n_fields, sizes.n_length),
        vector[a:b].reshape(n_rows, sizes.n_features),
        vector[b:c].reshape(sizes.n_variables, sizes.n_trend),
        vector[c:].reshape(sizes.n_variables, 1),
    )


@inline
def _beyond_rows(
    data: np.ndarray, sizes: Any, parameters: np.ndarray, gradient: np.ndarray
) -> float:
    """The part of the records that the basis cannot reach: trend and noise alone act on it."""
    _, _, trends, log_noise = _split(parameters, sizes)
    _, _, trend_grad, noise_grad = _split(gradient, sizes)
    n_trend, value = sizes.n_trend, 0.0
    for j in range(sizes.n_variables):
        # A Gram matrix of [trend, response], then the number of readings.
        entries = data[j * ((n_trend + 1) ** 2 + 1) :]
        n_readings, weight = entries[(n_trend + 1) ** 2], np.exp(-2 * log_noise[j, 0])
        squares = 0.0
        for a in range(n_trend + 1):
            pull = entries[a * (n_trend + 1) + n_trend]
            for b in range(n_trend):
                pull -= entries[a * (n_trend + 1) + b] * trends[j, b]
            if a < n_trend:
                trend_grad[j, a] += weight * pull
                squares -= trends[j, a] * pull
            else:
                squares += pull
        value -= 0.5 * weight * squares + n_readings * (log_noise[j, 0] + 0.5 * np.log(2 * np.pi))
        noise_grad[j, 0] += weight * squares - n_readings
    return value


@inline
def log_likelihood(
    parameters: np.ndarray,
    data: np.ndarray,
    sizes: Any,
    responses_per_block: np.ndarray,
    gradient: np.ndarray,
    memory: np.ndarray,
) -> float:
    """Return the log-likelihood of all blocks in `data`, and add its gradient to `gradient`."""
    work = _lay_out(memory, sizes)
    n_rows = sizes.n_variables * sizes.n_basis
    field_splines, mean_splines, trends, log_noise = _split(parameters, sizes)
    field_total, mean_total, trend_total, noise_total = _split(gradient, sizes)
    means, mean_grad = reshape(work.means, n_rows, 1), reshape(work.mean_grad, n_rows, 1)
    loadings = reshape(work.fields, sizes.n_basis, sizes.starts[-1])
    loading_grad = reshape(work.field_grad, sizes.n_basis, sizes.starts[-1])
    noise = np.empty(sizes.n_variables)
    for j in range(sizes.n_variables):
        noise[j] = np.exp(2 * log_noise[j, 0])
        for b in range(sizes.n_trend):
            work.trend[j, b] = spread(trends[j, b])

    deviance = spread(0.0)
    for n_responses in responses_per_block:
        block, data = _unpack_block(data, sizes, n_responses)
        expand(work.fields, field_splines, block.at_length)
        expand(means, mean_splines, block.features)
        _start_precision(work, sizes)
        _scale_columns(work, loadings, sizes.n_variables)
        for j in range(sizes.n_variables):
            deviance += _absorb_record(work, block, loadings, sizes, j, noise[j])
        deviance += _condition(work, block.count, n_responses)

        for j in range(sizes.n_variables):
            _record_gradient(work, block, loading_grad, sizes, j, noise[j])
        _unscale_gradient(work, loadings, loading_grad)
        _coupling_gradient(work, block.count, sizes, n_responses)
        collect(field_total, work.field_grad, block.at_length)
        collect(mean_total, mean_grad, block.features)

    for j in range(sizes.n_variables):
        noise_total[j, 0] += lanes.total(work.noise_grad[j, 0])
        for b in range(sizes.n_trend):
            trend_total[j, b] += lanes.total(work.trend_grad[j, b])
    return _beyond_rows(data, sizes, parameters, gradient) - 0.5 * lanes.total(deviance)
