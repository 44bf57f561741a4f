"""The eigendecomposition of each draw, aligned across draws and along T.

The reference at a length is the eigendecomposition of the posterior mean covariance there. At the
median length each reference eigenfunction has its largest excursion positive, and from there its
sign is continuous along T. Each draw is matched to the reference by assignment, then by sign. So
the result at one length does not depend on which other lengths are asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import optimize

from .._base.threads import one_blas_thread
from .._model.splines import SplineBasis
from .._model.structure import Structure
from .alignment import flipped, follow
from .draws import AtLength, Draws

_N_NODES = 33  # lengths at which the posterior mean covariance is kept
_N_SIGN_NODES = 129
_REFERENCE_DRAWS = 200
_SEPARATION_ANGLE, _SEPARATION_PROB = np.pi / 9, 0.95
_ORDER_STEP = 16  # sign nodes over which a swap of neighbours counts as a change of order
_SHARED_STEP = 0.04  # in log T
_BATCH = 256  # draws decomposed at once


@dataclass(frozen=True)
class Reference:
    covariance: np.ndarray  # (node, variable and basis, the same): the posterior mean
    variance: np.ndarray  # (node, variable): likewise, of `AtLength.variance`

    @classmethod
    def of(cls, draws: Draws) -> "Reference":
        structure, parameters = draws.structure, draws.thin(_REFERENCE_DRAWS).parameters
        return cls.averaging(structure, partial(AtLength, structure, parameters))

    @classmethod
    def averaging(cls, structure: Structure, model: Callable[[float], AtLength]) -> "Reference":
        axes, covariance, variance = structure.axes, [], []
        for at in map(model, np.geomspace(axes.shortest, axes.longest, _N_NODES)):
            covariance.append(at.covariance(range(structure.n_variables)).mean(axis=0))
            variance.append(at.variance().mean(axis=0))
        return cls(np.array(covariance), np.array(variance))


def interpolate(by_node: np.ndarray, scaled_length: float) -> np.ndarray:
    place = scaled_length * (len(by_node) - 1)
    node = min(int(place), len(by_node) - 2)
    return by_node[node] + (place - node) * (by_node[node + 1] - by_node[node])


def is_separated(cosines: np.ndarray) -> np.ndarray:
    """By component, from its cosines with the references, shaped (draw, reference, component)."""
    others, count = np.abs(cosines), cosines.shape[2]
    own = np.einsum("dmm->dm", others[:, :count])
    limit = np.tan(_SEPARATION_ANGLE) * own
    own[:] = 0.0
    return np.mean(others.max(axis=1) < limit, axis=0) >= _SEPARATION_PROB


def upright(vectors: np.ndarray, basis: SplineBasis) -> np.ndarray:
    """For each column, the sign that makes its curve's largest excursion positive."""
    pieces = vectors.T.reshape(vectors.shape[1], -1, basis.size)
    curves = (pieces @ basis(np.linspace(0, 1, 101)).T).reshape(len(pieces), -1)
    return np.where(curves.max(axis=1) < -curves.min(axis=1), -1.0, 1.0)


@dataclass(frozen=True)
class Eigen:
    values: np.ndarray  # (draw, component)
    vectors: np.ndarray  # (draw, variable and basis, component), orthonormal
    separated: np.ndarray  # by component


