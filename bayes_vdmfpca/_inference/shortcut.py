"""Which likelihood a sampler takes: the pooled one of a large cohort, while it is close enough."""

from functools import cached_property

import numpy as np

from .._base.labels import evenly_spaced
from .._likelihood.fast.packing import Likelihood, pack
from .._likelihood.groups import Groups, in_one_piece
from .._likelihood.pooled import Pool, bin_labels, gradient_work, robust_weights
from .._model.priors import Prior
from .._model.structure import Structure
from .._pilot.problem import Problem

_FIRST_BINS, _REFINEMENT = 40, 3
_MOST_ERROR = 0.3  # in posterior SDs
_QUANTILES = (0.03, 0.2, 0.5, 0.8, 0.97)  # of the lengths, at which it is measured
_CHANCE = 2.5  # Monte Carlo SEs: the largest of thousands of changes has that much by chance
_NUDGE = 1e-4
N_MEASURED = 40  # draws


class Shortcut:
    """With no bins, it is the exact likelihood."""

    def __init__(self, problem: Problem, wanted: bool) -> None:
        self._structure, self._groups = problem.structure, problem.groups
        self.n_bins, self.error = self._affordable(_FIRST_BINS * wanted), 0.0
        self._missed = np.inf  # the latest error of these bins, if it was too large
        self._labels: dict[int, np.ndarray] = {}  # by the number of bins
        self.under(problem.prior)

    @property
    def sizes(self) -> dict[str, float]:
        return {"pooled likelihood": self.error} if self.n_bins else {}

    @property
    def work(self) -> float:
        return gradient_work(self._structure, self._groups, self.n_bins)

    def under(self, prior: Prior) -> None:
        """From now on, coefficients are those of this prior."""
        self._prior, self._latest = prior, Likelihood(np.empty(0), np.empty(0), 0.0)
        vars(self).pop("exact", None)

    @cached_property
    def exact(self) -> Likelihood:
        return pack(self._structure, self._prior, in_one_piece(self._structure, self._groups))

    def exact_slopes(self, points: np.ndarray) -> np.ndarray:
        """For the flat parameters, at coefficients that have a row a point."""
        if self._groups.parts is None or not self.n_bins:
            return self.exact.slopes(points)
        return np.sum(list(self._groups.by_part(_slopes, self._structure, self._prior, points)), 0)

    def near(self, points: np.ndarray, sampled: bool = False) -> Likelihood:
        """The likelihood to take around these coefficients, a row each: draws of the guide, or
        `sampled` ones."""
        if not self.n_bins:
            return self.exact
        if self.n_bins not in self._labels:
            self._labels[self.n_bins] = bin_labels(self._structure, self._groups, self.n_bins)
        centre = self._prior.parameters(points.mean(axis=0))
        pool = Pool.at(self._structure, self._groups, centre, self._labels[self.n_bins])
        self._latest = pool.likelihood(self._prior, self.exact_slopes, points, sampled)
        self._sampled = sampled
        return self._latest

    def passes(self, roots: list[np.ndarray], draws: np.ndarray, slack: float = 1.0) -> bool:
        """Measure how far exact gradients would move `draws` under the latest likelihood, a row
        each, whose covariance has these `roots`. A miss may come of pooling far from the draws, so
        the same bins get another try nearer to them, for as long as that halves the error. After
        that, take more bins, or none.

        `error` is the largest change in the mean or the SD of any of `_results`, in its posterior
        SDs, less its Monte Carlo error.
        """
        prior, some = self._prior, evenly_spaced(draws, N_MEASURED)
        moves = (self.exact_slopes(some) - self._latest.slopes(some)) @ prior.mapping
        for block, root in zip(prior.blocks, roots, strict=True):
            moves[:, block] = moves[:, block] @ root @ root.T
        flat, nudged = (self._results(prior.parameters(x)) for x in (some, some + _NUDGE * moves))
        moves = (nudged - flat) / _NUDGE
        sd = np.maximum(flat.std(axis=0), 1e-9)
        moves, weights = np.nan_to_num(moves / sd), robust_weights(moves / sd, self._sampled)
        terms = np.array([moves, moves * (flat - flat.mean(axis=0)) / (2 * sd)])
        changes = weights @ terms
        chance = _CHANCE * np.sqrt(weights**2 @ (terms - changes[:, None]) ** 2)
        self.error = float(np.nan_to_num(np.abs(changes) - chance, nan=np.inf).max(initial=0.01))
        passed = self.error <= slack * _MOST_ERROR
        if stuck := not passed and self.error >= self._missed / 2:
            self.n_bins = self._affordable(self.n_bins * _REFINEMENT)
        self._missed = np.inf if passed or stuck else self.error
        return passed

    def _results(self, flat: np.ndarray) -> np.ndarray:
        """From flat parameters, a row a draw: the noise, and at a few lengths the coefficients of
        the means and the effects, and the covariance."""
        structure, at = self._structure, self._structure.unflatten(flat)
        parts, lower = [at.log_noise, at.mean_trend], np.tri(len(self._groups.ridge), dtype=bool)
        for length in np.quantile(self._groups.series.length, _QUANTILES):
            splines = structure.axes.length(structure.axes.scaled_length(length))
            parts += [at.mean_surface.reshape(len(flat), -1, len(splines)) @ splines]
            parts += [structure.factors(at, length).covariance()[:, lower]]
        return np.hstack([part.reshape(len(flat), -1) for part in parts])

    def _affordable(self, n_bins: int) -> int:
        pooled, exact = (gradient_work(self._structure, self._groups, n) for n in (n_bins, 0))
        return n_bins if pooled < exact / 2 else 0


def _slopes(part: Groups, structure: Structure, prior: Prior, points: np.ndarray) -> np.ndarray:
    return pack(structure, prior, part).slopes(points)
