"""What clusters add to the variance of an estimate.

An estimate's error is a sum of the subjects' *slopes*. The sandwich estimates its variance by the
squares of their sums within clusters, where independent subjects would give the sum of their own
squares. The excess of the first over the second is added to the variance, and never taken away.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

_LEVEL = 0.975  # at which normal draws are made as wide as Student's
_MOST_LEVERAGE = 0.9


class ClusterSums(NamedTuple):
    """Each is shaped (cluster, direction)."""

    slopes: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, slopes: np.ndarray, clusters: np.ndarray, count: int = 0) -> "ClusterSums":
        """From `slopes` shaped (subject, direction), and each subject's cluster."""
        n, count = len(clusters), max(count, clusters.max() + 1)
        members = sparse.csr_array((np.ones(n), (clusters, np.arange(n))), (count, n))
        return cls(members @ slopes, members @ slopes**2)

    @property
    def _shares(self) -> np.ndarray:
        return self.squares / (self.squares.sum(axis=0) + 1e-300)

    @property
    def dof(self) -> np.ndarray:
        """By direction. There are fewer where a few clusters hold most of the information."""
        return np.maximum(1 / (np.sum(self._shares**2, axis=0) + 1e-300) - 1, 2.0)

    def excess(self) -> np.ndarray:
        """A row for each cluster, whose Gram matrix is the variance to add.

        The estimate leans toward each cluster by its share of the information, which hides that
        share of its square (Bell and McCaffrey's correction).
        """
        shares = self._shares
        sums = self.slopes - shares * self.slopes.sum(axis=0)
        sums /= np.sqrt(1 - np.minimum(shares, _MOST_LEVERAGE))
        explained = self.squares.sum(axis=0) / (np.sum(sums**2, axis=0) + 1e-30)
        return sums * np.sqrt(np.maximum(1 - explained, 0.0))

    def normal_excess(self) -> np.ndarray:
        """As `excess`, for draws that will be normal: few clusters leave the variance uncertain."""
        return self.excess() * special.stdtrit(self.dof, _LEVEL) / special.ndtri(_LEVEL)


def design_effect(slopes: np.ndarray, clusters: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """For `slopes` shaped (estimate, subject), the factor on each estimate's variance, and its
    degrees of freedom."""
    if clusters is None:
        return np.ones(len(slopes)), np.full(len(slopes), np.inf)
    sums = ClusterSums.of(slopes.T, clusters)
    added = np.sum(sums.excess() ** 2, axis=0) / (sums.squares.sum(axis=0) + 1e-300)
    return 1 + added, sums.dof * (1 + added) / (added + 1e-9)


def by_smoothness(root: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """The rotation of a posterior's whitened coordinates that makes its prior independent too.

    It parts levels, which clusters share, from slopes and bends. Directions that were chosen by the
    clusters' own slopes would find an excess in any labels.
    """
    scaled = root / prior_sd[:, None]
    return linalg.eigh(scaled.T @ scaled, driver="evd")[1]


def widened(
    draws: np.ndarray,
    root: np.ndarray,
    prior_sd: np.ndarray,
    slopes: np.ndarray,
    clusters: np.ndarray,
) -> np.ndarray:
    """`draws`, a row each, of a posterior whose covariance is about ``root @ root.T``. `slopes` are
    those of the subjects' log-likelihoods at its centre."""
    root = root @ by_smoothness(root, prior_sd)
    excess = ClusterSums.of(slopes @ root, clusters).normal_excess()
    _, sizes, directions = linalg.svd(excess, full_matrices=False)
    white = np.linalg.solve(root, (draws - draws.mean(axis=0)).T).T
    return draws + white @ directions.T * (np.hypot(1, sizes) - 1) @ directions @ root.T
