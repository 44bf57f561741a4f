"""How far a new cohort's curves lie from those that a fit expects.

A subject's posterior mean is shrunk toward the fit, the more so the fewer its readings. If the
whole cohort is shifted by d, that mean is on average G d, where the gain G is the share of the
variance that the readings remove. So the sum of the means over the sum of the gains is not diluted,
and with dense readings it is the plain average.
"""

import numpy as np

from .._components.draws import Draws
from .._components.eigen import Components
from .._model.splines import quadrature
from .._subjects.cohort import Cohort
from .._subjects.finished_stays import by_length
from .outcomes.risk_scores import sandwich

_PRIOR_SD = 2.0  # of a shift, in SDs. It matters only along what no reading shows.
_N_INTERVALS = 64


def levels_and_scores(draws: Draws, cohort: Cohort, components: Components) -> np.ndarray:
    """For each variable's departure from the mean, averaged over the window, and then for each
    standardised score: its mean, its row of the covariance given the readings, and that before."""
    structure, decompose = draws.structure, components.decomposer(draws)
    nodes, weights = quadrature(_N_INTERVALS)
    levels = np.kron(np.eye(structure.n_variables), weights @ structure.axes.position(nodes)).T
    size = structure.n_variables + components.count
    out = np.empty((draws.size, len(cohort), size, 1 + 2 * size))
    for at, _, subjects in by_length(draws, cohort.in_one_future()):
        eigen = decompose(at)
        sd = np.sqrt(np.maximum(eigen.values, np.finfo(float).tiny) / at.length)
        scores = components.scale[:, None] * eigen.vectors / sd[:, None]
        functionals = np.dstack([np.broadcast_to(levels, (draws.size, *levels.shape)), scores])
        for i, subject in subjects:
            out[:, i] = np.dstack(subject.moments(functionals))
    return out


class Departure:
    """Of some of those quantities. Each result comes with its standard error, and both are shaped
    (draw, quantity)."""

    def __init__(self, moments: np.ndarray, chosen: np.ndarray, clusters: np.ndarray) -> None:
        own, size = moments.swapaxes(0, 1)[:, :, chosen], moments.shape[2]
        self._mean, self._clusters = own[..., 0], clusters
        after, before = own[..., 1 + chosen], own[..., 1 + size + chosen]
        self._gain = np.linalg.solve(before, before - after).mT
        self._before, self._seen = (np.einsum("...kk->...k", x) for x in (before, before - after))
        self.sd = np.sqrt(self._before.mean(axis=0))  # that the fit expects

    def shift(self) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(self._gain.sum(axis=0) + np.eye(self.sd.shape[1]) / _PRIOR_SD**2)
        shift = _times(inverse, self._mean.sum(axis=0))
        terms = _times(inverse, self._mean - _times(self._gain, shift))
        unseen = _times(inverse**2, (self.sd / _PRIOR_SD) ** 2)
        return shift, np.sqrt(sandwich(terms, self._clusters) + unseen)

    def log_sd(self) -> tuple[np.ndarray, np.ndarray]:
        """More variance shows in a subject's squared mean by the square of its gain."""
        squares = (self._mean - _times(self._gain, self.shift()[0])) ** 2 - self._seen
        weight = (self._seen / self._before) ** 2
        total = weight.sum(axis=0) + 1 / _PRIOR_SD**2
        excess = squares.sum(axis=0) / total
        # Few subjects understate the spread of their squares, so it is at least the normal's.
        normal = 2 * np.sum((self._seen + weight * excess) ** 2, axis=0) + 1
        error = np.sqrt(np.maximum(sandwich(squares - weight * excess, self._clusters), normal))
        variance = np.maximum(self.sd**2 + excess, error / total)
        return np.log(variance) / 2, error / total / variance / 2


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