@dataclass(frozen=True)
class Components:
    """The leading components of consecutive `variables`, under `weights` in the user's units."""

    structure: Structure
    reference: Reference
    variables: range
    weights: np.ndarray
    count: int
    usual_lengths: np.ndarray  # sorted; a change of order counts only between these
    shares_lengths: bool = field(default=False, kw_only=True)  # see `decomposer`

    @cached_property
    def rows(self) -> slice:
        size = self.structure.n_basis
        return slice(self.variables.start * size, self.variables.stop * size)

    @cached_property
    def scale(self) -> np.ndarray:
        """By row, what takes standardised coefficients to weighted ones in the user's units."""
        sd = [self.structure.variables[j].scaling.sd for j in self.variables]
        return np.repeat(np.sqrt(self.weights) * sd, self.structure.n_basis)

    def weighted_covariance(self, at: AtLength) -> np.ndarray:
        covariance = at.covariance(self.variables)
        covariance *= at.length * np.outer(self.scale, self.scale)
        return covariance

    def total_variance(self, at: AtLength) -> np.ndarray:
        by_variable = at.variance()[:, self.variables.start : self.variables.stop]
        return at.length * by_variable @ self.scale[:: self.structure.n_basis] ** 2

    def reference_shares(self, length: float) -> np.ndarray:
        """The share of variance of every component of the posterior mean covariance."""
        scaled = float(self.structure.axes.scaled_length(length))
        variance = interpolate(self.reference.variance, scaled)[list(self.variables)]
        total = variance @ self.scale[:: self.structure.n_basis] ** 2
        return np.linalg.eigvalsh(self._reference_covariance(scaled))[::-1] / total

    def reference_vectors(self, lengths: np.ndarray) -> np.ndarray:
        """Every eigenvector of the posterior mean covariance, shaped (length, row, component)."""
        covariances = map(self._reference_covariance, self.structure.axes.scaled_length(lengths))
        return np.linalg.eigh(np.array(list(covariances)))[1][..., ::-1]

    @one_blas_thread()
    def decompose(self, at: AtLength) -> Eigen:
        reference = self._reference_at(float(self.structure.axes.scaled_length(at.length)))
        covariance, count = self.weighted_covariance(at), self.count
        values = np.empty((len(covariance), count))
        vectors = np.empty((*covariance.shape[:2], count))
        for start in range(0, len(covariance), _BATCH):
            batch = slice(start, start + _BATCH)
            every_value, every_vector = np.linalg.eigh(covariance[batch])
            values[batch] = every_value[:, ::-1][:, :count]
            vectors[batch] = every_vector[..., ::-1][..., :count]

        cosines = reference.T @ vectors
        closeness = np.abs(cosines[:, :count])
        for draw in np.flatnonzero((closeness.argmax(axis=2) != np.arange(count)).any(axis=1)):
            order = optimize.linear_sum_assignment(closeness[draw] ** 2, maximize=True)[1]
            values[draw], vectors[draw] = values[draw, order], vectors[draw][:, order]
            cosines[draw] = cosines[draw][:, order]
        own = np.einsum("dmm->dm", cosines[:, :count])
        vectors *= np.where(own < 0, -1.0, 1.0)[:, None, :]
        return Eigen(np.maximum(values, 0.0), vectors, is_separated(cosines))

    def decomposer(self, draws: Draws) -> Callable[[AtLength], Eigen]:
        """`decompose`, for rising lengths. With `shares_lengths`, all those within 2% of a node
        take its decomposition, which differs from their own far less than the draws do."""

        @lru_cache(maxsize=1)
        def at_node(node: int) -> tuple[float, Eigen]:
            length = self.structure.axes.typical * float(np.exp(node * _SHARED_STEP))
            return length, self.decompose(AtLength(self.structure, draws.parameters, length))

        def decompose(at: AtLength) -> Eigen:
            if not self.shares_lengths or at.parameters is not draws.parameters:
                return self.decompose(at)
            steps = np.log(at.length / self.structure.axes.typical) / _SHARED_STEP
            length, eigen = at_node(round(steps))
            return replace(eigen, values=eigen.values * at.length / length)

        return decompose

    def functions(self, eigen: Eigen, length: float, position: np.ndarray) -> np.ndarray:
        """Eigenfunctions in the user's units, shaped (draw, component, variable, position)."""
        basis = self.structure.axes.position
        pieces = np.ascontiguousarray(eigen.vectors.mT).reshape(-1, basis.size) @ basis(position).T
        pieces = pieces.reshape(-1, self.count, len(self.variables), len(position))
        return pieces / np.sqrt(length * self.weights)[:, None]

    def scores(self, eigen: Eigen, length: float, deviation: np.ndarray) -> np.ndarray:
        """From a curve's spline coefficients (draw, variable, basis), less the mean's."""
        weighted = deviation.reshape(len(deviation), -1)[:, self.rows] * self.scale
        return np.sqrt(length) * (weighted[:, None, :] @ eigen.vectors)[:, 0]

    @cached_property
    def order_changes(self) -> np.ndarray:
        """By component: whether it trades places with another as T changes."""
        ends = self.structure.axes.scaled_length(self.usual_lengths[[0, -1]]) * (_N_SIGN_NODES - 1)
        nodes = np.arange(round(ends[0]), round(ends[1]) + 1)
        vectors = self._signed_references
        cosines = np.abs(vectors[nodes].mT @ vectors[np.minimum(nodes + _ORDER_STEP, nodes[-1])])
        own = np.arange(cosines.shape[1])
        swaps = (cosines.argmax(axis=1) != own) | (cosines.argmax(axis=2) != own)
        return swaps.any(axis=0)[: self.count]

    def _reference_covariance(self, scaled_length: float) -> np.ndarray:
        covariance = interpolate(self.reference.covariance, scaled_length)[self.rows, self.rows]
        return covariance * np.outer(self.scale, self.scale)

    def _unsigned_reference(self, scaled_length: float) -> np.ndarray:
        """The shown components, and two more that they could be confused with."""
        vectors = np.linalg.eigh(self._reference_covariance(scaled_length))[1]
        return vectors[:, ::-1][:, : self.count + 2]

    @cached_property
    @one_blas_thread()
    def _signed_references(self) -> np.ndarray:
        axes = self.structure.axes
        vectors = np.array([self._unsigned_reference(z) for z in np.linspace(0, 1, _N_SIGN_NODES)])
        vectors = follow(vectors, flipped)
        middle = vectors[round(float(axes.scaled_length(axes.typical)) * (_N_SIGN_NODES - 1))]
        return vectors * upright(middle, axes.position)

    def _reference_at(self, scaled_length: float) -> np.ndarray:
        vectors = self._unsigned_reference(scaled_length)
        nearest = self._signed_references[round(scaled_length * (_N_SIGN_NODES - 1))]
        return flipped(vectors, nearest)
