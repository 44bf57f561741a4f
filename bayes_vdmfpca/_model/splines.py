"""Cubic B-splines in the coordinates where a Gaussian random walk prior is independent normals."""

from dataclasses import dataclass
from functools import cache

import numba
import numpy as np
from scipy import linalg

DEGREE = 3
# The level and slope of a second-order walk are not penalised. They get proper priors with
# these SDs, as multiples of the SD of the smoothest penalised shape.
_LEVEL_SD = 2.0
_SLOPE_SD = 2.0


@dataclass(frozen=True)
class SplineBasis:
    """Orthonormal functions on [0, 1] that span the cubic splines with even knots.

    They diagonalise the second-difference penalty (the Demmler-Reinsch basis): a constant, a
    line, then ever rougher shapes.
    """

    rotation: np.ndarray  # (B-spline, function): each function's B-spline coefficients
    roughness: np.ndarray  # each function's penalty; that of the first curved one is 1

    @property
    def size(self) -> int:
        return self.rotation.shape[1]

    @property
    def walk_sd(self) -> np.ndarray:
        """Prior SDs that make the B-spline coefficients a second-order Gaussian random walk."""
        return np.concatenate([[_LEVEL_SD, _SLOPE_SD], self.roughness[2:] ** -0.5])[: self.size]

    @property
    def sharp_walk_sd(self) -> np.ndarray:
        """Prior SDs of a first-order walk with no level and no slope of its own."""
        return np.concatenate([[0.0, 0.0], self.roughness[2:] ** -0.25])[: self.size]

    @property
    def from_walk(self) -> np.ndarray:
        """Takes a second-order walk of B-spline coefficients to the functions. The walk's first two
        steps only add a line, so they serve as the level and the slope."""
        first_steps = np.diff(np.eye(self.size + 2)[2:], n=2)
        if self.size <= DEGREE:
            return first_steps
        return np.hstack([first_steps[:, :2], np.linalg.inv(self.rotation).T[:, 2:]])

    @property
    def from_steps(self) -> np.ndarray:
        """The same, from the walk's steps."""
        total = np.tri(self.size).T
        return total @ total @ self.from_walk

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        """Values at `x`, along a new last axis. Beyond [0, 1] the end values hold."""
        points = np.asarray(x, dtype=float)
        values = _evaluate(points.flatten(), self.rotation)
        return values.reshape(*points.shape, self.size)

    def derivative(self, x: np.ndarray) -> np.ndarray:
        """Slopes at points inside (0, 1)."""
        return (self(x + 1e-6) - self(x - 1e-6)) / 2e-6

    def projection(self, other: "SplineBasis") -> np.ndarray:
        """The matrix that takes coefficients in `other` to the nearest function in this basis."""
        nodes, weights = quadrature(128)
        return (self(nodes).T * weights) @ other(nodes)


@cache
def spline_basis(size: int) -> SplineBasis:
    """The basis of `size` functions: fewer than 4 are a cubic's smoothest, from the constant."""
    if size == 1:
        return SplineBasis(np.ones((4, 1)), np.zeros(1))
    if size <= DEGREE:
        cubic = spline_basis(DEGREE + 1)
        return SplineBasis(cubic.rotation[:, :size].copy(), cubic.roughness[:size])
    nodes, weights = quadrature(size - 3)
    design = b_splines(nodes, size)
    gram = (design.T * weights) @ design
    roughness, rotation = linalg.eigh(difference_penalty(size, 2), gram)
    line = np.arange(size) - (size - 1) / 2
    rotation[:, 0] = 1.0
    rotation[:, 1] = line / np.sqrt(line @ gram @ line)
    rotation *= np.sign(rotation[-1])
    roughness[:2] = 0.0
    return SplineBasis(np.ascontiguousarray(rotation), roughness / roughness[2])


def b_splines(x: np.ndarray, size: int) -> np.ndarray:
    """The cubic B-splines themselves, shaped (point, B-spline)."""
    return _evaluate(x, np.eye(size))


def difference_penalty(size: int, order: int) -> np.ndarray:
    """The precision of a random walk of that order: the P-spline penalty."""
    differences = np.diff(np.eye(size), n=order, axis=0)
    return differences.T @ differences


def quadrature(n_intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], exact for products of cubics on each of the even intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    starts = np.arange(n_intervals)[:, None]
    return (
        ((starts + (nodes + 1) / 2) / n_intervals).ravel(),
        np.tile(weights / (2 * n_intervals), n_intervals),
    )


@numba.njit(cache=True, nogil=True)
def local_b_splines(x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first B-spline that is not zero at each point, and the four values from there on."""
    n_intervals = size - DEGREE
    first, values = np.empty(len(x), dtype=np.int64), np.empty((len(x), DEGREE + 1))
    for i in range(len(x)):
        scaled = min(max(x[i], 0.0), 1.0) * n_intervals
        first[i] = min(int(scaled), n_intervals - 1)
        s = scaled - first[i]
        a, b, d = (1 - s) * (1 - s) * (1 - s) / 6, (s / 2 - 1) * s * s + 2 / 3, s * s * s / 6
        values[i, 0], values[i, 1], values[i, 2], values[i, 3] = a, b, 1 - a - b - d, d
    return first, values


@numba.njit(cache=True, nogil=True)
def _evaluate(x: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    first, local = local_b_splines(x, rotation.shape[0])
    values = np.empty((len(x), rotation.shape[1]))
    for i in range(len(x)):
        (a, b, c, d), k = local[i], first[i]
        for m in range(rotation.shape[1]):
            values[i, m] = (
                a * rotation[k, m]
                + b * rotation[k + 1, m]
                + c * rotation[k + 2, m]
                + d * rotation[k + 3, m]
            )
    return values
