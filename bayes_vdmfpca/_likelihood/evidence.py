"""What a subject's readings say about its curves, for each posterior draw.

In units of the noise SDs, the readings have the covariance V + X Δ Xᵀ. V is the pilot's stationary
process at the subject's levels, and X holds the splines. Δ is the sampled covariance of their
coefficients, less the part of V that this replaces. Whitened by V, any number of readings reduce
to one triangle, whose first block R has RᵀR = XᵀV⁻¹X. Scores, futures and outcome models all start
from it.
"""

import numpy as np

from .._model.structure import Factors, Structure, kronecker_sum
from .records import by_variable


def columns(
    structure: Structure, design: np.ndarray, variable: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Every variable's position splines, and then each one's trend splines and value."""
    parts = np.split(np.column_stack([design, value]), [structure.n_basis], axis=1)
    return np.hstack([by_variable(part, variable, structure.n_variables) for part in parts])


class Evidence:
    """Of one subject at one length, or of several along the leading axes "...".

    A `mean` holds coefficients for `Axes.design`, shaped (..., draw, kind, variable, spline), with
    an entry for each kind of ending that is in question.
    """

    def __init__(
        self,
        structure: Structure,
        factors: Factors,
        noise_sd: np.ndarray,
        triangle: np.ndarray,
        level: np.ndarray,
    ) -> None:
        """`triangle` (..., row, column) is the upper factor of the whitened `columns`, and `level`
        (..., variable) the records' noise levels. `factors` and `noise_sd` run over the draws."""
        pilot, size = structure.pilot, structure.n_variables * structure.n_basis
        self._structure, self._kernels, self._noise_sd = structure, factors.kernels, noise_sd
        self.triangle, self.root = triangle, triangle[..., :size, :size]
        self.sd = noise_sd.repeat(structure.n_basis, axis=1)  # by (draw, coefficient)

        # Δ has columns, a diagonal remainder, and what the sampled terms have beyond those in V.
        self._columns = factors.root / self.sd[..., None]
        self._remainder = (factors.remainder / self.sd**2).reshape(*noise_sd.shape, -1)
        own = factors.stationary / noise_sd[:, None, :, None]
        own = own * pilot.term_scale(level)[..., None, None, None, :]
        replaced = pilot.process.covariances(level**2)[..., None, : structure.n_terms, :, :]
        self._terms = own @ own.mT
        self._excess = self._terms - replaced
        self.marginal = self._marginal()

    def _marginal(self) -> np.ndarray:
        """I + R Δ Rᵀ, the covariance of the whitened readings along the splines. Apart from the
        columns, Δ is a weighted sum of a few matrices that all draws share."""
        (*lead, size, _), (n_draws, p, n_basis) = self.root.shape, self._remainder.shape
        own = self.root.reshape(*lead, size, p, n_basis).swapaxes(-2, -3)
        left = own[..., None, :, :, :] @ self._kernels[:, None]
        terms = left[..., None, :, :] @ own.mT[..., None, None, :, :, :]
        count = len(self._kernels) * p * p
        remainders = own * self._structure.remainders[:, None] @ own.mT
        marginal = self._excess.reshape(*lead, n_draws, count) @ terms.reshape(
            *lead, count, size**2
        )
        marginal += self._remainder.sum(axis=2) @ remainders.reshape(*lead, p, size**2)
        marginal = marginal.reshape(*lead, n_draws, size, size)
        seen = self.root[..., None, :, :] @ self._columns
        marginal += seen @ seen.mT
        np.einsum("...bb->...b", marginal)[:] += 1.0
        return marginal

    def times_change(self, vectors: np.ndarray) -> np.ndarray:
        """For one subject: each draw's Δ times its own `vectors` (draw, vector, coefficient)."""
        blocks = vectors.reshape(*vectors.shape[:2], *self._remainder.shape[1:])
        total = self._remainder[:, None] * blocks
        for between, kernel in zip(self._excess.swapaxes(0, 1), self._kernels, strict=True):
            total += between[:, None] @ np.tensordot(blocks, kernel, 1)
        return total.reshape(vectors.shape) + vectors @ self._columns @ self._columns.mT

    def covariance(self) -> np.ndarray:
        """For one subject: the sampled covariance of its spline coefficients, at its own levels.
        All else in its readings is independent of them."""
        total = self._columns @ self._columns.mT + kronecker_sum(self._terms, self._kernels)
        np.einsum("dbb->db", total)[:] += self._remainder.reshape(len(total), -1)
        return total * self.sd[:, None] * self.sd[..., None]

    def residuals(self, mean: np.ndarray) -> list[np.ndarray]:
        """The whitened residuals along the splines and beyond them, each (..., draw, kind, row)."""
        weight, size = 1 / self._noise_sd[:, None, :, None], self._structure.n_basis
        contrast = np.concatenate([-mean, np.ones((*mean.shape[:-1], 1))], axis=-1) * weight
        flat = (*mean.shape[:-4], mean.shape[-4] * mean.shape[-3], -1)
        contrast = np.concatenate([x.reshape(flat) for x in np.split(contrast, [size], -1)], -1)
        white = (contrast @ self.triangle.mT).reshape(*mean.shape[:-2], self.triangle.shape[-2])
        return np.split(white, [self.root.shape[-2]], axis=-1)

    def log_density(self, mean: np.ndarray) -> np.ndarray:
        """Of the whitened readings, less its constant, with the curves integrated out. It is shaped
        (..., draw, kind)."""
        along, beyond = self.residuals(mean)
        *lead, n_kinds, size = along.shape
        # The last rows of this matrix's factor are each kind's residuals, whitened once more.
        bordered = np.zeros((*lead, size + n_kinds, size + n_kinds))
        bordered[..., :size, :size], bordered[..., size:, :size] = self.marginal, along
        np.einsum("...bb->...b", bordered)[..., size:] = 1e200
        factor = np.linalg.cholesky(bordered)
        squares = np.sum(factor[..., size:, :size] ** 2, axis=-1) + np.sum(beyond**2, axis=-1)
        pivots = np.einsum("...bb->...b", factor)[..., None, :size]
        return -0.5 * squares - np.log(pivots).sum(axis=-1)

    def shift(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gaussian likelihood of a shift in the `mean`'s position splines: its slope, shaped
        (..., draw, kind, coefficient), and its precision matrix. Second models start from these."""
        design = self.root[..., None, :, :] / self.sd[:, None]
        solved = np.linalg.solve(self.marginal, design)
        return self.residuals(mean)[0] @ solved, design.mT @ solved
