"""Correlations between the Laplace approximation's blocks.

When two variables move together, so do the errors of their means and amplitudes. Blocks drawn
independently would then give bands that are far too narrow. The dependence acts through a few
smooth features of the leading columns, so the posterior's curvature is measured along those alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from .approximation import Approximation
from .likelihood import Likelihood
from .priors import Prior
from .splines import quadrature
from .structure import Parameters, Structure

_N_COLUMNS, _N_SPLINES = 2, 5  # of each variable, and along the length
_LEAST_CURVATURE = 0.01  # relative to that of independent blocks


@dataclass(frozen=True)
class Joint:
    """A linear map that gives independent standard normals the posterior's correlations."""

    directions: np.ndarray  # (coefficient, direction): orthonormal, each within one block
    stretch: np.ndarray  # (direction, direction)

    def correlate(self, normals: np.ndarray) -> None:
        """In place, on a row a draw."""
        along = normals @ self.directions
        normals += (along @ self.stretch - along) @ self.directions.T


def measure_joint(
    structure: Structure, prior: Prior, fitted: Approximation, likelihood: Likelihood
) -> Joint:
    roots, sd = fitted.roots(prior), prior.sd(fitted.log_scale)
    features = np.array([prior.mapping.T @ feature for feature in _features(structure)]).T
    pairs = list(zip(roots, prior.blocks, strict=True))
    spans = [_span(root.T @ features[block]) for root, block in pairs]
    steps = linalg.block_diag(*(root @ span for root, span in zip(roots, spans, strict=True)))

    def pull(step: np.ndarray) -> np.ndarray:
        difference = likelihood(fitted.mean - step)[1] - likelihood(fitted.mean + step)[1]
        return difference / 2 + step / sd**2

    curvature = np.array([pull(step) for step in steps.T]) @ steps
    curvature = (curvature + curvature.T) / 2
    # Within a block the approximation is the better guide, since it averages over draws.
    edges = np.cumsum([0, *(span.shape[1] for span in spans)])
    own = [slice(*edge) for edge in pairwise(edges)]
    rescale = linalg.block_diag(*(_inverse_root(curvature[part, part], 1.0) for part in own))
    relative = rescale @ curvature @ rescale
    for part in own:
        relative[part, part] = np.eye(part.stop - part.start)
    return Joint(linalg.block_diag(*spans), _inverse_root(relative, _LEAST_CURVATURE))


def _span(vectors: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(vectors, axis=0)
    if not norms.any():
        return vectors[:, :0]
    return linalg.orth(vectors[:, norms > 0] / norms[norms > 0], rcond=1e-6)


def _inverse_root(matrix: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, floor))) @ vectors.T


def _features(structure: Structure) -> Iterator[np.ndarray]:
    """As linear functions of the flat parameters: the leading columns' amplitudes and couplings,
    the turn of the first toward the second, and the mean along each."""
    at = structure.unflatten(np.arange(structure.n_parameters))
    place = np.arange(structure.rank) - structure.starts[structure.owner]
    rows, columns = structure.coupled
    couplings = at.coupling[(place[rows] < _N_COLUMNS) & (place[columns] < _N_COLUMNS)]
    fields = np.vstack([at.log_amplitude[: structure.rank][place < _N_COLUMNS], couplings])
    weighted = [(entry, np.ones(1)) for entry in fields[:, :_N_SPLINES].reshape(-1, 1)]
    for j, variable in enumerate(structure.variables):
        leading = at.direction[:, structure.starts[j], :_N_SPLINES].T
        weighted += [(one, pivot) for pivot in variable.frame.T[1:_N_COLUMNS] for one in leading]
        for pivot in variable.frame.T[:_N_COLUMNS]:
            weighted += _mean_along(structure, at, j, pivot)
    for indices, weights in weighted:
        feature = np.zeros(structure.n_parameters)
        feature[indices] = weights
        yield feature


def _mean_along(
    structure: Structure, at: Parameters, j: int, pivot: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The mean's inner product with a pivot at a few lengths. Effects' come in the same vector,
    and are parted from it with their blocks."""
    axes, (position, weights) = structure.axes, quadrature(16)
    indices = np.append(at.mean_surface[j], at.mean_trend[j])
    shape = axes.position(position) @ pivot
    every = np.ones(1 + len(structure.covariates))
    features = []
    for length in np.geomspace(axes.shortest, axes.longest, min(axes.length.size, _N_SPLINES)):
        surface = np.outer(pivot, axes.features(length, every))
        trend = (weights * shape) @ axes.trend(position * length)
        features.append((indices, np.append(surface, trend)))
    return features
