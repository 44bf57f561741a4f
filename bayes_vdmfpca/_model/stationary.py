"""Variation in real time: Ornstein-Uhlenbeck terms and same-time noise, joint between variables.

Variables j and k, read at times t and s, have the covariance

    Σ_c (H_c H_cᵀ)[j, k] · exp(-|t - s| / range_c) + (H_0 H_0ᵀ)[j, k] · [same occasion],

with lower-triangular H. The short-range terms belong to the true curves, and the noise does not.
Column j of each H is an independent *source*: what variable j adds to those before it. A record's
noise level scales that variable's sources.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Sources(NamedTuple):
    """The columns of all H that are not zero."""

    loadings: np.ndarray  # (variable, source)
    ranges: np.ndarray  # by source; 0 for noise
    owner: np.ndarray  # by source: the variable whose level scales it


@dataclass(frozen=True)
class Stationary:
    """Each variable's variance, over all terms, is 1."""

    roots: np.ndarray  # (term, variable, variable), with the noise last
    ranges: np.ndarray  # by short-range term, in the data's time unit

    @classmethod
    def independent(cls, shares: np.ndarray, ranges: np.ndarray) -> "Stationary":
        """Unrelated variables, each with that share of its variance in a term of its own."""
        present = np.flatnonzero(shares)
        roots = np.zeros((len(present) + 1, len(shares), len(shares)))
        roots[np.arange(len(present)), present, present] = np.sqrt(shares[present])
        roots[-1] = np.diag(np.sqrt(1 - shares))
        return cls(roots, ranges[present])

    def apart(self) -> "Stationary":
        """Each variable's own process, with no correlation between them."""
        roots = np.sqrt(self.variances)[..., None] * np.eye(self.roots.shape[-1])
        return Stationary(roots, self.ranges)

    @cached_property
    def sources(self) -> Sources:
        term, owner = np.nonzero(self.roots.any(axis=1))
        loadings = np.ascontiguousarray(self.roots[term, :, owner].T)
        return Sources(loadings, np.append(self.ranges, 0.0)[term], np.ascontiguousarray(owner))

    @property
    def variances(self) -> np.ndarray:
        """Shaped (term, variable)."""
        return np.sum(self.roots**2, axis=2)

    def covariances(self, level_variance: np.ndarray) -> np.ndarray:
        """Between variables, for records with these levels: (..., term, variable, variable)."""
        return self.roots * level_variance[..., None, None, :] @ self.roots.mT
