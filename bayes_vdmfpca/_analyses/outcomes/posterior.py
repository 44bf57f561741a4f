"""The regression's log posterior, in coordinates that are easy to sample.

A point holds the logs of the scales, and then the coefficients whitened by a Gaussian approximation
of their posterior given those scales. Collinear variables and the random walks' funnels then both
look nearly standard normal. The approximation only chooses the coordinates: the density is exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._base.sandwich import widened
from .surface import Subjects, Walks, binary_likelihood, normal_likelihood

_SCORING_STEPS, _DAMPING, _LONGEST_STEP = 40, 0.5, 0.5


@dataclass(frozen=True)
class Approximation:
    """The log-likelihood near its peak: ``slope @ x - x @ information @ x / 2``."""

    slope: np.ndarray
    information: np.ndarray

    def given(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Under that prior: the mean, and the inverse of the precision's Cholesky factor."""
        factor, failed = lapack.dpotrf(self.information + np.diag(precision), lower=True)
        root = lapack.dtrtri(factor, lower=True)[0] * (np.nan if failed else 1.0)
        return root @ self.slope @ root, root


@dataclass(frozen=True)
class Posterior:
    subjects: Subjects
    values: np.ndarray  # 0 or 1, or standardised
    binary: bool
    walks: Walks

    @property
    def n_scales(self) -> int:
        return len(self.walks.medians)

    @cached_property
    def log_medians(self) -> np.ndarray:
        return np.log(list(self.walks.medians.values()))

    @cached_property
    def peak(self) -> tuple[Approximation, np.ndarray, np.ndarray]:
        """The approximation, the logs of the scales there, and roughly their precision.

        It is found by Fisher scoring, with the subjects' squared slopes for the information.
        """
        walks, log_scale = self.walks, self.log_medians
        coefficients = np.zeros(len(walks.base_sd))
        for _ in range(_SCORING_STEPS):
            _, by_mean, by_variance, by_weight = self._slopes(coefficients, log_scale)
            each = self._by_subject(by_mean, by_weight)
            information, precision = each.T @ each, walks.precision(log_scale)
            found = Approximation(each.sum(0) + information @ coefficients, information)
            mean, root = found.given(precision)
            coefficients += _DAMPING * (mean - coefficients)

            learnt = walks.by_scale(1 - precision * np.sum(root**2, axis=0))
            slope = walks.by_scale(precision * coefficients**2) - learnt
            slope -= walks.scale_precision @ (log_scale - self.log_medians)
            if not self.binary:
                residual = np.exp(2 * log_scale[-1])
                slope[-1] += 2 * residual * by_variance.sum()
                learnt[-1] = residual * np.sum(by_mean**2 - 2 * by_variance)
            curvature = np.diag(2 * learnt) + walks.scale_precision
            step = np.linalg.solve(curvature, slope)
            log_scale = log_scale + np.clip(_DAMPING * step, -_LONGEST_STEP, _LONGEST_STEP)
        return found, log_scale, curvature

    def coefficients(self, point: np.ndarray) -> np.ndarray:
        mean, root = self.peak[0].given(self.walks.precision(point[: self.n_scales]))
        return mean + point[self.n_scales :] @ root

    def widened(self, draws: np.ndarray, log_scale: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """The coefficients' `draws`, allowing for the `clusters`. They start with (chain, draw)."""
        flat, log_scale = np.concatenate(draws), log_scale.mean(axis=(0, 1))
        _, by_mean, _, by_weight = self._slopes(flat.mean(axis=0), log_scale)
        precision, slopes = self.walks.precision(log_scale), self._by_subject(by_mean, by_weight)
        root = self.peak[0].given(precision)[1].T
        return widened(flat, root, precision**-0.5, slopes, clusters).reshape(draws.shape)

    def _by_subject(self, by_mean: np.ndarray, by_weight: np.ndarray) -> np.ndarray:
        """Each subject's slopes in the coefficients."""
        products = (by_weight[:, :, None] * self.subjects.length[:, None]).reshape(len(by_mean), -1)
        return np.hstack([products, by_mean[:, None] * self.subjects.fixed])

    def likelihood(
        self, mean: np.ndarray, variance: np.ndarray, log_scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.binary:
            return binary_likelihood(self.values, mean, variance)
        return normal_likelihood(self.values, mean, variance + np.exp(2 * log_scale[-1]))

    def _slopes(self, coefficients: np.ndarray, log_scale: np.ndarray) -> tuple[np.ndarray, ...]:
        """`likelihood`, and then its slopes in each subject's own weights b(T)."""
        mean, variance, spread = self.subjects.predictor(coefficients)
        density, by_mean, by_variance = self.likelihood(mean, variance, log_scale)
        by_weight = by_mean[:, None] * self.subjects.mean + 2 * by_variance[:, None] * spread
        return density, by_mean, by_variance, by_weight

    @np.errstate(all="ignore")  # the sampler takes an overflow for a divergence
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior density, and its gradient."""
        log_scale, normals = point[: self.n_scales], point[self.n_scales :]
        subjects, precision = self.subjects, self.walks.precision(log_scale)
        mean, root = self.peak[0].given(precision)
        coefficients = mean + normals @ root
        density, by_mean, by_variance, by_weight = self._slopes(coefficients, log_scale)
        slope = np.append(by_weight.T @ subjects.length, by_mean @ subjects.fixed)
        by_normal = root @ (slope - precision * coefficients)

        excess = log_scale - self.log_medians
        pull = self.walks.scale_precision @ excess
        prior = np.sum(np.log(precision) - precision * coefficients**2) - excess @ pull
        total = density.sum() + prior / 2 + np.log(np.diagonal(root)).sum()
        # A prior precision also moves the approximation's mean, and its Cholesky factor.
        weighted = root * by_normal[:, None]
        through_root = normals @ (root * (np.cumsum(weighted, axis=0) - weighted / 2))
        moved = by_normal @ root * mean + through_root
        spread = coefficients**2 + np.einsum("ik,ik->k", root, root)
        by_scale = self.walks.by_scale(precision * (spread + 2 * moved) - 1) - pull
        if not self.binary:
            by_scale[-1] += 2 * np.exp(2 * log_scale[-1]) * by_variance.sum()
        return float(total), np.append(by_scale, by_normal)
