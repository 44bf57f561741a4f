"""The shapes along the window that a column of loadings may take, and how likely each is."""

from functools import cache

import numpy as np

from .splines import SplineBasis, quadrature, spline_basis

_SLIDE_BEND = 4.0  # times a pivot's knee: about 1.7 times its frequency


def knee(basis: SplineBasis, coefficients: np.ndarray) -> float:
    """The roughness up to which shapes count as no rougher than this function."""
    squares = np.atleast_2d(coefficients) ** 2
    # Roughness goes as frequency to the fourth power, so its own average would follow the noise.
    frequency = float((squares @ basis.roughness**0.25).sum() / squares.sum())
    return max((1.2 * frequency) ** 4, basis.roughness[3])


def taper(roughness: np.ndarray, bend: float) -> np.ndarray:
    """Relative SDs: flat up to the roughness `bend`, and a random walk's beyond it."""
    return np.sqrt(bend / np.maximum(roughness, bend))


def free_shapes(basis: SplineBasis, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shapes orthogonal to the columns of `taken`, smoothest first, and their roughness."""
    complement = np.linalg.qr(taken, mode="complete")[0][:, taken.shape[1] :]
    roughness, vectors = np.linalg.eigh((complement.T * basis.roughness) @ complement)
    return complement @ vectors, np.maximum(roughness, 0.0)


def shift_shape(basis: SplineBasis, pivots: np.ndarray) -> np.ndarray:
    """How the last pivot changes when it slides along the window, as one orthonormal column.

    A feature that is tied to admission or to discharge does slide, in t/T, as T changes. The
    pivot is smoothed first, or the derivative would mostly be that of its estimation error.
    """
    pivot = pivots[:, -1]
    smoothed = pivot * taper(basis.roughness, _SLIDE_BEND * knee(basis, pivot))
    derivative = _differentiation(basis.size) @ smoothed
    return np.linalg.qr(np.column_stack([pivots, derivative]))[0][:, -1:]


@cache
def _differentiation(size: int) -> np.ndarray:
    """Takes a spline's coefficients to those of the spline nearest to its derivative."""
    basis, (nodes, weights) = spline_basis(size), quadrature(128)
    return (basis(nodes).T * weights) @ basis.derivative(nodes)
