"""Components turned to a simple structure, the same way in every draw and along T.

At the median length, the leading eigenfunctions of the posterior mean covariance are turned to
maximise the varimax criterion. From there they are carried along T, and follow that optimum at a
bounded rate. Each draw is then turned to lie nearest to them, so nearly tied eigenfunctions, which
spin from draw to draw, come to rest.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .._base.threads import one_blas_thread
from .alignment import rotated, rotation_toward
from .draws import AtLength
from .eigen import Components, Eigen, interpolate, is_separated, upright

_POSITIONS = (np.arange(100) + 0.5) / 100
_MOST_SWEEPS, _TOLERANCE = 500, 1e-9
_STEP_ANGLE = 0.01  # radians, from one length of the reference to the next


def varimax_sweep(loadings: np.ndarray, most_angle: float = np.pi) -> np.ndarray:
    """The rotation that turns each pair of columns in turn, by Kaiser's angle."""
    rotation = np.eye(loadings.shape[1])
    for pair in map(list, combinations(range(len(rotation)), 2)):
        squares = (loadings @ rotation[:, pair] @ [1, 1j]) ** 2
        angle = np.angle(np.mean(squares**2) - np.mean(squares) ** 2) / 4
        angle = np.clip(angle, -most_angle, most_angle)
        cos, sin = np.cos(angle), np.sin(angle)
        rotation[:, pair] = rotation[:, pair] @ [[cos, -sin], [sin, cos]]
    return rotation


@dataclass(frozen=True)
class Rotated(Components):
    """The first `turned` components are rotated. Any after them stay as they are."""

    turned: int

    @one_blas_thread()
    def decompose(self, at: AtLength) -> Eigen:
        """The values are the rotated scores' variances."""
        eigen, own = super().decompose(at), slice(self.turned)
        reference = self._turned_reference(float(self.structure.axes.scaled_length(at.length)))
        rotation = rotation_toward(eigen.vectors[..., own], reference[:, own])
        eigen.vectors[..., own] = eigen.vectors[..., own] @ rotation
        eigen.values[:, own] = np.einsum("dm,dmk->dk", eigen.values[:, own], rotation**2)
        return Eigen(eigen.values, eigen.vectors, is_separated(reference.T @ eigen.vectors))

    def reference_shares(self, length: float) -> np.ndarray:
        scaled = float(self.structure.axes.scaled_length(length))
        shares, own = super().reference_shares(length), slice(self.turned)
        cosines = self._reference_at(scaled)[:, own].T @ self._turned_reference(scaled)[:, own]
        return np.append(shares[own] @ cosines**2, shares[self.turned :])

    @cached_property
    def order_changes(self) -> np.ndarray:
        """Rotated components are not ranked, so none trades places."""
        return np.zeros(self.count, dtype=bool)

    def _turned_reference(self, scaled_length: float) -> np.ndarray:
        vectors = self._reference_at(scaled_length)
        own = vectors[:, : self.turned]
        own[:] = rotated(own, interpolate(self._targets, scaled_length))
        return vectors

    @cached_property
    @one_blas_thread()
    def _targets(self) -> np.ndarray:
        """Shaped (length, variable and basis, component)."""
        axes, vectors = self.structure.axes, self._signed_references[..., : self.turned].copy()
        values = np.kron(np.eye(len(self.variables)), axes.position(_POSITIONS))
        scaled = float(axes.scaled_length(axes.typical))
        middle = round(scaled * (len(vectors) - 1))
        start = vectors[middle]
        for _ in range(_MOST_SWEEPS):
            rotation = varimax_sweep(values @ start)
            start = start @ rotation
            if np.abs(rotation - np.eye(self.turned)).max() < _TOLERANCE:
                break
        variances = np.sum(start * (self._reference_covariance(scaled) @ start), axis=0)
        start = start[:, np.argsort(-variances, kind="stable")]
        vectors[middle] = start * upright(start, axes.position)
        for step, end in ((1, len(vectors)), (-1, -1)):
            for node in range(middle + step, end, step):
                carried = rotated(vectors[node], vectors[node - step])
                vectors[node] = carried @ varimax_sweep(values @ carried, _STEP_ANGLE)
        return vectors
