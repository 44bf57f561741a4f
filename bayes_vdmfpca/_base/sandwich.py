"""What clusters add to the variance of an estimate.

An estimate's error is a sum of the subjects' *slopes*. The sandwich estimates its variance by the
squares of their sums within clusters, where independent subjects would give the sum of their own
squares. The excess of the first over the second is added to the variance, and never taken away.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

_MOST_LEVERAGE = 0.9
_BY_SIZE = 0.1  # of the average square: members that are all alike have no spread to go by


def cluster_sums(values: np.ndarray, cluster: np.ndarray, count: int) -> np.ndarray:
    """Over the first axis."""
    size = len(cluster)
    members = sparse.csr_array((np.ones(size), (cluster, np.arange(size))), (count, size))
    return (members @ values.reshape(size, prod(values.shape[1:]))).reshape(
        count, *values.shape[1:]
    )


class ClusterSums(NamedTuple):
    """Each is shaped (cluster, direction)."""

    slopes: np.ndarray
    squares: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, slopes: np.ndarray, clusters: np.ndarray, count: int = 0) -> "ClusterSums":
        """From `slopes` shaped (subject, direction), and each subject's cluster."""
        count, terms = max(count, clusters.max() + 1), (slopes, slopes**2, np.ones_like(slopes))
        return cls(*(cluster_sums(one, clusters, count) for one in terms))

    def centred(self) -> "ClusterSums":
        """As if the subjects' mean slope had been taken from each."""
        mean = self.slopes.sum(axis=0) / self.sizes.sum(axis=0)
        slopes = self.slopes - self.sizes * mean
        return ClusterSums(slopes, self.squares - mean * (slopes + self.slopes), self.sizes)

    @property
    def _shares(self) -> np.ndarray:
        """Each cluster's share of the information. It is judged by the spread of its slopes, since
        their squares also grow with how far the cluster happens to stray."""
        spread = self.sizes * self.squares - self.slopes**2 * (self.sizes > 1)
        spread /= np.maximum(self.sizes - 1, 1)
        spread += _BY_SIZE * self.sizes * self.squares.sum(axis=0) / self.sizes.sum(axis=0)
        return spread / (spread.sum(axis=0) + 1e-300)

    def excess(self, ci_prob: float = 0.95) -> np.ndarray:
        """A row for each cluster, whose Gram matrix is the variance to add.

        The estimate leans toward each cluster by its share of the information, which hides that
        share of its square (Bell and McCaffrey's correction). And few clusters leave the excess
        uncertain, so it is raised until a normal interval of `ci_prob` is as wide as Student's.
        """
        total, shares = self.squares.sum(axis=0), self._shares
        sums = self.slopes - shares * self.slopes.sum(axis=0)
        sums /= np.sqrt(1 - np.minimum(shares, _MOST_LEVERAGE))
        unexplained = np.maximum(1 - total / (np.sum(sums**2, axis=0) + 1e-30), 0.0)
        dof, level = np.maximum(1 / (np.sum(shares**2, axis=0) + 1e-9) - 1, 2.0), (1 + ci_prob) / 2
        return sums * np.sqrt(unexplained) * special.stdtrit(dof, level) / special.ndtri(level)


def design_effect(slopes: np.ndarray, clusters: np.ndarray | None, ci_prob: float) -> np.ndarray:
    """The factor on each estimate's variance, for `slopes` shaped (estimate, subject)."""
    if clusters is None:
        return np.ones(len(slopes))
    sums = ClusterSums.of(slopes.T, clusters)
    return 1 + np.sum(sums.excess(ci_prob) ** 2, axis=0) / (sums.squares.sum(axis=0) + 1e-300)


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
    excess = ClusterSums.of(slopes @ root, clusters).excess()
    _, sizes, directions = linalg.svd(excess, full_matrices=False)
    white = np.linalg.solve(root, (draws - draws.mean(axis=0)).T).T
    return draws + white @ directions.T * (np.hypot(1, sizes) - 1) @ directions @ root.T
