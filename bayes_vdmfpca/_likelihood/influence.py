"""A limit on how far one subject can pull the covariance.

Where variables are nearly functions of each other, a subject who breaks the relation lies dozens of
SDs out. A column would bend at that subject's length to reach it, either way, and the posterior
would have several modes. Such a subject is given short-range variance of its own instead. Its
level and drift still count in full.
"""

import numpy as np
from scipy import special

from .._model.structure import Parameters, Structure
from .groups import Groups

_CHANCE = 1e-4  # that a Gaussian subject passes the limit
_CHUNK = 1000


def excess_distance(structure: Structure, groups: Groups, at: Parameters) -> np.ndarray:
    """By subject, the squared Mahalanobis distance of its spline coefficients over the limit, or 1
    if it is within that."""
    distance = np.empty(len(groups.precision))
    found = np.concatenate(list(groups.by_part(_distances, structure, at)))
    distance[np.concatenate(groups.members)] = found
    return np.maximum(distance / special.chdtri(len(groups.ridge), _CHANCE), 1.0)


def _distances(groups: Groups, structure: Structure, at: Parameters) -> np.ndarray:
    """For the members of each group in turn."""
    by_row = np.exp(-at.log_noise).repeat(structure.n_basis)
    residuals, distances = groups.residuals(structure, at), []
    for start in range(0, len(groups.length), _CHUNK):
        own = slice(start, start + _CHUNK)
        covariance = structure.factors(at, groups.length[own]).covariance()
        inverses = np.linalg.inv(covariance * np.outer(by_row, by_row) + groups.error[own])
        for members, inverse in zip(groups.members[own], inverses, strict=True):
            distances.append(np.sum(residuals[members] @ inverse * residuals[members], axis=1))
    return np.concatenate(distances)
