"""Scores drawn given a subject's readings and its other columns (Mislevy's plausible values).

Scores that are drawn from the readings alone carry noise that is unrelated to any outcome, which
dilutes every association. Here the scores are jointly Gaussian around a linear function of the
columns, which for a binary outcome is a logistic regression on the scores. That function is
estimated with the scores integrated out, and the scores are then drawn given it. An ordinary
analysis of each draw, pooled over the draws, is then consistent.
"""

from dataclasses import dataclass

import numpy as np

_SLOPE_SD = 0.5  # the prior's, for a standardised score on a standardised column: a correlation
_MOST_EXPLAINED = 0.95  # of a score's variance
_PASSES = 2


@dataclass(frozen=True)
class Conditional:
    """The subjects' Gaussian scores in one posterior draw, under a prior with mean zero."""

    mean: np.ndarray  # (subject, score), given the readings
    covariance: np.ndarray  # (subject, score, score), given the readings
    prior_precision: np.ndarray  # the inverse of that before them
    prior: np.ndarray  # (score, score): the covariance before them, averaged over the subjects

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray, prior: np.ndarray) -> "Conditional":
        return cls(mean, covariance, np.linalg.inv(prior), prior.mean(axis=0))

    def shrunk(self, shrink: np.ndarray) -> "Conditional":
        """Given the same readings, had the prior been that of `shrink` times the scores."""
        stretch = np.linalg.inv(shrink)
        precision = stretch.T @ self.prior_precision @ stretch
        change = self.covariance @ (precision - self.prior_precision)
        update, prior = np.linalg.inv(np.eye(len(shrink)) + change), shrink @ self.prior @ shrink.T
        mean = (update @ self.mean[..., None])[..., 0]
        return Conditional(mean, update @ self.covariance, precision, prior)

    def slopes(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior of the prior mean's slopes on `design` (subject, column): its mean, shaped
        (column, score), and the Cholesky factor of its precision."""
        (count, width), size = design.shape, self.mean.shape[1]
        inverse = self.prior_precision
        information = inverse - inverse @ self.covariance @ inverse
        pairs = (design[:, :, None] * design[:, None, :]).reshape(count, -1)
        total = (pairs.T @ information.reshape(count, -1)).reshape(width, width, size, size)
        precision = total.swapaxes(1, 2).reshape(width * size, -1)
        precision += np.eye(width * size) / _SLOPE_SD**2
        gradient = design.T @ (inverse @ self.mean[..., None])[..., 0]
        mean = np.linalg.solve(precision, gradient.ravel())
        return mean.reshape(width, size), np.linalg.cholesky(precision)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A column of ones, then uncorrelated columns of variance 1 that span the given ones."""
    varying = columns[:, np.ptp(columns, axis=0) > 1e-9 * np.abs(columns).max(axis=0)]
    scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.column_stack([np.ones(len(scaled)), vectors[:, sizes > 1e-6] * np.sqrt(len(scaled))])


def draw_scores(
    scores: Conditional, design: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` draws shaped (draw, subject, score), given a `design` from `orthonormal`."""
    given = scores
    for _ in range(_PASSES):
        given = scores.shrunk(_unexplained(scores.prior, given.slopes(design)[0][1:]))
    mean, root = given.slopes(design)
    errors = np.linalg.solve(root.T, rng.standard_normal((mean.size, count)))
    shift = design @ (mean + errors.T.reshape(count, *mean.shape))
    spread = _roots(given.covariance)
    moved = given.covariance @ given.prior_precision @ shift.transpose(1, 2, 0)
    return given.mean + (moved + spread @ rng.standard_normal(moved.shape)).transpose(2, 0, 1)


def _roots(covariances: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:  # a score that the readings fix, up to rounding
        variances, vectors = np.linalg.eigh(covariances)
        return vectors * np.sqrt(np.maximum(variances, 0.0))[:, None, :]


def _unexplained(prior: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """What shrinks the scores by the share of the cohort's covariance that the columns explain."""
    root = np.linalg.cholesky(prior)
    white = np.linalg.solve(root, slopes.T)
    shares, vectors = np.linalg.eigh(white @ white.T)
    left = np.sqrt(1 - np.minimum(shares, _MOST_EXPLAINED))
    return root @ (vectors * left) @ vectors.T @ np.linalg.inv(root)
