"""How the distribution of a group's estimates moves with each field's value at its length.

Fields are numbered: directions, couplings, the columns' amplitudes, the remainders', the entries of
the stationary terms, and the noise. Each of the first three kinds changes the covariance by
δcᵀ + cδᵀ for two vectors, which keeps their algebra cheap. The rest are written out as matrices.
"""

from functools import cached_property

import numpy as np

from .._model.structure import Parameters, Structure
from .groups import Groups


class Sensitivity:
    """For the `chosen` groups, along the first axis, on the standardised scale."""

    def __init__(
        self, structure: Structure, groups: Groups, chosen: np.ndarray, at: Parameters
    ) -> None:
        self._structure, self._groups, self._chosen, self._at = structure, groups, chosen, at
        self._factors = structure.factors(at, groups.length[chosen])
        self._sd = np.exp(at.log_noise).repeat(structure.n_basis)
        error = groups.error[chosen] * np.outer(self._sd, self._sd)
        root = np.linalg.inv(np.linalg.cholesky(error + self._factors.covariance()))
        self.precision = root.mT @ root
        weight = np.exp(-at.log_noise).repeat(structure.axes.n_trend)
        self.trend = groups.trend[chosen] * np.outer(self._sd, weight)

    def information(self, fields: np.ndarray) -> np.ndarray:
        """Of one subject of each group, on the sorted `fields`."""
        n_paired = self._pairs[0].shape[2]
        left, right = (vectors[..., fields[fields < n_paired]] for vectors in self._pairs)
        weighted_left, weighted_right = self.precision @ left, self.precision @ right
        crossed = left.mT @ weighted_right
        paired = (left.mT @ weighted_left) * (right.mT @ weighted_right) + crossed * crossed.mT
        if fields[-1] < n_paired:
            return paired
        moved = self.precision[:, None] @ self._matrices[:, fields[fields >= n_paired] - n_paired]
        flat = moved.reshape(*moved.shape[:2], -1)
        dense = 0.5 * flat @ moved.mT.reshape(flat.shape).mT
        both = np.stack(
            [np.einsum("gbf,gbf->gf", left, one @ weighted_right) for one in moved.swapaxes(0, 1)],
            1,
        )
        return np.block([[paired, both.mT], [both, dense]])

    def slopes(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """For each member of the `i`th group: in the mean and its trend, and in every field."""
        groups, at, precision = self._groups, self._at, self.precision[i]
        group = self._chosen[i]
        estimates = np.exp(-at.log_noise) @ groups.estimates[groups.members[group]] * self._sd
        features = self._structure.axes.features(groups.length[group], groups.covariates[group])
        mean = (at.mean_surface @ features).ravel() + self.trend[i] @ at.mean_trend.ravel()
        solved = (estimates - mean) @ precision
        left, right, matrices = self._pairs[0][i], self._pairs[1][i], self._matrices[i]
        paired = (solved @ left) * (solved @ right) - np.sum(left * (precision @ right), axis=0)
        dense = np.sum(solved @ matrices * solved, axis=2).T - np.tensordot(matrices, precision)
        return np.hstack([solved, solved @ self.trend[i]]), np.hstack([paired, dense / 2])

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """δ and c, each shaped (group, row, field)."""
        structure, factors = self._structure, self._factors
        loadings, mixing, (rows, columns) = factors.loadings, factors.mixing, structure.coupled
        partner, n_basis = factors.root @ mixing.mT, structure.n_basis
        # A move along the column itself is undone when it is scaled to its amplitude.
        unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
        own = (structure.owner * n_basis + np.arange(n_basis)[:, None], np.arange(structure.rank))
        moves = np.eye(loadings.shape[1])[:, own[0]] - unit[:, :, None] * unit[(..., *own)][:, None]
        moves = (moves * factors.stretch[:, None, None]).reshape(*loadings.shape[:2], -1)
        # A coupling mixes another variate into its row's column, and shrinks the others.
        rate = (mixing / np.sum(mixing**2, axis=2, keepdims=True))[:, None, rows, columns]
        coupled = rate * partner[..., rows] - factors.root[..., columns]
        return (
            np.concatenate([moves, loadings[..., rows], loadings], axis=2),
            np.concatenate([np.tile(partner, n_basis), coupled, partner], axis=2),
        )

    @cached_property
    def _matrices(self) -> np.ndarray:
        """Shaped (group, field, row, row)."""
        structure, factors, p = self._structure, self._factors, self._structure.n_variables
        n_groups, size = factors.remainder.shape
        owned = np.repeat(np.eye(p), structure.n_basis, axis=1)
        remainders = 2 * (factors.remainder[:, None] * owned)[..., None] * np.eye(size)

        # Entry (j, k) of a term's field moves column k of its root.
        (j, k), roots, pilot = np.tril_indices(p), factors.stationary, structure.stationary_roots
        scale = np.einsum("gckk->gck", roots) / np.einsum("ckk->ck", pilot)
        moves = np.where(j == k, roots[..., k], pilot[..., j] * scale[:, :, None, k]).mT
        between = moves[..., None] * roots[..., k].mT[..., None, :]
        kernels = factors.kernels[:, :, None, None, :, None, :]
        stationary = (between + between.mT)[..., None, :, None] * kernels

        # The pseudo-readings are no part of the noise.
        error = self._groups.error[self._chosen]
        error = (error - error * self._groups.ridge @ error) * np.outer(self._sd, self._sd)
        noise = error[:, None] * (owned[:, :, None] + owned[:, None, :])
        stationary = stationary.reshape(n_groups, structure.n_terms * len(j), size, size)
        return np.concatenate([remainders, stationary, noise], axis=1)
