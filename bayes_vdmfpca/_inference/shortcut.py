"""Which likelihood a sampler takes: the pooled one of a large cohort, while it is close enough."""

import numpy as np

from .._base.parallel import on_threads
from .._likelihood.fast.packing import Likelihood, pack
from .._likelihood.pooled import Pool, gradient_work, robust_weights
from .._model.priors import Prior
from .._pilot.problem import Problem

_FIRST_BINS, _REFINEMENT = 40, 3
_MOST_ERROR = 0.3  # in posterior SDs
_QUANTILES = (0.03, 0.2, 0.5, 0.8, 0.97)  # of the lengths, at which it is measured
N_MEASURED = 40  # draws


class Shortcut:
    """With no bins, it is the exact likelihood."""

    def __init__(self, problem: Problem, wanted: bool) -> None:
        self._structure, self._groups = problem.structure, problem.groups
        self.n_bins, self.error = self._affordable(_FIRST_BINS * wanted), 0.0
        self.under(problem.prior)

    @property
    def sizes(self) -> dict[str, float]:
        return {"pooled likelihood": self.error} if self.n_bins else {}

    @property
    def work(self) -> float:
        return gradient_work(self._structure, self._groups, self.n_bins)

    def under(self, prior: Prior) -> None:
        """From now on, coefficients are those of this prior."""
        self.exact = self._latest = Likelihood(np.empty(0), np.empty(0), 0.0)  # frees much memory
        self._prior, self.exact = prior, pack(self._structure, prior, self._groups)

    def near(self, points: np.ndarray) -> Likelihood:
        """The likelihood to take around these coefficients, a row each."""
        self._latest = self.exact
        if self.n_bins:
            centre = self._prior.parameters(points.mean(axis=0))
            pool = Pool.at(self._structure, self._groups, centre, self.n_bins)
            self._latest = pool.likelihood(self._prior, self.exact, points)
        return self._latest

    def passes(self, roots: list[np.ndarray], draws: np.ndarray, slack: float = 1.0) -> bool:
        """Measure how far exact gradients would move `draws` under the latest likelihood, a row
        each, whose covariance has these `roots`. If that is too far, take more bins, or none.

        `error` is the largest change in the mean or the SD of any field, in its posterior SDs.
        """
        prior, some = self._prior, draws[np.linspace(0, len(draws) - 1, N_MEASURED).astype(int)]
        moves = np.array(
            list(on_threads(lambda x: self.exact(x)[1] - self._latest(x)[1], list(some)))
        )
        for block, root in zip(prior.blocks, roots, strict=True):
            moves[:, block] = moves[:, block] @ root @ root.T
        moves, flat = self._fields(moves @ prior.mapping.T), self._fields(prior.parameters(some))
        moves = np.nan_to_num(moves) * robust_weights(moves / (flat.std(axis=0) + 1e-9))[:, None]
        flat -= flat.mean(axis=0)
        sd = np.maximum(flat.std(axis=0), 1e-9)
        changes = np.abs([moves.sum(axis=0) / sd, np.sum(moves * flat, axis=0) / (2 * sd**2)])
        self.error = float(np.nan_to_num(changes, nan=np.inf).max())
        if self.error > slack * _MOST_ERROR:
            self.n_bins = self._affordable(self.n_bins * _REFINEMENT)
        return self.error <= slack * _MOST_ERROR

    def _fields(self, flat: np.ndarray) -> np.ndarray:
        """From flat parameters, a row a draw, the values of their splines at a few lengths."""
        structure, lengths = self._structure, np.quantile(self._groups.series.length, _QUANTILES)
        at = structure.unflatten(flat)
        (for_shapes, for_amplitudes) = structure.length_splines(lengths)
        for_means = structure.axes.length(structure.axes.scaled_length(lengths))
        parts = [x @ for_shapes.T for x in (at.direction, at.coupling)]
        parts += [x @ for_amplitudes.T for x in (at.log_amplitude, at.stationary)]
        parts += [at.mean_surface.reshape(len(flat), -1, for_means.shape[1]) @ for_means.T]
        return np.hstack(
            [x.reshape(len(flat), x[0].size) for x in (*parts, at.mean_trend, at.log_noise)]
        )

    def _affordable(self, n_bins: int) -> int:
        pooled, exact = (gradient_work(self._structure, self._groups, n) for n in (n_bins, 0))
        return n_bins if pooled < exact / 2 else 0
