"""B-splines on [0, 1], and the scale on which lengths meet them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

DEGREE = 3
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def local_design(x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first cubic B-spline that is non-zero at each point, and the four values from there on.

    The knots are even, so one polynomial serves every interval, at a fraction of SciPy's cost.
    """
    scaled = np.clip(x, 0, 1) * (size - DEGREE)
    start = np.minimum(scaled.astype(int), size - DEGREE - 1)
    within = scaled - start
    squared = within * within
    return start, np.array([np.ones(len(x)), within, squared, squared * within]).T @ _PIECES


def design(x: np.ndarray, size: int) -> np.ndarray:
    """All B-splines at `x`, shaped (point, B-spline)."""
    start, local = local_design(x, size)
    values = np.zeros((len(x), size))
    values[np.arange(len(x))[:, None], start[:, None] + np.arange(DEGREE + 1)] = local
    return values


@cache
def gram_root(size: int) -> np.ndarray:
    """The matrix R for which ``R.T @ R`` holds the integrals of products of B-splines."""
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    n_intervals = size - DEGREE
    points = (np.arange(n_intervals)[:, None] + (nodes + 1) / 2) / n_intervals
    values = design(points.ravel(), size)
    return linalg.cholesky((values.T * np.tile(weights / (2 * n_intervals), n_intervals)) @ values)


def roughness(size: int, order: int) -> np.ndarray:
    """The P-spline penalty on differences of neighbouring coefficients."""
    differences = np.diff(np.eye(size), n=order, axis=0)
    return differences.T @ differences


@dataclass(frozen=True)
class LengthAxis:
    """Splines in the logarithm of the length. Beyond the lengths seen, the end values hold."""

    shortest: float
    longest: float

    @property
    def fixed(self) -> bool:
        return self.longest <= self.shortest * (1 + 1e-9)

    def scaled(self, length: np.ndarray) -> np.ndarray:
        if self.fixed:
            return np.zeros(len(length))
        return np.clip(np.log(length / self.shortest) / np.log(self.longest / self.shortest), 0, 1)

    def basis(self, length: np.ndarray, size: int) -> np.ndarray:
        """`size` B-splines at each length, or a constant if all lengths seen are equal."""
        if self.fixed:
            return np.ones((len(length), 1))
        return design(self.scaled(length), size)

    @property
    def grid(self) -> np.ndarray:
        """The lengths along which eigenfunctions are followed."""
        return np.geomspace(self.shortest, self.longest, 1 if self.fixed else 41)

    def nearest(self, length: np.ndarray) -> np.ndarray:
        """The position in `grid` nearest to each length."""
        return np.rint(self.scaled(length) * (len(self.grid) - 1)).astype(int)
