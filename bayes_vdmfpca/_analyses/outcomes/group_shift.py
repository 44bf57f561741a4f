"""How far a group's mean curves lie from the cohort's, as a smooth function of T.

It is generalised least squares on the readings, so sparse records do not pull it toward zero. Its
uncertainty is the sandwich estimate, since a group may be more varied than the cohort.
"""

import numpy as np
from scipy import linalg

from ..._base.sandwich import ClusterSums

# Along T: the prior SDs of the level, the slope and two bends, in SDs of a subject's curves.
LENGTH_SD = np.array([1.0, 0.5, 0.25, 0.125])
_RIDGE = 0.01  # of the average variance: shapes that no subject has are unlikely, not impossible


def draw_shift(
    slope: np.ndarray,
    curvature: np.ndarray,
    length: np.ndarray,
    covariance: np.ndarray,
    count: int,
    rng: np.random.Generator,
    clusters: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """`count` draws shaped (draw, spline along T, coefficient).

    `slope` (subject, coefficient) and `curvature` describe each member's log-likelihood of a shift,
    and `length` holds its splines along T. `covariance` is the prior's, for a level shift.
    `clusters` has each member's cluster, and normal variates (cluster, draw) that all groups share,
    so that what a cluster does to all of them leaves their differences alone.
    """
    (n, width), size = length.shape, slope.shape[1]
    walk = np.diag(LENGTH_SD[:width] ** -2.0)
    ridge = _RIDGE * np.trace(covariance) / size * np.eye(size)
    prior = np.kron(walk, np.linalg.inv(covariance + ridge))
    pairs = (length[:, :, None] * length[:, None, :]).reshape(n, -1)
    total = (pairs.T @ curvature.reshape(n, -1)).reshape(width, width, size, size)
    precision = total.swapaxes(1, 2).reshape(prior.shape) + prior
    factor = linalg.cho_factor(precision)
    estimate = linalg.cho_solve(factor, (length.T @ slope).ravel())

    residual = slope - (curvature @ (length @ estimate.reshape(width, size))[..., None])[..., 0]
    leverage = np.sum(length @ np.linalg.inv(length.T @ length + walk) * length, axis=1)
    pulls = (length / np.sqrt(1 - leverage)[:, None])[:, :, None] * residual[:, None, :]
    noise = pulls.reshape(n, -1).T @ rng.standard_normal((n, count))
    noise += np.linalg.cholesky(prior) @ rng.standard_normal((len(prior), count))
    draws = estimate + linalg.cho_solve(factor, noise).T
    if clusters is not None:
        (codes, normals), root = clusters, linalg.eigh(prior, precision)[1]
        excess = ClusterSums.of(pulls.reshape(n, -1) @ root, codes, len(normals)).excess()
        draws += normals.T @ excess @ root.T
    return draws.reshape(count, width, size)
