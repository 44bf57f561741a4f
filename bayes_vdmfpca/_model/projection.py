"""What an Ornstein-Uhlenbeck path of unit variance looks like in a spline basis.

Throughout, `rate` is the window's length over the path's correlation range.
"""

import numba
import numpy as np

from .splines import SplineBasis, quadrature

_N_CELLS = 256
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


class Projector:
    """Covariances of two sets of spline coefficients of the path.

    Its *projection* is the spline nearest to it, which scores are computed from. The basis is
    averaged over fine cells for that, on which the integrals are exact for any rate.

    Its *spline part* is the largest random spline that can be taken out of it so as to leave an
    independent rest. The model samples the covariance of that part, and whitens the rest.
    """

    def __init__(self, basis: SplineBasis) -> None:
        nodes, weights = quadrature(_N_CELLS)
        weighted = basis(nodes) * (weights * _N_CELLS)[:, None]
        self._basis, self._cells = basis, weighted.reshape(_N_CELLS, -1, basis.size).sum(axis=1)
        nodes, weights = quadrature(basis.size - 3)
        slopes, ends = basis.derivative(nodes), basis(np.array([0.0, 1.0]))
        self._slopes, self._ends = (slopes.T * weights) @ slopes, ends.T @ ends

    def projection(self, rate: float) -> np.ndarray:
        return _project(self._cells, rate, np.empty(0))[0]

    def spline_part(self, rate: np.ndarray | float) -> np.ndarray:
        """The inverse of the splines' Gram matrix in the path's reproducing-kernel space."""
        rate = np.asarray(rate)[..., None, None]
        return np.linalg.inv(
            (self._ends + self._slopes / rate + rate * np.eye(len(self._ends))) / 2
        )

    def with_values(self, rate: float, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the projection and the spline part, end to end, and their covariance
        with the path at each `position`."""
        within, cross = _project(self._cells, rate, np.ascontiguousarray(position, dtype=float))
        part = self.spline_part(rate)
        between = self._cells.T @ self._cells @ part / _N_CELLS
        fading = np.exp(-rate * np.maximum(position - 1, 0.0))[:, None]
        return (
            np.block([[within, between], [between.T, part]]),
            np.hstack([cross, fading * self._basis(position) @ part]),
        )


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
