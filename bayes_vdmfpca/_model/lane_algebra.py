"""Dense linear algebra on small matrices of lanes."""

from typing import Any

import numpy as np

from .lanes import inline, log, spread, sqrt, total


@inline
def multiply(out: Any, left: Any, right: Any) -> None:
    """``out = left @ right``, two rows and two columns at a time to reuse loaded values."""
    n_rows, n_columns = out.shape
    if left.shape[1] == 1:
        for i in range(n_rows):
            for j in range(n_columns):
                out[i, j] = left[i, 0] * right[0, j]
        return
    for i in range(0, n_rows, 2):
        i2 = min(i + 1, n_rows - 1)
        for j in range(0, n_columns - 1, 2):
            a = b = c = d = spread(0.0)
            for k in range(left.shape[1]):
                upper, lower = left[i, k], left[i2, k]
                first, second = right[k, j], right[k, j + 1]
                a += upper * first
                b += upper * second
                c += lower * first
                d += lower * second
            out[i, j], out[i, j + 1], out[i2, j], out[i2, j + 1] = a, b, c, d
        if n_columns % 2:
            j = n_columns - 1
            a = c = spread(0.0)
            for k in range(left.shape[1]):
                a += left[i, k] * right[k, j]
                c += left[i2, k] * right[k, j]
            out[i, j], out[i2, j] = a, c


@inline
def expand(out: Any, coefficients: np.ndarray, weights: Any) -> None:
    """``out = coefficients @ weights``, for plain coefficients and two columns of lanes."""
    n_rows = coefficients.shape[0]
    for i in range(0, n_rows, 2):
        i2 = min(i + 1, n_rows - 1)
        upper, lower = coefficients[i], coefficients[i2]
        a = c = spread(0.0)
        for k in range(len(upper)):
            a += upper[k] * weights[k, 0]
            c += lower[k] * weights[k, 0]
        out[i, 0], out[i2, 0] = a, c


@inline
def collect(totals: np.ndarray, values: Any, weights: Any) -> None:
    """Add ``values @ weights.T``, summed over lanes, to `totals`: the adjoint of `expand`."""
    for k in range(totals.shape[1]):
        weight = weights[k, 0]
        for i in range(totals.shape[0]):
            totals[i, k] += total(values[i, 0] * weight)


@inline
def dot(left: Any, i: int, right: Any, j: int, start: int, stop: int) -> Any:
    """Row `i` of `left` times row `j` of `right`, over the columns from `start` to `stop`."""
    result = spread(0.0)
    for k in range(start, stop):
        result += left[i, k] * right[j, k]
    return result


@inline
def cholesky(square: Any) -> Any:
    """Factor in place from the lower triangle, and return the log determinant.

    The factor's diagonal is stored inverted, since it is only ever divided by.
    """
    log_determinant, product = spread(0.0), spread(1.0)
    for j in range(square.shape[0]):
        pivot = square[j, j] - dot(square, j, square, j, 0, j)
        product *= pivot
        if j % 8 == 7:  # a logarithm is dear; eight pivots at a time cannot overflow
            log_determinant += log(product)
            product = spread(1.0)
        inverse = 1.0 / sqrt(pivot)
        square[j, j] = inverse
        for i in range(j + 1, square.shape[0]):
            square[i, j] = (square[i, j] - dot(square, i, square, j, 0, j)) * inverse
    return log_determinant + log(product)


@inline
def invert_factored(out: Any, factor: Any) -> None:
    """Write to `out` the inverse of the matrix that `cholesky` left in `factor`."""
    size = factor.shape[0]
    columns = factor.T
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            out[i, j] = out[j, i] = (0.0 - dot(out, i, columns, j, j + 1, size)) * factor[j, j]
        out[j, j] = (factor[j, j] - dot(out, j, columns, j, j + 1, size)) * factor[j, j]
