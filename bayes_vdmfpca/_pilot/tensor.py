"""Sums over subjects for tensor splines, and the Gaussian algebra that goes with them."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack


class LengthSums:
    """Sums over subjects of (φφᵀ) ⊗ A, where φ holds a subject's length splines.

    Products of splines span few dimensions, so the sums go through that span.
    """

    def __init__(self, splines: np.ndarray) -> None:
        self.splines = splines
        products = (splines[:, :, None] * splines[:, None, :]).reshape(len(splines), -1)
        strength, vectors = np.linalg.eigh(products.T @ products)
        self._span = vectors[:, strength > 1e-14 * strength[-1]]
        self._coordinates = products @ self._span

    def total(self, weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """The weighted sum. Its rows run over (length spline, row of A)."""
        n_length, size = self.splines.shape[1], matrices.shape[-1]
        parts = (self._coordinates.T * weights) @ matrices.reshape(len(matrices), -1)
        full = (self._span @ parts).reshape(n_length, n_length, size, size)
        return full.transpose(0, 2, 1, 3).reshape(n_length * size, -1)

    def traces(self, covariance: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """By subject, the trace of `covariance` times (φφᵀ) ⊗ A."""
        n_length, size = self.splines.shape[1], matrices.shape[-1]
        blocks = covariance.reshape(n_length, size, n_length, size).transpose(0, 2, 1, 3)
        parts = self._span.T @ blocks.reshape(n_length**2, -1)
        by_part = matrices.reshape(len(matrices), -1) @ parts.T
        return np.einsum("ir,ir->i", by_part, self._coordinates)

    def mean_information(self, covariate: np.ndarray, matrices: np.ndarray, n: int) -> np.ndarray:
        """The information on one covariate's surface, whose splines are the first `n` rows of
        `matrices`, and on the trend, whose splines are any further rows."""
        surface = self.total(covariate**2, matrices[:, :n, :n])
        cross = np.tensordot(self.splines * covariate[:, None], matrices[:, :n, n:], (0, 0))
        cross = cross.reshape(len(surface), matrices.shape[-1] - n)
        return np.block([[surface, cross], [cross.T, matrices[:, n:, n:].sum(axis=0)]])


def lifted_cholesky(precision: np.ndarray) -> np.ndarray:
    """Of the identity plus an information, which rounding can leave a little indefinite."""
    try:
        return linalg.cholesky(precision, lower=True, check_finite=False)
    except linalg.LinAlgError:
        lift = 1 + 2 * abs(linalg.eigvalsh(precision)[0])
        return linalg.cholesky(precision + lift * np.eye(len(precision)), lower=True)


def posterior_covariance(information: np.ndarray, prior_sd: np.ndarray) -> tuple[np.ndarray, float]:
    """The covariance under independent normal priors, and log det(prior / posterior covariance)."""
    scales = np.outer(prior_sd, prior_sd)
    precision = information * scales
    diagonal = np.einsum("ii->i", precision)
    diagonal += 1 + 1e-11 * diagonal.max()
    factor = lifted_cholesky(precision)
    log_determinant = 2 * float(np.log(np.diagonal(factor)).sum())
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse += np.tril(inverse, -1).T
    return inverse * scales, log_determinant


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its own vector."""
    return (matrices @ vectors[..., None])[..., 0]
