"""Dense linear algebra on small matrices of lanes."""

from typing import Any

import numpy as np

from .lanes import broadcast, inline, log, sqrt

_PANEL = 4  # columns that a factorisation finishes at a time


@inline
def multiply(out: Any, left: Any, right: Any, keep: float, sign: float) -> None:
    """``out = keep * out + sign * left @ right``, in tiles that fit the vector registers.

    A tile that overhangs an edge repeats the last row or column.
    """
    n_rows, n_columns = out.shape
    for i in range(0, n_rows, 4):
        i1, i2, i3 = min(i + 1, n_rows - 1), min(i + 2, n_rows - 1), min(i + 3, n_rows - 1)
        for j in range(0, n_columns, 2):
            j1 = min(j + 1, n_columns - 1)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = broadcast(0.0)
            for k in range(left.shape[1]):
                first, second = right[k, j], right[k, j1]
                x0, x1, x2, x3 = left[i, k], left[i1, k], left[i2, k], left[i3, k]
                a0, b0 = a0 + x0 * first, b0 + x0 * second
                a1, b1 = a1 + x1 * first, b1 + x1 * second
                a2, b2 = a2 + x2 * first, b2 + x2 * second
                a3, b3 = a3 + x3 * first, b3 + x3 * second
            if keep != 0.0 or sign != 1.0:
                a0, b0 = keep * out[i, j] + sign * a0, keep * out[i, j1] + sign * b0
                a1, b1 = keep * out[i1, j] + sign * a1, keep * out[i1, j1] + sign * b1
                a2, b2 = keep * out[i2, j] + sign * a2, keep * out[i2, j1] + sign * b2
                a3, b3 = keep * out[i3, j] + sign * a3, keep * out[i3, j1] + sign * b3
            out[i, j], out[i, j1], out[i1, j], out[i1, j1] = a0, b0, a1, b1
            out[i2, j], out[i2, j1], out[i3, j], out[i3, j1] = a2, b2, a3, b3


@inline
def add_image(out: Any, matrix: Any, column: Any) -> None:
    """``out += matrix @ column``. It reads the matrix in order, as suits one that is not cached."""
    width = matrix.shape[1]
    for i in range(matrix.shape[0]):
        a = b = c = broadcast(0.0)
        for k in range(0, width - 2, 3):
            a += matrix[i, k] * column[k, 0]
            b += matrix[i, k + 1] * column[k + 1, 0]
            c += matrix[i, k + 2] * column[k + 2, 0]
        out[i, 0] += a + b + c + dot(matrix, i, column.T, 0, width - width % 3, width)


@inline
def add_rows(out: Any, matrix: Any, column: Any) -> None:
    """``out += matrix.T @ column``: the adjoint of `add_image`."""
    n_rows = matrix.shape[0]
    for i in range(0, n_rows, 2):
        i1 = min(i + 1, n_rows - 1)
        first, second = column[i, 0], column[i1, 0] * (i1 - i)
        for k in range(matrix.shape[1]):
            out[k, 0] = out[k, 0] + matrix[i, k] * first + matrix[i1, k] * second


@inline
def expand(out: Any, coefficients: np.ndarray, weights: Any) -> None:
    """``out = coefficients @ weights``, for plain coefficients and two columns of lanes."""
    n_rows = coefficients.shape[0]
    for i in range(0, n_rows, 2):
        i2 = min(i + 1, n_rows - 1)
        a = c = broadcast(0.0)
        for k in range(coefficients.shape[1]):
            a += coefficients[i, k] * weights[k, 0]
            c += coefficients[i2, k] * weights[k, 0]
        out[i, 0], out[i2, 0] = a, c


@inline
def collect(totals: Any, values: Any, weights: Any) -> None:
    """Add ``values @ weights.T`` to `totals`, lane by lane: the adjoint of `expand`."""
    for i in range(totals.shape[0]):
        value = values[i, 0]
        for k in range(totals.shape[1]):
            totals[i, k] += value * weights[k, 0]


@inline
def dot(left: Any, i: int, right: Any, j: int, start: int, stop: int) -> Any:
    """Row `i` of `left` times row `j` of `right`, over the columns from `start` to `stop`."""
    result = broadcast(0.0)
    for k in range(start, stop):
        result += left[i, k] * right[j, k]
    return result


@inline
def cholesky(square: Any) -> Any:
    """Factor in place from the lower triangle, and return the log determinant.

    The factor's diagonal is stored inverted, since it is only ever divided by.
    """
    size, log_determinant, product = square.shape[0], broadcast(0.0), broadcast(1.0)
    for start in range(0, size, _PANEL):
        stop, done = min(start + _PANEL, size), square[start:, :start]
        multiply(square[start:, start:stop], done, done[: stop - start].T, 1.0, -1.0)
        for j in range(start, stop):
            pivot = square[j, j] - dot(square, j, square, j, start, j)
            product *= pivot
            inverse = square[j, j] = 1.0 / sqrt(pivot)
            for i in range(j + 1, size):
                square[i, j] = (square[i, j] - dot(square, i, square, j, start, j)) * inverse
        if stop % (4 * _PANEL) == 0:  # a logarithm is dear; so few pivots cannot overflow
            log_determinant += log(product)
            product = broadcast(1.0)
    return log_determinant + log(product)


@inline
def invert_factored(out: Any, factor: Any) -> None:
    """Write to `out` the inverse of the matrix that `cholesky` left in `factor`."""
    size, columns = factor.shape[0], factor.T
    for start in range((size - 1) // _PANEL * _PANEL, -1, -_PANEL):
        stop = min(start + _PANEL, size)
        below = factor[stop:, start:stop]
        multiply(out[stop:, start:stop], out[stop:, stop:], below, 0.0, 1.0)
        for j in range(stop - 1, start - 1, -1):
            for i in range(stop, size):
                value = out[i, j] + dot(out, i, columns, j, j + 1, stop)
                out[i, j] = out[j, i] = (0.0 - value) * factor[j, j]
        multiply(out[start:stop, start:stop], out[start:stop, stop:], below, 0.0, 1.0)
        for j in range(stop - 1, start - 1, -1):
            for i in range(stop - 1, j, -1):
                value = out[i, j] + dot(out, i, columns, j, j + 1, stop)
                out[i, j] = out[j, i] = (0.0 - value) * factor[j, j]
            value = out[j, j] + dot(out, j, columns, j, j + 1, stop)
            out[j, j] = (factor[j, j] - value) * factor[j, j]
