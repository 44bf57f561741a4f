"""How the distribution of a group's estimates moves with each field's value at its length.

Fields are numbered: directions, couplings, the columns' amplitudes, the remainders', the entries of
the stationary terms, and the noise. Each of the first three kinds changes the covariance by
δcᵀ + cδᵀ for two vectors, which keeps their algebra cheap. The rest are *wide*: their δ and c have
a column for each position spline.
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
        wide = fields[fields >= n_paired] - n_paired
        left, right = (self.precision[:, None] @ vectors[:, wide] for vectors in self._wide)
        dense = 2 * self._traces(left @ right.mT)[..., wide]
        both = self._products(weighted_left.mT, weighted_right.mT)[..., wide]
        return np.block([[paired, both], [both.mT, dense]])

    def slopes(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """For each member of the `i`th group: in the mean and its trend, and in every field."""
        groups, at, precision = self._groups, self._at, self.precision[i]
        group = self._chosen[i]
        estimates = np.exp(-at.log_noise) @ groups.estimates[groups.members[group]] * self._sd
        features = self._structure.axes.features(groups.length[group], groups.covariates[group])
        mean = (at.mean_surface @ features).ravel() + self.trend[i] @ at.mean_trend.ravel()
        solved = (estimates - mean) @ precision
        left, right, own = self._pairs[0][i], self._pairs[1][i], slice(i, i + 1)
        paired = (solved @ left) * (solved @ right) - np.sum(left * (precision @ right), axis=0)
        wide = self._products(solved[None], solved[None], own)[0] / 2 - self._expected[i]
        return np.hstack([solved, solved @ self.trend[i]]), np.hstack([paired, wide])

    def _products(
        self, left: np.ndarray, right: np.ndarray, own: slice = slice(None)
    ) -> np.ndarray:
        """leftᵀ δV right for each wide field, from vectors shaped (group, vector, row)."""
        error, remainder = self._error[own], self._factors.remainder[own, None]
        shape = len(left), 1, left.shape[1], self._structure.n_variables, self._structure.n_basis
        between = left.reshape(shape) @ self._factors.kernels[own, :, None]
        noise = left * (right @ error) + (left @ error) * right
        between = between @ right.reshape(shape).mT
        return self._by_field(2 * left * right * remainder, between, noise, own)

    def _traces(self, matrices: np.ndarray) -> np.ndarray:
        """tr(M δV) / 2 for each wide field, from matrices shaped (group, matrix, row, row)."""
        (*lead, _, _), p, n = matrices.shape, self._structure.n_variables, self._structure.n_basis
        blocks = matrices.reshape(*lead, p, n, p, n).swapaxes(3, 4).reshape(lead[0], -1, n * n)
        between = self._factors.kernels.reshape(lead[0], self._structure.n_terms, n * n) @ blocks.mT
        noise = np.einsum("gmab,gab->gma", matrices + matrices.mT, self._error)
        remainders = 2 * np.einsum("gmbb->gmb", matrices) * self._factors.remainder[:, None]
        between = between.reshape(*between.shape[:2], lead[1], p, p)
        return self._by_field(remainders, between, noise, slice(None)) / 2

    def _by_field(
        self, remainders: np.ndarray, between: np.ndarray, noise: np.ndarray, own: slice
    ) -> np.ndarray:
        """From sums by row, and from `between` (group, term, any, variable, variable)."""
        p, lead = self._structure.n_variables, noise.shape[:2]
        moves = self._between[own].reshape(*between.shape[:2], p * (p + 1) // 2, p * p)
        terms = between.reshape(*between.shape[:3], p * p) @ moves.mT
        remainders, noise = (x.reshape(*lead, p, -1).sum(axis=3) for x in (remainders, noise))
        return np.concatenate([remainders, *terms.swapaxes(0, 1), noise], axis=2)

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._traces(self.precision[:, None])[:, 0]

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
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        """Entry (j, k) of a term's field moves column k of its root. These are the move and that
        column, shaped (group, term, entry, variable)."""
        j, k = np.tril_indices(self._structure.n_variables)
        roots, pilot = self._factors.stationary, self._structure.stationary_roots
        scale = np.einsum("gckk->gck", roots) / np.einsum("ckk->ck", pilot)
        moves = np.where(j == k, roots[..., k], pilot[..., j] * scale[:, :, None, k])
        return moves.mT, roots[..., k].mT

    @cached_property
    def _between(self) -> np.ndarray:
        """How each entry changes its term's covariance between variables."""
        between = self._roots[0][..., None] * self._roots[1][..., None, :]
        return between + between.mT

    @cached_property
    def _error(self) -> np.ndarray:
        """What grows with the noise, of which the pseudo-readings are no part."""
        error = self._groups.error[self._chosen]
        return (error - error * self._groups.ridge @ error) * np.outer(self._sd, self._sd)

    @cached_property
    def _wide(self) -> tuple[np.ndarray, ...]:
        """δ and c, each shaped (group, field, row, position spline)."""
        (n_groups, size), n = self._factors.remainder.shape, self._structure.n_basis
        owned = np.broadcast_to(
            np.eye(size).reshape(-1, n, size).mT, (n_groups, size // n, size, n)
        )
        kernels, shape = self._factors.kernels[:, :, None, None], (n_groups, -1, size, n)
        moves, columns = (x[..., None, None] for x in self._roots)
        left = [owned * self._factors.remainder[:, None, :, None], moves * kernels, owned]
        right = [owned, columns * np.eye(n), self._error[:, None] @ owned]
        return tuple(np.concatenate([x.reshape(shape) for x in one], 1) for one in (left, right))
