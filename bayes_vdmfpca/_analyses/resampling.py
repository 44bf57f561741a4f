"""The sampling error of a second model, from how far each subject pulls its estimates."""

import numpy as np
from scipy import stats

from .._base.sandwich import cluster_sums

_FEWEST_DOF, _TAIL = 2.0, 0.01


def effective_count(sizes: np.ndarray) -> np.ndarray:
    """How many equal clusters would do as well as these, whose sizes are along the first axis."""
    return sizes.sum(axis=0) ** 2 / np.maximum(np.sum(sizes**2, axis=0), 1)


class Multipliers:
    """Student's t multipliers of whole clusters. Groups that share a cluster share its multiplier,
    so what they have in common drops out of their difference. Draws come in mirrored pairs."""

    def __init__(self, n_draws: int, cluster: np.ndarray, rng: np.random.Generator) -> None:
        self._n_draws, self._cluster, self._rng = n_draws, cluster, rng
        self._normals = rng.standard_normal((-(-n_draws // 2), cluster.max() + 1))
        self._uniforms = rng.uniform(_TAIL, 1 - _TAIL, (len(self._normals), 1))

    def errors(
        self, members: np.ndarray, pulls: np.ndarray, prior: np.ndarray, counted: np.ndarray
    ) -> np.ndarray:
        """Shaped (draw, estimate). `pulls` (member, estimate) are the changes from leaving each
        of the `members` out, and `counted` marks those that an estimate rests on. `prior` has a
        row for each independent error of the prior."""
        own, count = self._cluster[members], self._normals.shape[1]
        units, n = effective_count(cluster_sums(counted, own, count)), counted.sum(axis=0)
        dof = np.maximum(units - 1, _FEWEST_DOF)
        distinct, place = np.unique(dof, return_inverse=True)
        stretch = np.sqrt((dof + 1) / stats.chi2.ppf(self._uniforms, distinct)[:, place])
        half = self._normals @ cluster_sums(pulls, own, count) * stretch * (1 - 1 / n.clip(2))
        half += self._rng.standard_normal((len(half), len(prior))) @ prior
        return np.concatenate([half, -half])[: self._n_draws]
